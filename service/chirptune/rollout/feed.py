"""Whether events are arriving. When the whole fleet is silent, the fault is not the radio's."""

from dataclasses import dataclass

# A gap in which this many events were due is no chance.
_DUE_EVENTS = 10
# Devices that all report on the hour leave gaps of a whole period.
_TYPICAL_PERIODS = 1.5


@dataclass(frozen=True, slots=True)
class Feed:
    latest_s: float
    """The newest event's time. A device's silence is measured to here, not to the present."""
    resumed_s: float
    """The end of the last outage. What is missing from before it may never have been lost."""
    silent: bool = False

    def advanced(self, latest_s: float, now_s: float, longest_gap_s: float) -> "Feed":
        """Only a silence that was seen is an outage. A slow round also makes the time leap."""
        return Feed(
            latest_s=latest_s,
            resumed_s=latest_s if self.silent else self.resumed_s,
            silent=now_s - latest_s > longest_gap_s,
        )


def longest_ordinary_gap_s(events_per_s: float, median_period_s: float) -> float:
    return max(_DUE_EVENTS / events_per_s, _TYPICAL_PERIODS * median_period_s)
