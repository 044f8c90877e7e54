"""MAC commands as bytes (LoRaWAN 1.0.3, section 5). LinkADRReq itself is in `radio.mac`."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import groupby
from typing import Self

from chirptune.radio.mac import LINK_ADR_CID


class Cid(IntEnum):
    LINK_CHECK = 0x02
    LINK_ADR = LINK_ADR_CID
    DUTY_CYCLE = 0x04
    RX_PARAM_SETUP = 0x05
    DEV_STATUS = 0x06
    NEW_CHANNEL = 0x07
    RX_TIMING_SETUP = 0x08
    TX_PARAM_SETUP = 0x09
    DL_CHANNEL = 0x0A
    DEVICE_TIME = 0x0D


# The bytes after the CID: in an uplink, in a downlink.
_PAYLOAD_BYTES: dict[int, tuple[int, int]] = {
    Cid.LINK_CHECK: (0, 2),
    Cid.LINK_ADR: (1, 4),
    Cid.DUTY_CYCLE: (0, 1),
    Cid.RX_PARAM_SETUP: (1, 4),
    Cid.DEV_STATUS: (2, 0),
    Cid.NEW_CHANNEL: (1, 5),
    Cid.RX_TIMING_SETUP: (0, 1),
    Cid.TX_PARAM_SETUP: (0, 1),
    Cid.DL_CHANNEL: (1, 4),
    Cid.DEVICE_TIME: (0, 5),
}


def split_commands(data: bytes, *, downlink: bool) -> Iterator[bytes]:
    """Each command with its CID. An unknown one ends the list, as its length is unknown too."""
    while data and data[0] in _PAYLOAD_BYTES:
        size = 1 + _PAYLOAD_BYTES[data[0]][downlink]
        if len(data) < size:
            return
        yield data[:size]
        data = data[size:]


def command_blocks(data: bytes, *, downlink: bool) -> Iterator[tuple[Cid, list[bytes]]]:
    """Runs of commands with one CID. A run of LinkADRReq is a single request."""
    for cid, run in groupby(split_commands(data, downlink=downlink), key=lambda each: each[0]):
        yield Cid(cid), list(run)


def pack_frequency(frequency_hz: int) -> bytes:
    return (frequency_hz // 100).to_bytes(3, "little")


def unpack_frequency(data: bytes) -> int:
    return int.from_bytes(data, "little") * 100


@dataclass(frozen=True, slots=True)
class NewChannelReq:
    ch_index: int
    frequency_hz: int
    """0 removes the channel."""
    min_dr: int
    max_dr: int

    def to_bytes(self) -> bytes:
        dr_range = bytes([self.max_dr << 4 | self.min_dr])
        return (
            bytes([Cid.NEW_CHANNEL, self.ch_index]) + pack_frequency(self.frequency_hz) + dr_range
        )

    @classmethod
    def from_bytes(cls, command: bytes) -> Self:
        return cls(command[1], unpack_frequency(command[2:5]), command[5] & 0x0F, command[5] >> 4)
