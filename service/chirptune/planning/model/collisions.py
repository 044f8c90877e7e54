"""How likely one frame is to destroy another, by their SFs and levels.

Frames at this rate and airtime destroy a frame of airtime T with the hazard

    rate * (T * by_rate + airtime * by_occupancy)

Both factors depend only on the two SFs and levels. So all the traffic at a gateway can be summed
into a histogram first, and no pair of devices is ever looked at.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chirptune.planning.model.fleet import Floats, Ints
from chirptune.radio.airtime import SPREADING_FACTORS, symbol_s
from chirptune.radio.fading import share_above_floor
from chirptune.radio.interference import CAUTIOUS, DEMODULATORS
from chirptune.radio.link_budget import sensitivity_dbm

# One bin for each dB.
WEAKEST_DBM = -146
LEVELS = 112
SFS = len(SPREADING_FACTORS)

_FINE_STEPS_PER_DB = 8
_Z_STEPS, _Z_LIMIT = 128, 8
_Z = [step / _Z_STEPS for step in range(-_Z_LIMIT * _Z_STEPS, _Z_LIMIT * _Z_STEPS + 1)]
_SHARE_DETECTED = np.array([share_above_floor(z) for z in _Z], np.float32)


def level_bin(level_dbm: Floats) -> Ints:
    return np.asarray(np.clip(level_dbm + (0.5 - WEAKEST_DBM), 0, LEVELS - 1), np.intp)


def share_detected(z: Floats) -> Floats:
    """`share_above_floor`, looked up for a whole array."""
    return _SHARE_DETECTED.take(
        (z * _Z_STEPS + (_Z_LIMIT * _Z_STEPS + 0.5)).astype(np.intp), mode="clip"
    )


@dataclass(frozen=True, slots=True, eq=False)
class CollisionKernel:
    by_difference: Floats
    """By factor, the interferer's lead in dB plus `LEVELS`, its SF and the victim's."""
    by_cell: Floats
    """By factor, the interferer's (level, SF) and the victim's, each pair flattened."""
    detected: Floats
    """By level and SF: the share of frames that are strong enough to take a demodulator."""


@lru_cache(maxsize=4)
def collision_kernel(fading_db: float) -> CollisionKernel:
    steps = LEVELS * _FINE_STEPS_PER_DB
    lead_db = np.arange(-steps, steps + 1) / _FINE_STEPS_PER_DB
    # Both frames fade, so their difference has twice the variance.
    blur = np.exp(-((lead_db[::_FINE_STEPS_PER_DB, None] - lead_db) ** 2) / (4 * fading_db**2))
    blur /= blur.sum(axis=1, keepdims=True)
    blurred = blur @ _factors(lead_db).reshape(2, len(lead_db), SFS * SFS)
    # Rounded, as denormal numbers make the processor crawl.
    by_difference = blurred.reshape(2, -1, SFS, SFS).round(7).astype(np.float32)

    levels_dbm = np.arange(LEVELS, dtype=float) + WEAKEST_DBM
    floors_dbm = np.array([sensitivity_dbm(sf) for sf in SPREADING_FACTORS])
    # However weak a link is on average, a frame that was detected is above the floor.
    victim_bins = level_bin(np.maximum(levels_dbm[:, None], floors_dbm + fading_db / 2))
    leads = np.arange(LEVELS)[:, None, None, None] - victim_bins + LEVELS
    by_cell = by_difference[:, leads, np.arange(SFS)[:, None, None], np.arange(SFS)]
    return CollisionKernel(
        by_difference,
        np.ascontiguousarray(by_cell).reshape(2, LEVELS * SFS, LEVELS * SFS),
        share_detected((levels_dbm[:, None] - floors_dbm) / fading_db),
    )


def _factors(lead_db: Floats) -> Floats:
    """Interference is power times overlap, so a stronger frame needs to cover less."""
    share_to_cover = 10 ** (-(lead_db[:, None, None] + np.transpose(CAUTIOUS)) / 10)
    symbols_s = np.array([symbol_s(sf) for sf in SPREADING_FACTORS])
    destroys = share_to_cover <= np.minimum(symbols_s[:, None] / symbols_s, 1.0)
    return np.where(destroys, [1 - 2 * share_to_cover, np.ones_like(share_to_cover)], 0.0)


def blocking(offered: Floats) -> tuple[Floats, Floats]:
    """The share of frames that find every demodulator taken (Erlang B), and its slope."""
    offered = np.maximum(offered, 1e-9)
    blocked = np.ones_like(offered)
    for demodulators in range(1, DEMODULATORS + 1):
        blocked = offered * blocked / (demodulators + offered * blocked)
    return blocked, blocked * (DEMODULATORS / offered - 1 + blocked)
