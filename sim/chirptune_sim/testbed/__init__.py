"""What the tests and the demo run on: virtual devices, and stand-ins for ChirpStack v4 and v3."""
