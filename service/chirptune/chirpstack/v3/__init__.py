"""Settings out through ChirpStack v3, whose network server queues raw MAC commands."""
