"""PHYPayloads as bytes, for both ends of the link (LoRaWAN 1.0.3, sections 4 and 6.2)."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from chirptune_sim.testbed.virtual.crypto import (
    MIC_BYTES,
    SessionKeys,
    decrypt_blocks,
    encrypt_blocks,
    mic,
)

MAX_F_OPTS_BYTES = 15

_DATA_HEADER = struct.Struct("<BIBH")
_JOIN_REQUEST = struct.Struct("<BQQH")
_JOIN_ACCEPT = struct.Struct("<3s3sIBB")


class FType(IntEnum):
    JOIN_REQUEST = 0
    JOIN_ACCEPT = 1
    UNCONFIRMED_DATA_UP = 2
    UNCONFIRMED_DATA_DOWN = 3
    CONFIRMED_DATA_UP = 4
    CONFIRMED_DATA_DOWN = 5
    REJOIN_REQUEST = 6
    PROPRIETARY = 7

    @property
    def mhdr(self) -> int:
        return self << 5

    @property
    def is_downlink(self) -> bool:
        return self % 2 == 1


def f_type_of(phy: bytes) -> FType:
    return FType(phy[0] >> 5)


def dev_addr_of(phy: bytes) -> int:
    return int.from_bytes(phy[1:5], "little")


@dataclass(frozen=True, slots=True)
class JoinRequest:
    dev_eui: str
    dev_nonce: int
    join_eui: int = 0

    def seal(self, app_key: bytes) -> bytes:
        message = _JOIN_REQUEST.pack(
            FType.JOIN_REQUEST.mhdr, self.join_eui, int(self.dev_eui, 16), self.dev_nonce
        )
        return message + mic(app_key, message)

    @classmethod
    def read(cls, phy: bytes) -> Self | None:
        """Unchecked, as the key depends on the DevEUI: seal it again and compare."""
        if len(phy) != _JOIN_REQUEST.size + MIC_BYTES:
            return None
        _, join_eui, dev_eui, dev_nonce = _JOIN_REQUEST.unpack_from(phy)
        return cls(f"{dev_eui:016x}", dev_nonce, join_eui)


@dataclass(frozen=True, slots=True)
class JoinAccept:
    join_nonce: int
    dev_addr: int
    cf_list: bytes = b""
    net_id: int = 0
    dl_settings: int = 0
    rx_delay_s: int = 1

    def keys(self, app_key: bytes, dev_nonce: int) -> SessionKeys:
        return SessionKeys.derive(app_key, self.dev_addr, self.join_nonce, self.net_id, dev_nonce)

    def seal(self, app_key: bytes) -> bytes:
        mhdr = bytes([FType.JOIN_ACCEPT.mhdr])
        nonces = (value.to_bytes(3, "little") for value in (self.join_nonce, self.net_id))
        body = _JOIN_ACCEPT.pack(*nonces, self.dev_addr, self.dl_settings, self.rx_delay_s)
        body += self.cf_list
        # The server decrypts, so that a device needs only AES's forward direction.
        return mhdr + decrypt_blocks(app_key, body + mic(app_key, mhdr + body))

    @classmethod
    def open(cls, phy: bytes, app_key: bytes) -> Self | None:
        """None if the frame is not for this key."""
        plain = encrypt_blocks(app_key, phy[1:])
        body = plain[:-MIC_BYTES]
        if mic(app_key, phy[:1] + body) != plain[-MIC_BYTES:]:
            return None
        *nonces, dev_addr, dl_settings, rx_delay_s = _JOIN_ACCEPT.unpack_from(body)
        join_nonce, net_id = (int.from_bytes(value, "little") for value in nonces)
        return cls(join_nonce, dev_addr, body[_JOIN_ACCEPT.size :], net_id, dl_settings, rx_delay_s)


@dataclass(frozen=True, slots=True)
class DataFrame:
    """A data frame in the clear."""

    f_type: FType
    f_cnt: int
    """All 32 bits, of which 16 are sent."""
    f_opts: bytes = b""
    f_port: int | None = None
    payload: bytes = b""
    adr: bool = False
    adr_ack_req: bool = False
    ack: bool = False
    f_pending: bool = False

    @property
    def confirmed(self) -> bool:
        return self.f_type in (FType.CONFIRMED_DATA_UP, FType.CONFIRMED_DATA_DOWN)

    @property
    def mac_commands(self) -> bytes:
        return self.payload if self.f_port == 0 else self.f_opts

    def seal(self, keys: SessionKeys) -> bytes:
        f_ctrl = self.adr << 7 | self.adr_ack_req << 6 | self.ack << 5 | self.f_pending << 4
        message = _DATA_HEADER.pack(
            self.f_type.mhdr, keys.dev_addr, f_ctrl | len(self.f_opts), self.f_cnt & 0xFFFF
        )
        message += self.f_opts
        downlink = self.f_type.is_downlink
        if self.f_port is not None:
            message += bytes([self.f_port])
            message += keys.crypt(downlink, self.f_cnt, self.f_port, self.payload)
        return message + keys.data_mic(downlink, self.f_cnt, message)

    @classmethod
    def open(cls, phy: bytes, keys: SessionKeys, next_f_cnt: int) -> Self | None:
        """None if the frame is not of this session. Its counter may be an old one."""
        if len(phy) < _DATA_HEADER.size + MIC_BYTES or dev_addr_of(phy) != keys.dev_addr:
            return None
        f_type, message = f_type_of(phy), phy[:-MIC_BYTES]
        *_, f_ctrl, sent_f_cnt = _DATA_HEADER.unpack_from(phy)
        last_f_cnt = max(next_f_cnt - 1, 0)
        for f_cnt in (last_f_cnt + (sent_f_cnt - last_f_cnt) % 0x10000, sent_f_cnt):
            if keys.data_mic(f_type.is_downlink, f_cnt, message) == phy[-MIC_BYTES:]:
                break
        else:
            return None
        f_opts_end = _DATA_HEADER.size + (f_ctrl & 0x0F)
        f_opts, rest = message[_DATA_HEADER.size : f_opts_end], message[f_opts_end:]
        f_port = rest[0] if rest else None
        payload = keys.crypt(f_type.is_downlink, f_cnt, f_port or 0, rest[1:])
        adr, adr_ack_req, ack, f_pending = (bool(f_ctrl >> bit & 1) for bit in (7, 6, 5, 4))
        return cls(f_type, f_cnt, f_opts, f_port, payload, adr, adr_ack_req, ack, f_pending)
