"""The application downlink and its answer, as bytes. docs/operate/channels.md gives the format."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass

from chirptune.radio.mac import LINK_ADR_CID, LinkAdrAns
from chirptune.radio.settings import RadioSettings

VERSION = 1
MAX_CHANNELS = 8

# Every version starts with these, so that a device can answer one that it does not know.
HEADER = struct.Struct("<BH")
ANSWER = struct.Struct("<BHB")
NOT_UNDERSTOOD = 0x80

# As in NewChannelReq.
FREQUENCY_BYTES = 3
FREQUENCY_STEP_HZ = 100


@dataclass(frozen=True, slots=True)
class Answer:
    token: int
    verdict: LinkAdrAns | None
    """None: the device did not understand the message."""


def encode(settings: RadioSettings) -> bytes:
    """Channels go as frequencies, so the order of the server's channels does not matter."""
    return HEADER.pack(VERSION, token(settings)) + _body(settings)


def token(settings: RadioSettings) -> int:
    """What the answer echoes. A checksum of the settings needs no state, and survives a restart."""
    return crc_hqx(_body(settings), 0xFFFF)


def decode_answer(payload: bytes) -> Answer | None:
    """None for a payload that is no answer."""
    if len(payload) != ANSWER.size:
        return None
    _, echoed_token, status = ANSWER.unpack(payload)
    if status & NOT_UNDERSTOOD:
        return Answer(echoed_token, None)
    return Answer(echoed_token, LinkAdrAns.from_bytes(bytes([LINK_ADR_CID, status])))


def _body(settings: RadioSettings) -> bytes:
    frequencies = b"".join(
        (hz // FREQUENCY_STEP_HZ).to_bytes(FREQUENCY_BYTES, "little")
        for hz in settings.channels_hz or ()
    )
    return bytes([settings.dr << 4 | settings.tx_power_index, settings.nb_trans]) + frequencies
