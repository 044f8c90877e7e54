"""When a device, or the whole event feed, counts as silent."""

import math
from dataclasses import dataclass

from chirptune.profiles.profile import TrafficProfile

# Three missed uplinks, with half a period for jitter.
_SILENT_PERIODS = 3.5
_FALSE_SILENCE_CHANCE = 1e-4
# More loss than this excuses no longer gap: the weakest devices would be the last to be missed.
_MOST_EXCUSED_LOSS = 0.4


@dataclass(frozen=True, slots=True)
class Feed:
    latest_s: float
    """The newest event's time. A device's silence is measured to here, not to the present."""
    resumed_s: float
    """The end of the last outage. What is missing from before it may never have been lost."""
    silent: bool = False
    """The whole fleet is silent, so the fault is not the radio's."""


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
