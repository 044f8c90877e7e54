"""What the gateways would have reported of a logged frame, had it been sent with other settings."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from chirptune.profiles.timeline import Message
from chirptune.radio.ladder_rule import HistoryFrame
from chirptune.radio.link_budget import (
    NOISE_DBM,
    SNR_CEILING_DB,
    SNR_FLOOR_DB,
    signal_level_dbm,
)
from chirptune.radio.region import Region


class _Report(NamedTuple):
    true_snr_db: float
    """Higher than `snr_db` where that is saturated."""
    snr_db: float
    rssi_dbm: float


class LoggedFrame(NamedTuple):
    f_cnt: int
    sf: int
    payload_bytes: int
    reports: Sequence[_Report]

    @classmethod
    def of(cls, message: Message, region: Region, noise_dbm: Mapping[str, float]) -> "LoggedFrame":
        """`noise_dbm` is each gateway's, on its own RSSI scale."""
        reports = []
        for gateway_id, rssi_dbm, snr_db in message.receptions:
            offset_db = noise_dbm.get(gateway_id, NOISE_DBM) - NOISE_DBM
            true_snr_db = signal_level_dbm(rssi_dbm - offset_db, snr_db) - NOISE_DBM
            reports.append(_Report(true_snr_db, snr_db, rssi_dbm))
        uplink = message.uplink
        return cls(uplink.f_cnt, region.sf(uplink.dr), uplink.payload_bytes, reports)

    def heard_as(self, sf: int, gain_db: float) -> HistoryFrame | None:
        """As ChirpStack's history would hold it at this SF and power. None: no gateway hears it."""
        # A frame that was decoded below the nominal floor is decoded again with the same margin.
        no_worse = gain_db >= SNR_FLOOR_DB[sf] - SNR_FLOOR_DB[self.sf]
        snr_db = rssi_dbm = -math.inf
        for report in self.reports:
            true_snr_db = report.true_snr_db + gain_db
            if no_worse or true_snr_db >= SNR_FLOOR_DB[sf]:
                saturated = report.true_snr_db > report.snr_db
                ceiling_db = report.snr_db if saturated else max(report.snr_db, SNR_CEILING_DB)
                snr_db = max(snr_db, min(true_snr_db, ceiling_db))
                rise_db = _over_noise_db(true_snr_db) - _over_noise_db(report.true_snr_db)
                rssi_dbm = max(rssi_dbm, round(report.rssi_dbm + rise_db))
        return HistoryFrame(self.f_cnt, snr_db, rssi_dbm) if snr_db > -math.inf else None


def _over_noise_db(snr_db: float) -> float:
    """RSSI measures the signal and the noise together."""
    return 10 * math.log10(1 + 10 ** (snr_db / 10))
