"""The batch simulator: a fleet and its settings in, delivery and energy out. Seeded, no I/O."""
