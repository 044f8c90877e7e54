"""What sending and listening cost the battery."""

import math
from typing import Literal

from chirptune.radio.airtime import FRAME_OVERHEAD_BYTES, airtime_s, symbol_s
from chirptune.radio.region import Region

RadioChip = Literal["sx127x", "sx126x"]
DEFAULT_RADIO_CHIP: RadioChip = "sx127x"

SUPPLY_V = 3.0

# An SX1272's supply current from 2 to 20 dBm, as LoRaSim has it. The jump is the boost amplifier.
_LOWEST_DBM = 2
_CURRENT_MA = (24, 24, 24, 25, 25, 25, 25, 26, 31, 32, 34, 35, 44, 82, 85, 90, 105, 115, 125)
_RX_CURRENT_MA = {"sx127x": 10.8, "sx126x": 4.6}

# LoRaMac-node widens a receive window by its clock's error, 10 ms either way.
_RX_TIMING_ERROR_S = 0.020
_RX_PREAMBLE_SYMBOLS = 4
_LEAST_RX_SYMBOLS = 6

EMPTY_DOWNLINK_BYTES = FRAME_OVERHEAD_BYTES - 1  # No FPort.


def tx_current_ma(tx_power_dbm: float) -> float:
    step = min(max(round(tx_power_dbm) - _LOWEST_DBM, 0), len(_CURRENT_MA) - 1)
    return _CURRENT_MA[step]


def tx_energy_j(airtime_s: float, tx_power_dbm: float) -> float:
    return airtime_s * tx_current_ma(tx_power_dbm) / 1000 * SUPPLY_V


def rx_energy_j(duration_s: float, chip: RadioChip = DEFAULT_RADIO_CHIP) -> float:
    return duration_s * _RX_CURRENT_MA[chip] / 1000 * SUPPLY_V


def empty_window_s(region: Region, sf: int) -> float:
    """How long a receive window at this SF stays open when no downlink comes."""
    symbol = symbol_s(sf, region.downlink_bandwidth_hz)
    return (
        max(_LEAST_RX_SYMBOLS, _RX_PREAMBLE_SYMBOLS + math.ceil(_RX_TIMING_ERROR_S / symbol))
        * symbol
    )


def listening_s(region: Region, sf: int, downlink_bytes: int | None = None) -> float:
    """After one transmission at this SF: RX1 and RX2, or else a downlink that arrives in RX1."""
    if downlink_bytes is None:
        return empty_window_s(region, sf) + empty_window_s(region, region.rx2_sf)
    return airtime_s(sf, downlink_bytes, region.downlink_bandwidth_hz, crc=False)
