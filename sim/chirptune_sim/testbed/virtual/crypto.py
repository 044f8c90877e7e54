"""LoRaWAN 1.0.3's keys, message integrity codes and payload cipher (sections 4.3.3, 4.4, 6.2)."""

import struct
from dataclasses import dataclass
from typing import Self

from cryptography.hazmat.primitives.ciphers import Cipher, modes
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

MIC_BYTES = 4
_BLOCK_BYTES = 16


def encrypt_blocks(key: bytes, blocks: bytes) -> bytes:
    return Cipher(AES(key), modes.ECB()).encryptor().update(blocks)


def decrypt_blocks(key: bytes, blocks: bytes) -> bytes:
    return Cipher(AES(key), modes.ECB()).decryptor().update(blocks)


def mic(key: bytes, message: bytes) -> bytes:
    cmac = CMAC(AES(key))
    cmac.update(message)
    return cmac.finalize()[:MIC_BYTES]


@dataclass(frozen=True, slots=True)
class SessionKeys:
    dev_addr: int
    nwk_s_key: bytes
    app_s_key: bytes

    @classmethod
    def derive(
        cls, app_key: bytes, dev_addr: int, join_nonce: int, net_id: int, dev_nonce: int
    ) -> Self:
        nonces = join_nonce.to_bytes(3, "little") + net_id.to_bytes(3, "little")
        nonces += struct.pack("<H7x", dev_nonce)
        nwk_s_key, app_s_key = (encrypt_blocks(app_key, tag + nonces) for tag in (b"\1", b"\2"))
        return cls(dev_addr, nwk_s_key, app_s_key)

    def data_mic(self, downlink: bool, f_cnt: int, message: bytes) -> bytes:
        return mic(self.nwk_s_key, self._block(0x49, downlink, f_cnt, len(message)) + message)

    def crypt(self, downlink: bool, f_cnt: int, f_port: int, payload: bytes) -> bytes:
        """Encrypt or decrypt an FRMPayload: the operation is its own inverse."""
        numbers = range(1, len(payload) // _BLOCK_BYTES + 2)
        blocks = b"".join(self._block(0x01, downlink, f_cnt, number) for number in numbers)
        stream = encrypt_blocks(self.app_s_key if f_port else self.nwk_s_key, blocks)
        mixed = int.from_bytes(payload) ^ int.from_bytes(stream[: len(payload)])
        return mixed.to_bytes(len(payload))

    def _block(self, tag: int, downlink: bool, f_cnt: int, last: int) -> bytes:
        return struct.pack("<B4xBIIxB", tag, downlink, self.dev_addr, f_cnt, last)
