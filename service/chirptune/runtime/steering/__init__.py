"""The state machine's runtime: load a device, step it, save it, and make the calls it asks for."""
