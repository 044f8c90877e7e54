"""When a device, or the whole event feed, counts as silent."""

import math
from dataclasses import dataclass

from chirptune.profiles.outages import Outage
from chirptune.profiles.profile import TrafficProfile

# Three missed uplinks, with half a period for jitter.
_SILENT_PERIODS = 3.5
_FALSE_SILENCE_CHANCE = 1e-4
# More loss than this excuses no longer gap: the weakest devices would be the last to be missed.
_MOST_EXCUSED_LOSS = 0.4
_OUTAGES_KEPT = 64


@dataclass(frozen=True, slots=True)
class Feed:
    latest_s: float
    """The newest event's time. A device's silence is measured to here, not to the present."""
    outages: tuple[Outage, ...] = ()
    """The latest ones, oldest first. What is missing from them may never have been lost."""
    silent: bool = False
    """The whole fleet is silent, so the fault is not the radio's."""

    @property
    def resumed_s(self) -> float:
        return self.outages[-1].end_s if self.outages else 0.0

    def advanced(self, latest_s: float, *, silent: bool) -> "Feed":
        outages = [
            Outage(start_s, min(end_s, latest_s))  # The host's clock may have been put back.
            for start_s, end_s in self.outages
            if start_s < latest_s
        ]
        if self.silent and self.latest_s < latest_s:
            goes_on = outages and outages[-1].end_s >= self.latest_s
            outages.append(Outage(outages.pop().start_s if goes_on else self.latest_s, latest_s))
        return Feed(latest_s, tuple(outages[-_OUTAGES_KEPT:]), silent)

    def silent_at_s(self, heard_s: float, limit_s: float) -> float:
        """Outages stop the count, and do not restart it: frequent ones would hide a slow sender."""
        silent_at_s = heard_s + limit_s
        for start_s, end_s in self.outages:
            if heard_s < end_s and start_s < silent_at_s:
                silent_at_s += end_s - max(start_s, heard_s)
        return silent_at_s


def usual_interval_s(profile: TrafficProfile) -> float:
    """A meter that sends a burst each day is silent for far longer than its mean period."""
    return max(profile.period_s, profile.longest_interval_s)


def silence_limit_s(profile: TrafficProfile) -> float:
    """Three periods, or longer where its randomness or its loss makes such a gap ordinary."""
    loss = min(profile.loss, _MOST_EXCUSED_LOSS)
    if not profile.periodic:
        by_chance_s = -math.log(_FALSE_SILENCE_CHANCE) / (1 - loss) * profile.period_s
        return max(by_chance_s, _SILENT_PERIODS * profile.longest_interval_s)
    ordinary = math.log(_FALSE_SILENCE_CHANCE) / math.log(loss) if loss > 0 else 0.0
    return max(_SILENT_PERIODS, ordinary) * usual_interval_s(profile)
