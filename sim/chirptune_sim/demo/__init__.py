"""`chirptune demo`: a crowded fleet under ChirpStack's ADR, then under a plan, as measured."""
