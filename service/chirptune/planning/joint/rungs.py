"""A ladder for each device: the search's choice again, at every level that its link may take."""

from functools import lru_cache

import numpy as np

from chirptune.planning.joint.costs import battery_j
from chirptune.planning.joint.search import Search
from chirptune.planning.model.fleet import Bools, Ints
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
        options = _best_options(search, rows[part], now_at[part], uncertain[part])
        lowest_db = level_db[part] - TX_POWER_STEP_DB * (now_at[part] + 0.5)
        for own, from_db in zip(options.tolist(), lowest_db.astype(int).tolist(), strict=True):
            higher = (
                _rung(from_db + int(TX_POWER_STEP_DB) * level, *settings[own[level]])
                for level in range(1, _LEVELS)
                if own[level] != own[level - 1]
            )
            ladders.append((_rung(LOWEST_SNR_DB, *settings[own[0]]), *higher))
    return ladders


def _best_options(search: Search, rows: Ints, now_at: Ints, uncertain: Bools) -> Ints:
    """By device and level, working outwards from the present level."""
    candidates, present = search.candidates, search.present.of(rows)
    received = search.cost_options(rows, now_at[:, None] - np.arange(_LEVELS))
    options = np.empty((len(rows), _LEVELS), int)
    options[np.arange(len(rows)), now_at] = candidates.option(search.setup.of(rows))
    for steps in (*range(1, _LEVELS), *range(-1, -_LEVELS, -1)):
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
        totals[np.arange(len(some)), options[some, level - np.sign(steps)]] *= 1 - _WORTH_A_RUNG
        stay = np.flatnonzero(staying >= 0)
        totals[stay, staying[stay]] = search.change_threshold.discounted(
            totals[stay, staying[stay]]
        )
        options[some, level] = totals.argmin(axis=1)
    return options
