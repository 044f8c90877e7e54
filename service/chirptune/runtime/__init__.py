"""The loops of the running service, which join the pure layers to the outside."""
