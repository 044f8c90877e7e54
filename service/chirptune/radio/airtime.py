"""Time on air of a LoRa frame at coding rate 4/5 with an explicit header."""

import math
from functools import lru_cache

SPREADING_FACTORS = (7, 8, 9, 10, 11, 12)
BANDWIDTH_HZ = 125_000
PREAMBLE_SYMBOLS = 8

# MHDR 1, DevAddr 4, FCtrl 1, FCnt 2, FPort 1, MIC 4.
FRAME_OVERHEAD_BYTES = 13

_SYNC_SYMBOLS = 4.25
_LOW_DATA_RATE_SYMBOL_S = 0.016


def symbol_s(sf: int, bandwidth_hz: int = BANDWIDTH_HZ) -> float:
    return (1 << sf) / bandwidth_hz


@lru_cache(maxsize=8192)
def airtime_s(
    sf: int, frame_bytes: int, bandwidth_hz: int = BANDWIDTH_HZ, *, crc: bool = True
) -> float:
    """`frame_bytes` is the whole PHYPayload. Downlinks carry no CRC."""
    symbol = symbol_s(sf, bandwidth_hz)
    bits_per_block = 4 * (sf - 2 if symbol >= _LOW_DATA_RATE_SYMBOL_S else sf)
    payload_bits = 8 * frame_bytes - 4 * sf + 28 + (16 if crc else 0)
    payload_symbols = 8 + 5 * max(math.ceil(payload_bits / bits_per_block), 0)
    return (PREAMBLE_SYMBOLS + _SYNC_SYMBOLS + payload_symbols) * symbol


def uplink_airtime_s(sf: int, payload_bytes: float, bandwidth_hz: int = BANDWIDTH_HZ) -> float:
    """Airtime of an uplink with this application payload and no FOpts."""
    return airtime_s(sf, round(payload_bytes) + FRAME_OVERHEAD_BYTES, bandwidth_hz)
