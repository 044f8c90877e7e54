"""Whether events are arriving. When the whole fleet is silent, the fault is not the radio's."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Feed:
    latest_s: float
    """The newest event's time. A device's silence is measured to here, not to the present."""
    resumed_s: float
    """The end of the last outage. What is missing from before it may never have been lost."""
    silent: bool = False
