"""From a queued plan to a solved one, in a process beside the leader."""
