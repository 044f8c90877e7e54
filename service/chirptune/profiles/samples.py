"""What each gateway reported of a device's messages, as levels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from chirptune.profiles.events import Carriage
from chirptune.profiles.patterns import plausible_range_dbm
from chirptune.profiles.timeline import Message
from chirptune.radio.airtime import BANDWIDTH_HZ
from chirptune.radio.link_budget import (
    NOISE_DBM,
    SNR_FLOOR_DB,
    noise_dbm,
    sensitivity_dbm,
    signal_level_dbm,
)
from chirptune.radio.region import Region

_WEAKEST_DBM = -150.0
_STRONGEST_DBM = -1.0

Series = dict[int, float]
"""Levels in dBm by message index, oldest first."""


@dataclass(frozen=True, slots=True)
class Samples:
    by_gateway: dict[str, Series]
    floors_dbm: Series
    """The level that each message needed. Messages that teach no link are left out."""

    @property
    def anchor(self) -> Series:
        """The series of the gateway that hears the device most often."""
        return max(
            self.by_gateway.values(),
            key=lambda series: (len(series), sum(series.values())),
            default={},
        )


def collect_samples(messages: Sequence[Message], region: Region | None) -> Samples:
    by_gateway: dict[str, Series] = defaultdict(dict)
    floors_dbm = {}
    for index, message in enumerate(messages):
        uplink = message.uplink
        if uplink.carriage is not Carriage.LORA or not message.receptions:
            continue
        sf, bandwidth_hz = uplink.sf, uplink.bandwidth_hz or BANDWIDTH_HZ
        if sf is None and region and (rate := region.data_rate(uplink.dr)):
            sf, bandwidth_hz = rate.sf, rate.bandwidth_hz
        floors_dbm[index] = _floor_dbm(sf, bandwidth_hz)
        for gateway_id, rssi_dbm, snr_db in message.receptions:
            level = _level_dbm(rssi_dbm, snr_db, bandwidth_hz)
            series = by_gateway[gateway_id]
            if level is not None and level > series.get(index, _WEAKEST_DBM):
                series[index] = level
    cleaned = {name: _without_outliers(series) for name, series in by_gateway.items() if series}
    return Samples(dict(sorted(cleaned.items())), floors_dbm)


@lru_cache(maxsize=64)
def _floor_dbm(sf: int | None, bandwidth_hz: int) -> float:
    """An unknown SF is taken as the fastest, which reads the most into a missed frame."""
    return sensitivity_dbm(sf if sf and sf in SNR_FLOOR_DB else min(SNR_FLOOR_DB), bandwidth_hz)


@lru_cache(maxsize=1 << 15)
def _level_dbm(rssi_dbm: float, snr_db: float, bandwidth_hz: int) -> float | None:
    if not (_WEAKEST_DBM - 50 < rssi_dbm <= 0 and abs(snr_db) < 50):
        return None
    more_noise_db = noise_dbm(bandwidth_hz) - NOISE_DBM
    level = signal_level_dbm(rssi_dbm - more_noise_db, snr_db) + more_noise_db
    return level if level < _STRONGEST_DBM else None


def _without_outliers(series: Series) -> Series:
    levels = list(series.values())
    low, high = plausible_range_dbm(levels)
    if low <= min(levels) and max(levels) <= high:
        return series
    return {index: level for index, level in series.items() if low <= level <= high}
