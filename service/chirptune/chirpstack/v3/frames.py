"""LinkADRReq and LinkADRAns, read out of the PHYPayloads in v3's frame log."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from chirptune.radio.mac import LINK_ADR_CID, LinkAdrAns, LinkAdrReq

# MHDR, DevAddr, FCtrl, FCnt.
_HEADER = struct.Struct("<B4sBH")
_MIC_BYTES = 4
_UPLINK_TYPES, _DOWNLINK_TYPES = (2, 4), (3, 5)

# The bytes after each CID, in an uplink and in a downlink (LoRaWAN 1.1, sections 5, 14 and 18).
_PAYLOAD_BYTES = {
    0x01: (1, 1), 0x02: (0, 2), 0x03: (1, 4), 0x04: (0, 1), 0x05: (1, 4), 0x06: (2, 0),
    0x07: (1, 5), 0x08: (0, 1), 0x09: (0, 1), 0x0A: (1, 4), 0x0B: (1, 1), 0x0C: (0, 1),
    0x0D: (0, 5), 0x0E: (0, 2), 0x0F: (1, 1), 0x10: (1, 0), 0x11: (1, 4), 0x13: (1, 3),
    0x20: (1, 1),
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Frame:
    downlink: bool
    dev_addr: bytes
    short_f_cnt: int
    """The 16 bits that are sent."""
    adr: bool
    link_adr: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Exchange:
    request: LinkAdrReq
    """The last of its block: the one whose DR, power and NbTrans count."""
    answer: LinkAdrAns
    f_cnt: int
    """Of the uplink that carried the answer."""


@dataclass(frozen=True, slots=True)
class FrameLog:
    """The end of one session, oldest first."""

    frames: tuple[Frame, ...] = ()
    last_f_cnt: int = 0

    def has_uplink(self, f_cnt: int) -> bool:
        return any(not frame.downlink and self._f_cnt(frame) == f_cnt for frame in self.frames)

    def exchanges(self) -> Iterator[Exchange]:
        request = None
        for frame in self.frames:
            if not frame.link_adr:
                continue
            if frame.downlink:
                request = LinkAdrReq.from_bytes(frame.link_adr[-1])
            elif request is not None:
                yield Exchange(request, _joint_answer(frame.link_adr), self._f_cnt(frame))
                request = None

    def _f_cnt(self, frame: Frame) -> int:
        return self.last_f_cnt - (self.last_f_cnt - frame.short_f_cnt) % 0x10000


def read_frame(phy_payload: bytes) -> Frame | None:
    """None for anything but a data frame."""
    if len(phy_payload) < _HEADER.size + _MIC_BYTES:
        return None
    mhdr, dev_addr, f_ctrl, f_cnt = _HEADER.unpack_from(phy_payload)
    if mhdr >> 5 not in _UPLINK_TYPES + _DOWNLINK_TYPES:
        return None
    downlink = mhdr >> 5 in _DOWNLINK_TYPES
    body, f_opts_bytes = phy_payload[_HEADER.size : -_MIC_BYTES], f_ctrl & 0x0F
    on_port_zero = f_opts_bytes == 0 and body[:1] == b"\0"
    commands = _split(body[1:] if on_port_zero else body[:f_opts_bytes], downlink)
    link_adr = tuple(command for command in commands if command[0] == LINK_ADR_CID)
    return Frame(downlink, dev_addr[::-1], f_cnt, bool(f_ctrl & 0x80), link_adr)


def _split(commands: bytes, downlink: bool) -> Iterator[bytes]:
    """An unknown command ends the list, as its length is unknown too."""
    while commands and commands[0] in _PAYLOAD_BYTES:
        size = 1 + _PAYLOAD_BYTES[commands[0]][downlink]
        if len(commands) >= size:
            yield commands[:size]
        commands = commands[size:]


def _joint_answer(commands: Iterable[bytes]) -> LinkAdrAns:
    """A block is accepted only as far as each of its answers is."""
    status = 0xFF
    for command in commands:
        status &= command[1]
    return LinkAdrAns.from_bytes(bytes([LINK_ADR_CID, status]))
