"""Profiles from a saved log of events."""

from chirptune.chirpstack.logs.reader import Log, read_log

__all__ = ["Log", "read_log"]
