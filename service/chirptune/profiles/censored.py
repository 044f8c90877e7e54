"""A link's level and spread, from only those frames that were strong enough to be heard."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from chirptune.radio.fading import STANDARD_NORMAL

# Fixed devices vary by 1 to 3.5 dB. Until frames say otherwise, assume the upper middle.
PRIOR_SPREAD_DB = 2.5
_PRIOR_SPREAD_FRAMES = 4

# Frames are also missed for reasons that say nothing of the level: collisions, a busy gateway.
_PRIOR_OTHER_LOSS = 0.1
_PRIOR_OTHER_LOSS_FRAMES = 10

_CLEAR_OF_FLOOR_SPREADS = 3.0
_CROWDED_SPREADS = 1.5
_MOST_ROUNDS = 30
_SETTLED_DB = 0.02


class Fit(NamedTuple):
    level_dbm: float
    spread_db: float
    uncertainty_db: float


def share_below(floor_dbm: float, level_dbm: float, spread_db: float) -> float:
    # `NormalDist.cdf` rounds the far tail to 0, which erfc keeps.
    return 0.5 * math.erfc((level_dbm - floor_dbm) / (spread_db * math.sqrt(2)))


def mean_and_scatter(values: Sequence[float]) -> tuple[float, float]:
    """The mean, and the sum of squared distances from it."""
    mean = sum(values) / len(values)
    return mean, math.dist(values, [mean] * len(values)) ** 2


def fit_level(heard_dbm: Sequence[float], unheard: Mapping[float, float]) -> Fit:
    """Fit a normal distribution by expectation maximisation.

    `unheard` counts the frames that were not heard, by the floor that each had to clear. Each
    was either below that floor or lost to something else, and the fit finds the shares.
    """
    count = len(heard_dbm)
    mean, scatter = mean_and_scatter(heard_dbm)
    prior_scatter = _PRIOR_SPREAD_FRAMES * PRIOR_SPREAD_DB**2
    spread = math.sqrt((scatter + prior_scatter) / (count - 1 + _PRIOR_SPREAD_FRAMES))
    if not unheard or mean - max(unheard) > _CLEAR_OF_FLOOR_SPREADS * spread:
        return Fit(mean, spread, spread / math.sqrt(count))

    missed = sum(unheard.values())
    if mean - max(unheard) < spread * _CROWDED_SPREADS:
        # The tip of a bell curve looks narrow, which would put its middle too high.
        spread = max(spread, PRIOR_SPREAD_DB)
    level, other_loss = _first_guess(mean, spread, count, unheard), _PRIOR_OTHER_LOSS
    for _ in range(_MOST_ROUNDS):
        # Count, sum and sum of squares, about `level`, of the frames that were too weak.
        weak = first = second = 0.0
        for floor, frames in unheard.items():
            below = max(share_below(floor, level, spread), 1e-12)
            z = (floor - level) / spread
            too_weak = frames * below / (below + other_loss * (1 - below))
            hazard = STANDARD_NORMAL.pdf(z) / below
            weak += too_weak
            first -= too_weak * spread * hazard
            second += too_weak * spread**2 * (1 - z * hazard)
        shift = (count * (mean - level) + first) / (count + weak)
        squares = scatter + count * (mean - level) ** 2 + second - (count + weak) * shift**2
        spread = math.sqrt((squares + prior_scatter) / (count + weak - 1 + _PRIOR_SPREAD_FRAMES))
        other_loss = (missed - weak + _PRIOR_OTHER_LOSS * _PRIOR_OTHER_LOSS_FRAMES) / (
            missed - weak + count + _PRIOR_OTHER_LOSS_FRAMES
        )
        level += shift
        if abs(shift) < _SETTLED_DB:
            break
    # What was inferred rather than seen is less certain.
    return Fit(level, spread, math.hypot(spread / math.sqrt(count), (mean - level) / 4))


def _first_guess(mean: float, spread: float, count: int, unheard: Mapping[float, float]) -> float:
    """Where frames crowd the floor, the share that was heard tells the level best."""
    floor = max(unheard, key=unheard.__getitem__)
    heard_share = count / (count + unheard[floor]) / (1 - _PRIOR_OTHER_LOSS)
    if mean - floor > _CROWDED_SPREADS * spread or heard_share >= 1:
        return mean
    return min(mean, floor + spread * STANDARD_NORMAL.inv_cdf(heard_share))
