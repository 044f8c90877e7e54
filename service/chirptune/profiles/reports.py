"""From one gateway's RSSI and SNR reports of one device to signal levels.

A report implies a noise level: the RSSI less the frame's share of it. That is the gateway's true
noise, unless the SNR was saturated or interference lowered it. In both cases the implied noise is
too high by just as much as the SNR is too low.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import median
from typing import NamedTuple

from chirptune.profiles.censored import mean_and_scatter
from chirptune.radio.link_budget import NOISE_DBM

# SNR saturates between +7 and +14 dB, by gateway and SF, and jitters by 1 to 2 dB there.
UNSATURATED_BELOW_DB = 4.0
_USUAL_CEILING_DB = 7.0
NOISY_FROM_DBM = -107.0
"""Healthy gateways measure -122 to -113 dBm."""
# Some forwarders report the RSSI of the frame alone. For a frame that is buried in the noise, that
# implies far too little noise, which would overrate the gateway's strong links.
_BURIED_BELOW_DB = -3.0
_QUIETEST_DBM = -122.0

_LEAST_REPORTS = 3
_REPORTS_FOR_A_TREND = 10
_REPORTS_FOR_MISSING_SNR = 5
_NOISE_TOLERANCE_DB = 2.0
_RSSI_STEP_DB = 1.0
_CLEAR_DB = 6.0
_INTERFERENCE_DB = 8.0
# Interference that lowers more of the reports than this is part of the link.
_MOST_INTERFERED = 0.15


class Levels(NamedTuple):
    levels_dbm: list[float]
    """One for each report, as a receiver with `NOISE_DBM` of noise would have heard it."""
    noise_dbm: float
    max_noise_dbm: float
    noise_measured: bool


def lacks_snr(snrs_db: Sequence[float]) -> bool:
    return len(snrs_db) >= _REPORTS_FOR_MISSING_SNR and not any(snrs_db)


def read_levels(rssis_dbm: Sequence[float], snrs_db: Sequence[float]) -> Levels:
    implied_dbm = [
        rssi - _frame_share_db(snr) for rssi, snr in zip(rssis_dbm, snrs_db, strict=True)
    ]
    reports = list(zip(snrs_db, implied_dbm, strict=True))
    max_noise_dbm = median(implied_dbm)
    noise_dbm = _measure_noise(reports)
    if noise_dbm is None:
        noise_dbm = min(max_noise_dbm, NOISE_DBM)
        levels_dbm = [NOISE_DBM + snr + implied - noise_dbm for snr, implied in reports]
        return Levels(levels_dbm, noise_dbm, max_noise_dbm, noise_measured=False)

    saturated_dbm = noise_dbm + _RSSI_STEP_DB
    interfered_dbm = noise_dbm + _INTERFERENCE_DB
    interfered = sum(snr < UNSATURATED_BELOW_DB and n > interfered_dbm for snr, n in reports)
    if interfered > _MOST_INTERFERED * len(reports):
        interfered_dbm = math.inf
    levels_dbm = [
        NOISE_DBM + snr + implied - noise_dbm
        if implied > (interfered_dbm if snr < UNSATURATED_BELOW_DB else saturated_dbm)
        else NOISE_DBM + snr
        for snr, implied in reports
    ]
    if median(snrs_db) < _BURIED_BELOW_DB:
        noise_dbm = max(noise_dbm, _QUIETEST_DBM)
    return Levels(levels_dbm, noise_dbm, max_noise_dbm, noise_measured=True)


@lru_cache(maxsize=4096)
def _frame_share_db(snr_db: float) -> float:
    """How far a frame lifts the RSSI above the noise."""
    return 10 * math.log10(1 + 10 ** (snr_db / 10))


def _measure_noise(reports: Sequence[tuple[float, float]]) -> float | None:
    """From pairs of SNR and implied noise. None if the SNR may be saturated throughout."""
    low_dbm = [implied for snr, implied in reports if snr < UNSATURATED_BELOW_DB]
    high = [report for report in reports if report[0] >= UNSATURATED_BELOW_DB]
    if len(low_dbm) >= len(high):
        return median(low_dbm)
    snrs_db, implied_dbm = zip(*reports, strict=True)
    # A middling SNR may be saturated, but not while it implies a healthy gateway's noise.
    if median(snrs_db) < _USUAL_CEILING_DB and median(implied_dbm) < NOISY_FROM_DBM:
        return float(median(implied_dbm))
    high_dbm = [implied for _, implied in high]
    # A weak frame implies less noise than a saturated one. If it does not, it was not weak.
    if len(low_dbm) >= _LEAST_REPORTS and median(low_dbm) < median(high_dbm) - _NOISE_TOLERANCE_DB:
        return median(low_dbm)
    if len(reports) < _REPORTS_FOR_A_TREND:
        return None
    # Below its ceiling the SNR follows the RSSI, so that the implied noise stays put.
    interfered_dbm = median(high_dbm) + _NOISE_TOLERANCE_DB
    clean = high + [r for r in reports if r[0] < UNSATURATED_BELOW_DB and r[1] <= interfered_dbm]
    weaker = sorted(clean, key=sum)[: len(clean) * 3 // 4]
    snrs_db, implied_dbm = zip(*weaker, strict=True)
    follows = 2 * mean_and_scatter(implied_dbm)[1] < mean_and_scatter(snrs_db)[1]
    return median(implied_dbm) if follows else None


def levels_without_snr(rssis_dbm: Sequence[float], floors_dbm: Sequence[float]) -> list[float]:
    """An RSSI near the noise says nothing, so such a frame is put a little above its SF's floor."""
    return [
        rssi_dbm if rssi_dbm > NOISE_DBM + _CLEAR_DB else floor_dbm + _CLEAR_DB
        for rssi_dbm, floor_dbm in zip(rssis_dbm, floors_dbm, strict=True)
    ]
