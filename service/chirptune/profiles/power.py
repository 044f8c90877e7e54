"""The power that each message was sent with, and since when its links have been as they are."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from chirptune.profiles.patterns import (
    LASTING_FRAMES,
    STATES_APART_DB,
    best_split,
    latest_step,
    switches_states,
)
from chirptune.profiles.profile import KnownSettings
from chirptune.profiles.samples import Series
from chirptune.radio.link_budget import TX_POWER_STEP_DB

# A step is expected where settings change, so less evidence will do than for one found anywhere.
_CHANGE_SIGNIFICANCE = 2.5
_CHANGE_LEAST_DB = 1.5
# So many frames are evidence enough, so that older ones are dropped at the least doubt.
_AMPLE_FRAMES = 20
_LEAST_FADE_DB = 6.0
# A car over a parking sensor takes 20 dB. What is that deep is planned for, even if seen once.
_DEEPEST_FADE_DB = 17.5


@dataclass(slots=True)
class PowerHistory:
    indices: list[int]
    """By message. 0 where unknown, which never overrates a link."""
    known: bool
    """Of the last message."""
    steady_from: int = 0
    """Earlier messages tell of links or a power that are no more."""
    stepped_at: int = 0
    """The same, but for sudden changes only. Drift comes and goes."""
    fade_db: float = 0.0
    """The depth of a fade that ended at or before `steady_from`."""

    def at_full_power(self, series: Series, start: int = 0) -> Series:
        if not start and not any(self.indices):
            return series
        indices = self.indices
        return {i: dbm + TX_POWER_STEP_DB * indices[i] for i, dbm in series.items() if i >= start}


def learn_power(
    in_force: Sequence[KnownSettings | None], reference_levels: Series, session_start: int
) -> PowerHistory:
    """Take accepted settings at their word, as far as the levels bear them out."""
    indices = [entry.settings.tx_power_index if entry else 0 for entry in in_force]
    power = PowerHistory(indices, known=in_force[-1] is not None)
    if not reference_levels:
        return power
    accepted_at = _start_of_last_run(in_force)
    if accepted_at:
        _mend_earlier_lapse(
            power, reference_levels, _start_of_last_run(in_force[:accepted_at]), accepted_at
        )
    if sum(index >= session_start for index in reference_levels) >= _AMPLE_FRAMES:
        # Each session starts at full power, and ADR then lowers it unseen.
        power.steady_from = session_start
    if switches_states(list(power.at_full_power(reference_levels, power.steady_from).values())):
        return power

    changed_at = _start_of_last_run([e and e.settings.tx_power_index for e in in_force])
    _forget_unlike_past(power, reference_levels, changed_at, accepted_at)
    _follow_step(power, reference_levels, accepted_at)
    power.stepped_at = power.steady_from
    _follow_drift(power, reference_levels)
    return power


def _start_of_last_run(values: Sequence[object]) -> int:
    start = len(values) - 1
    while start > 0 and values[start - 1] == values[-1]:
        start -= 1
    return start


def _mend_earlier_lapse(
    power: PowerHistory, reference_levels: Series, start: int, end: int
) -> None:
    """Settings are often sent again just because the device had gone back to full power."""
    attenuation_db = TX_POWER_STEP_DB * power.indices[start]
    spell = {index: level for index, level in reference_levels.items() if start <= index < end}
    step = latest_step(list(spell.values())) if attenuation_db else None
    if step and 0 < step.rise_db < attenuation_db + STATES_APART_DB / 2:
        lapsed_at = list(spell)[step.at]
        power.indices[lapsed_at:end] = [0] * (end - lapsed_at)


def _forget_unlike_past(power: PowerHistory, reference_levels: Series, *changes: int) -> None:
    """Levels from before a change of settings count only if they agree with those after it.

    They do not where the earlier power was unknown, or where the radio's steps are not 2 dB.
    """
    for change in sorted(set(changes)):
        series = power.at_full_power(reference_levels, power.steady_from)
        at = bisect_left(list(series), change)
        split = best_split(list(series.values()), at, at)
        if (
            split
            and split.significance >= _CHANGE_SIGNIFICANCE
            and abs(split.rise_db) >= _CHANGE_LEAST_DB
            and (len(series) - at >= LASTING_FRAMES or abs(split.rise_db) >= STATES_APART_DB / 2)
        ):
            power.steady_from = change


def _follow_step(power: PowerHistory, reference_levels: Series, accepted_at: int) -> None:
    series = power.at_full_power(reference_levels, power.steady_from)
    step = latest_step(list(series.values()))
    if step is None:
        return
    start = list(series)[step.at]
    unexplained_db = step.rise_db
    if not power.known or start > accepted_at:
        power.known = False
        if step.rise_db > 0:
            # Devices go back to full power unasked; they never turn themselves down.
            unexplained_db -= TX_POWER_STEP_DB * power.indices[start]
            power.indices[start:] = [0] * (len(power.indices) - start)
    if unexplained_db >= _DEEPEST_FADE_DB:
        return
    power.steady_from = start
    if unexplained_db >= _LEAST_FADE_DB:
        power.fade_db = unexplained_db


def _follow_drift(power: PowerHistory, reference_levels: Series) -> None:
    """Drift, or a single unseen power step of ADR's, is small and shows only over many frames."""
    series = power.at_full_power(reference_levels, power.steady_from)
    step = latest_step(list(series.values()), _CHANGE_LEAST_DB, _AMPLE_FRAMES)
    if step and step.rise_db < STATES_APART_DB:
        power.steady_from = list(series)[step.at]
