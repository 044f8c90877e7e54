"""Events and profiles from saved logs and exports."""

from chirptune.chirpstack.logs.histories import Log, read_histories, read_log, with_times
from chirptune.chirpstack.logs.reader import Reading

__all__ = ["Log", "Reading", "read_histories", "read_log", "with_times"]
