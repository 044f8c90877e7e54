"""LinkADRReq and LinkADRAns as bytes (LoRaWAN 1.0.4, section 5.2)."""

import struct
from dataclasses import dataclass
from typing import Self

LINK_ADR_CID = 0x03
CHANNELS_PER_MASK = 16

# Uplinks with no downlink before a device asks for one, and then between its steps of back-off.
ADR_ACK_LIMIT = 64
ADR_ACK_DELAY = 32


@dataclass(frozen=True, slots=True)
class LinkAdrReq:
    dr: int
    tx_power_index: int
    ch_mask: int
    ch_mask_cntl: int
    nb_trans: int

    def to_bytes(self) -> bytes:
        """The command with its CID."""
        return struct.pack(
            "<BBHB",
            LINK_ADR_CID,
            self.dr << 4 | self.tx_power_index,
            self.ch_mask,
            self.ch_mask_cntl << 4 | self.nb_trans,
        )

    @classmethod
    def from_bytes(cls, command: bytes) -> Self:
        _, rate_and_power, ch_mask, redundancy = struct.unpack("<BBHB", command)
        return cls(
            dr=rate_and_power >> 4,
            tx_power_index=rate_and_power & 0x0F,
            ch_mask=ch_mask,
            ch_mask_cntl=redundancy >> 4 & 0x07,
            nb_trans=redundancy & 0x0F,
        )


@dataclass(frozen=True, slots=True)
class LinkAdrAns:
    ch_mask_ack: bool = True
    dr_ack: bool = True
    tx_power_ack: bool = True

    @property
    def accepted(self) -> bool:
        """A device applies all of a request or none of it."""
        return self.ch_mask_ack and self.dr_ack and self.tx_power_ack

    def to_bytes(self) -> bytes:
        """The command with its CID."""
        return bytes([LINK_ADR_CID, self.tx_power_ack << 2 | self.dr_ack << 1 | self.ch_mask_ack])

    @classmethod
    def from_bytes(cls, command: bytes) -> Self:
        status = command[1]
        return cls(bool(status & 1), bool(status & 2), bool(status & 4))
