"""A ladder for each device: the search's choice again, at every level that its link may take."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from chirptune.planning.joint.costs import battery_j
from chirptune.planning.joint.search import Search
from chirptune.planning.model.fleet import Bools, Floats, Ints
from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune.radio.ladder import LOWEST_SNR_DB, Rung
from chirptune.radio.link_budget import TX_POWER_STEP_DB
from chirptune.radio.region import Region

# Levels lie one power step apart, so one costing by received level serves every power.
_LEVELS = 34
_LOWEST_LEVEL_DB = -22
_DEVICES_AT_ONCE = 1024
# A move along the ladder takes a downlink, so a new rung must save this share of the cost.
_WORTH_A_RUNG = 0.01
# An edge lies midway between two levels, or this far from there. Each level keeps its own rung.
_EDGE_SHIFT_DB = 0.5
# For an option that is not allowed. It is finite, so that two such costs have a ratio.
_BARRED_COST = 1e9

_rung = lru_cache(maxsize=65_536)(Rung)


def best_rungs(
    region: Region, search: Search, rows: Ints, level_db: Ints, uncertain: Bools
) -> list[tuple[Rung, ...]]:
    """For these devices, from their present levels and whether their power is uncertain."""
    powers, sfs, repeats = np.unravel_index(
        np.arange(np.prod(search.candidates.shape)), search.candidates.shape
    )
    drs = {rate.sf: rate.dr for rate in region.plannable_data_rates}
    option_drs = [drs.get(SPREADING_FACTORS[sf], 0) for sf in sfs]
    settings = list(zip(option_drs, powers.tolist(), (repeats + 1).tolist(), strict=True))
    now_at = np.clip((level_db - _LOWEST_LEVEL_DB) // int(TX_POWER_STEP_DB), 0, _LEVELS - 1)
    ladders = []
    for part in np.array_split(np.arange(len(rows)), len(rows) // _DEVICES_AT_ONCE + 1):
        options, totals = _best_options(search, rows[part], now_at[part], uncertain[part])
        steps = np.arange(1, _LEVELS) - now_at[part, None]
        midway_db = level_db[part, None] + TX_POWER_STEP_DB * (steps - 0.5)
        edges_db = midway_db + _edge_shifts_db(options, totals)
        for own, own_edges_db in zip(options.tolist(), edges_db.tolist(), strict=True):
            higher = (
                _rung(edge_db, *settings[above])
                for edge_db, (below, above) in zip(own_edges_db, pairwise(own), strict=True)
                if above != below
            )
            ladders.append((_rung(LOWEST_SNR_DB, *settings[own[0]]), *higher))
    return ladders


def _edge_shifts_db(options: Ints, totals: Floats) -> Floats:
    """Between each two levels: from midway to where their two best options cost the same."""

    def regret(level: slice, other: slice) -> Floats:
        """The share of its cost that the other level's option wastes at this one."""
        own, others = (
            np.take_along_axis(totals[:, level], options[:, which, None], axis=2)[..., 0]
            for which in (level, other)
        )
        return np.asarray(np.clip(1 - own / others, 1e-6, 1))

    lower, upper = slice(-1), slice(1, None)
    too_early, too_late = regret(lower, upper), regret(upper, lower)
    shift_db = TX_POWER_STEP_DB / 2 * (too_early - too_late) / (too_early + too_late)
    return np.asarray(_EDGE_SHIFT_DB * np.clip(np.round(shift_db / _EDGE_SHIFT_DB), -1, 1))


def _best_options(
    search: Search, rows: Ints, now_at: Ints, uncertain: Bools
) -> tuple[Ints, Floats]:
    """By device and level, working outwards from the present level; and every option's cost."""
    candidates, present = search.candidates, search.present.of(rows)
    received = search.cost_options(rows, now_at[:, None] - np.arange(_LEVELS))
    options = np.empty((len(rows), _LEVELS), int)
    options[np.arange(len(rows)), now_at] = candidates.option(search.setup.of(rows))
    all_totals = np.empty((*options.shape, candidates.allowed.shape[1]), np.float32)
    for steps in (*range(_LEVELS), *range(-1, -_LEVELS, -1)):
        some = np.flatnonzero((now_at + steps >= 0) & (now_at + steps < _LEVELS))
        if not len(some):
            continue
        level, now = now_at[some] + steps, present.of(some)
        by_power = some[:, None], np.maximum(level[:, None] - np.arange(candidates.shape[0]), 0)
        energy_j = battery_j(search.fleet, rows[some], received.transmissions[by_power])
        # If its power is uncertain, this level may be the present one, at another power.
        now.power[:] += np.where(uncertain[some], np.maximum(steps, -now.power), 0)
        as_now = uncertain[some] & (now.power == present.power[some] + steps)
        staying = np.where(as_now, candidates.option(now), -1)
        unhelped = np.clip(level - now.power, 0, np.maximum(now_at[some] - present.power[some], 0))
        repeats = np.minimum(now.nb_trans, candidates.shape[2]) - 1
        totals = search.protection.restrict(
            rows[some],
            received.cost[by_power].reshape(len(some), -1),
            energy_j,
            candidates.allowed_at(rows[some], TX_POWER_STEP_DB * steps, staying),
            left_alone=received.cost[some, unhelped, now.sf, repeats],
            rise_steps=steps,
        )
        totals += np.float32(search.price_per_j) * energy_j
        all_totals[some, level] = np.minimum(totals, _BARRED_COST)
        if steps == 0:
            continue
        totals[np.arange(len(some)), options[some, level - np.sign(steps)]] *= 1 - _WORTH_A_RUNG
        stay = np.flatnonzero(staying >= 0)
        totals[stay, staying[stay]] = search.change_threshold.discounted(
            totals[stay, staying[stay]]
        )
        options[some, level] = totals.argmin(axis=1)
    return options, all_totals
