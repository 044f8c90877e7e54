"""How strong a frame must be, and how strong a gateway's report says it was."""

import math

from chirptune.radio.airtime import BANDWIDTH_HZ

# Thermal noise in 125 kHz plus a 6 dB noise figure.
NOISE_DBM = -117.0
SNR_FLOOR_DB = {7: -7.5, 8: -10.0, 9: -12.5, 10: -15.0, 11: -17.5, 12: -20.0}
TX_POWER_STEP_DB = 2.0

# Reported SNR stops rising between +10 and +13 dB, depending on the concentrator.
SNR_CEILING_DB = 10.0
_SNR_LINEAR_BELOW_DB = 5.0


def noise_dbm(bandwidth_hz: int = BANDWIDTH_HZ) -> float:
    return NOISE_DBM + 10 * math.log10(bandwidth_hz / BANDWIDTH_HZ)


def sensitivity_dbm(sf: int, bandwidth_hz: int = BANDWIDTH_HZ) -> float:
    return noise_dbm(bandwidth_hz) + SNR_FLOOR_DB[sf]


def signal_level_dbm(rssi_dbm: float, snr_db: float) -> float:
    """The level that a report stands for, on a receiver whose noise is `NOISE_DBM`.

    Near the noise RSSI is mostly noise, so SNR decides. Near its ceiling SNR says only "at
    least this much", so RSSI decides. Between the two the weight shifts gradually.
    """
    by_snr = NOISE_DBM + snr_db
    saturation = (snr_db - _SNR_LINEAR_BELOW_DB) / (SNR_CEILING_DB - _SNR_LINEAR_BELOW_DB)
    if saturation <= 0:
        return by_snr
    by_rssi = rssi_dbm - 10 * math.log10(1 + 10 ** (-snr_db / 10))
    return by_snr + min(saturation, 1.0) * max(by_rssi - by_snr, 0.0)


def gateway_report(
    level_dbm: float, noise_dbm: float = NOISE_DBM, snr_ceiling_db: float = SNR_CEILING_DB
) -> tuple[int, float]:
    """The RSSI and SNR that a gateway reports for a frame whose SNR is `level_dbm - NOISE_DBM`."""
    snr_db = level_dbm - NOISE_DBM
    rssi_dbm = noise_dbm + 10 * math.log10(1 + 10 ** (snr_db / 10))
    return round(rssi_dbm), round(min(snr_db, snr_ceiling_db) * 4) / 4
