"""ChirpStack v4: its API, and the route through device variables and the ADR plugin."""
