"""What each gateway reported of a device's messages, as levels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import median
from typing import NamedTuple

from chirptune.profiles.events import UplinkKind
from chirptune.profiles.patterns import plausible_range_dbm
from chirptune.profiles.profile import ReportSummary
from chirptune.profiles.reports import lacks_snr, levels_without_snr, read_levels
from chirptune.profiles.timeline import Message
from chirptune.radio.airtime import BANDWIDTH_HZ
from chirptune.radio.link_budget import NOISE_DBM, SNR_FLOOR_DB, noise_dbm, sensitivity_dbm
from chirptune.radio.region import Region

Series = dict[int, float]
"""Levels in dBm by message index, oldest first."""

_AMPLE_DB = 5.0
_THIN_SHARE = 0.01


class GatewaySamples(NamedTuple):
    levels_dbm: Series
    noise_dbm: float
    snr_missing: bool
    summary: ReportSummary


@dataclass(frozen=True, slots=True)
class Samples:
    by_gateway: dict[str, GatewaySamples]
    floors_dbm: Series
    """The level that each message needed. Messages that teach no link are left out."""

    @property
    def reference_levels(self) -> Series:
        """The series of the gateway that hears the device most often."""
        return max(
            (gateway.levels_dbm for gateway in self.by_gateway.values()),
            key=lambda series: (len(series), sum(series.values())),
            default={},
        )

    def is_ample_throughout(self) -> bool:
        """Whether nearly every frame was so far above its floor that no level made it get lost."""
        reference_levels = self.reference_levels
        thin = sum(
            dbm - self.floors_dbm[index] < _AMPLE_DB for index, dbm in reference_levels.items()
        )
        return thin <= _THIN_SHARE * len(reference_levels)


class _Modulation(NamedTuple):
    sf: int
    floor_dbm: float
    extra_noise_db: float
    """Of a channel that is wider than 125 kHz."""


def collect_samples(messages: Sequence[Message], region: Region | None) -> Samples:
    reports: dict[str, dict[int, tuple[float, float]]] = defaultdict(dict)
    modulations = {}
    rates = {rate.dr: rate for rate in region.data_rates} if region else {}
    for index, message in enumerate(messages):
        uplink = message.uplink
        if uplink.carriage is not UplinkKind.LORA or not message.receptions:
            continue
        sf, bandwidth_hz = uplink.sf, uplink.bandwidth_hz or BANDWIDTH_HZ
        if sf is None and (rate := rates.get(uplink.dr)):
            sf, bandwidth_hz = rate.sf, rate.bandwidth_hz
        modulations[index] = modulation = _modulation(sf, bandwidth_hz)
        for gateway_id, rssi_dbm, snr_db in message.receptions:
            # NaN fails each comparison.
            if -200 < rssi_dbm < 0 and -50 < snr_db < 50:
                report = snr_db, rssi_dbm - modulation.extra_noise_db
                heard = reports[gateway_id]
                heard[index] = max(report, heard[index]) if index in heard else report
    return Samples(
        {name: _gateway_samples(reports[name], messages, modulations) for name in sorted(reports)},
        {index: modulation.floor_dbm for index, modulation in modulations.items()},
    )


@lru_cache(maxsize=64)
def _modulation(sf: int | None, bandwidth_hz: int) -> _Modulation:
    """An unknown SF is taken as the fastest, which reads the most into a missed frame."""
    sf = sf if sf and sf in SNR_FLOOR_DB else min(SNR_FLOOR_DB)
    return _Modulation(sf, sensitivity_dbm(sf, bandwidth_hz), noise_dbm(bandwidth_hz) - NOISE_DBM)


def _gateway_samples(
    reports: dict[int, tuple[float, float]],
    messages: Sequence[Message],
    modulations: dict[int, _Modulation],
) -> GatewaySamples:
    snrs_db, rssis_dbm = zip(*reports.values(), strict=True)
    sent = [modulations[index] for index in reports]
    levels_dbm, gateway_noise_dbm, max_noise_dbm, measured = read_levels(rssis_dbm, snrs_db)
    if snr_missing := lacks_snr(snrs_db):
        levels_dbm = levels_without_snr(rssis_dbm, [each.floor_dbm for each in sent])
        gateway_noise_dbm, measured = NOISE_DBM, False
    series = {
        index: level_dbm + modulation.extra_noise_db
        for index, level_dbm, modulation in zip(reports, levels_dbm, sent, strict=True)
    }
    summary = ReportSummary(
        median(snrs_db),
        max_noise_dbm,
        measured,
        only_channel_hz=_only({messages[index].uplink.frequency_hz for index in reports}),
        only_sf=_only({modulation.sf for modulation in sent}),
    )
    return GatewaySamples(_without_outliers(series), gateway_noise_dbm, snr_missing, summary)


def _only(values: set[int]) -> int:
    return min(values) if len(values) == 1 else 0


def _without_outliers(series: Series) -> Series:
    levels = list(series.values())
    low, high = plausible_range_dbm(levels)
    if low <= min(levels) and max(levels) <= high:
        return series
    return {index: level for index, level in series.items() if low <= level <= high}
