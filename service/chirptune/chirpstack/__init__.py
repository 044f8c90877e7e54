"""Everything that knows ChirpStack: events in, settings out."""
