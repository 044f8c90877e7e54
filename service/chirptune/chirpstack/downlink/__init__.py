"""Settings out as an application downlink on ChirpStack v4, for firmware that speaks it."""
