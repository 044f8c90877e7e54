"""Shapes in a series of levels that one mean and one spread would hide."""

import math
from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from chirptune.profiles.censored import mean_and_scatter

LASTING_FRAMES = 5
STATES_APART_DB = 10.0

LEAST_STEP_DB = 3.5

# In standard errors. The best of 200 places in plain noise stays below this.
_STEP_SIGNIFICANCE = 5.0
_STATE_FRAMES = 3
# Halving one bell curve gives 2.7, and an even slope 3.5.
_STATES_APART_SPREADS = 4.5
# Low levels that are rarer than this, and never last, are the tail of one state.
_LEAST_STATE_SHARE = 0.2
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


def latest_step(
    levels: Sequence[float], least_db: float = LEAST_STEP_DB, frames: int = LASTING_FRAMES
) -> Split | None:
    """The last lasting change of level."""
    latest, start = None, 0
    while split := best_split(levels[start:], 2, len(levels) - start - frames):
        if abs(split.rise_db) < least_db or split.significance < _STEP_SIGNIFICANCE:
            break
        before = levels[start : start + split.at]
        start += split.at
        latest = split._replace(at=start)
    # The frames before a step may hold an earlier one, as at the start of a fade.
    if latest and (earlier := latest_step(before, least_db)):
        rise_db = mean_and_scatter(levels[start:])[0] - mean_and_scatter(before[earlier.at :])[0]
        return latest._replace(rise_db=rise_db)
    return latest


def state_boundary_dbm(levels: Sequence[float]) -> float | None:
    """The level between two well separated states, such as a parking bay empty and taken."""
    if max(levels) - min(levels) < STATES_APART_DB:
        return None
    ordered = sorted(levels)
    split = best_split(ordered, _STATE_FRAMES, len(ordered) - _STATE_FRAMES)
    if not split or split.rise_db < max(STATES_APART_DB, _STATES_APART_SPREADS * split.spread_db):
        return None
    boundary_dbm = (ordered[split.at - 1] + ordered[split.at]) / 2
    lasts = max(_spells_below(levels, boundary_dbm), default=0) >= _STATE_FRAMES
    return boundary_dbm if lasts or split.at >= _LEAST_STATE_SHARE * len(levels) else None


def _spells_below(levels: Sequence[float], boundary_dbm: float) -> list[int]:
    """The length of each run of frames below the boundary."""
    runs = groupby(levels, key=lambda level: level < boundary_dbm)
    return [len(list(run)) for below, run in runs if below]


def switches_states(levels: Sequence[float]) -> bool:
    """Whether there are two states, and the worse has come more than once."""
    boundary_dbm = state_boundary_dbm(levels)
    if boundary_dbm is None:
        return False
    spells = _spells_below(levels, boundary_dbm)
    if max(spells) < _STATE_FRAMES:
        return True
    # A stray frame on either side of the boundary neither makes a spell nor ends one.
    return len(_spells_below(running_median(levels), boundary_dbm)) > 1


def running_median(levels: Sequence[float]) -> list[float]:
    """Of every three neighbours."""
    return [sorted(three)[1] for three in zip(levels, levels[1:], levels[2:], strict=False)]


def count_swings(levels: Sequence[float], least_db: float) -> int:
    """How often the level turns and moves the other way by this much, the first move included."""
    swings, direction = 0, 0
    low, high = math.inf, -math.inf
    for level in levels:
        low, high = min(low, level), max(high, level)
        rose, fell = level - low >= least_db, high - level >= least_db
        if (rose and direction <= 0) or (fell and direction >= 0):
            swings, direction = swings + 1, 1 if rose and direction <= 0 else -1
            low = high = level
    return swings


def plausible_range_dbm(levels: Sequence[float]) -> tuple[float, float]:
    """Bounds that leave out a highest or lowest level that lies far from all the others."""
    if len(levels) < 4:
        return -math.inf, math.inf
    ordered = sorted(levels)
    return ordered[1] - _OUTLIER_DB, ordered[-2] + _OUTLIER_DB
