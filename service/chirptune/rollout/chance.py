"""The little statistics that judging a rollout needs."""

import math

from chirptune.profiles.profile import DeviceProfile

# Three missed uplinks, with half a period for jitter.
_SILENT_PERIODS = 3.5
_FALSE_SILENCE_CHANCE = 1e-4


def usual_interval_s(profile: DeviceProfile) -> float:
    """A meter that sends a burst each day is silent for far longer than its mean period."""
    return max(profile.period_s, profile.longest_interval_s)


def silence_limit_s(profile: DeviceProfile) -> float:
    """Three periods, or longer where its randomness or its loss makes such a gap ordinary."""
    loss = min(profile.loss, 0.9)
    if not profile.periodic:
        by_chance_s = -math.log(_FALSE_SILENCE_CHANCE) / (1 - loss) * profile.period_s
        return max(by_chance_s, _SILENT_PERIODS * profile.longest_interval_s)
    ordinary = math.log(_FALSE_SILENCE_CHANCE) / math.log(loss) if loss > 0 else 0.0
    return max(_SILENT_PERIODS, ordinary) * usual_interval_s(profile)


def binomial_tail(events: int, trials: int, chance: float) -> float:
    """The chance of at least this many events. It is 1 where they are no more than expected."""
    if events <= trials * chance:
        return 1.0
    log_chance, log_other = math.log(chance), math.log1p(-chance)
    return sum(
        math.exp(_log_choose(trials, k) + k * log_chance + (trials - k) * log_other)
        for k in range(events, trials + 1)
    )


def t_quantile_975(degrees: int) -> float:
    """Student's t for a 95% interval, by its Cornish-Fisher series: within 1% from 3 degrees."""
    exact = {1: 12.706, 2: 4.303}
    return exact.get(degrees, 1.96 + 2.372 / degrees + 2.823 / degrees**2 + 2.556 / degrees**3)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
