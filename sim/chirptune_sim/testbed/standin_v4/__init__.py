"""A small stand-in for ChirpStack v4: the same MQTT topics, gRPC calls and ADR plugins."""
