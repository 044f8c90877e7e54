"""The stand-in's gRPC API, with ChirpStack's access rules and status codes."""
