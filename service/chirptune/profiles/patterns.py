"""Shapes in a series of levels that one mean and one spread would hide."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from chirptune.profiles.censored import mean_and_scatter

LASTING_FRAMES = 5
STATES_APART_DB = 10.0

_LEAST_STEP_DB = 3.5
# In standard errors. The best of 200 places in plain noise stays below this.
_STEP_SIGNIFICANCE = 5.0
_STATE_FRAMES = 3
# Halving one bell curve gives 2.7, and an even slope 3.5.
_STATES_APART_SPREADS = 4.5
_OUTLIER_DB = 12.0


class Split(NamedTuple):
    """A series cut in two."""

    at: int
    rise_db: float
    """The second part's mean less the first's."""
    spread_db: float
    """Within the parts."""
    significance: float


def best_split(levels: Sequence[float], first: int, last: int) -> Split | None:
    """The cut, from `first` to `last`, that leaves the least variance within the two parts."""
    count = len(levels)
    if not 0 < first <= last < count:
        return None
    mean, scatter = mean_and_scatter(levels)
    sums = list(accumulate(levels, initial=0.0))
    explained = [(sums[i] - i * mean) ** 2 / (i * (count - i)) for i in range(first, last + 1)]
    most = max(explained)
    index = first + explained.index(most)
    rise_db = (sums[-1] - sums[index]) / (count - index) - sums[index] / index
    spread_db = max(math.sqrt(max(scatter - most * count, 0.0) / max(count - 2, 1)), 0.5)
    return Split(index, rise_db, spread_db, math.sqrt(most * count) / spread_db)


def latest_step(levels: Sequence[float]) -> Split | None:
    """The last lasting change of level."""
    latest, start = None, 0
    while split := best_split(levels[start:], 2, len(levels) - start - LASTING_FRAMES):
        if abs(split.rise_db) < _LEAST_STEP_DB or split.significance < _STEP_SIGNIFICANCE:
            break
        start += split.at
        latest = split._replace(at=start)
    return latest


def state_boundary_dbm(levels: Sequence[float]) -> float | None:
    """The level between two well separated states, such as a parking bay empty and taken."""
    if max(levels) - min(levels) < STATES_APART_DB:
        return None
    ordered = sorted(levels)
    split = best_split(ordered, _STATE_FRAMES, len(ordered) - _STATE_FRAMES)
    if not split or split.rise_db < max(STATES_APART_DB, _STATES_APART_SPREADS * split.spread_db):
        return None
    return (ordered[split.at - 1] + ordered[split.at]) / 2


def switches_states(levels: Sequence[float]) -> bool:
    """Whether there are two states, and more than one step between them."""
    if state_boundary_dbm(levels) is None:
        return False
    in_time, by_level = (best_split(each, 1, len(levels) - 1) for each in (levels, sorted(levels)))
    return bool(in_time and by_level and in_time.spread_db > 1.25 * by_level.spread_db)


def plausible_range_dbm(levels: Sequence[float]) -> tuple[float, float]:
    """Bounds that leave out a highest or lowest level that lies far from all the others."""
    if len(levels) < 4:
        return -math.inf, math.inf
    ordered = sorted(levels)
    return ordered[1] - _OUTLIER_DB, ordered[-2] + _OUTLIER_DB
