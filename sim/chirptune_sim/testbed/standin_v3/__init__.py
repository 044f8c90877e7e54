"""A small stand-in for ChirpStack v3, in virtual time: its three modes, events and gRPC calls."""
