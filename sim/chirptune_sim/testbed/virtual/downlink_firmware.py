"""Firmware that speaks chirptune's application downlink, as the C handler in deploy/device does."""

from dataclasses import dataclass

from chirptune.chirpstack.downlink.message import (
    ANSWER,
    FREQUENCY_BYTES,
    HEADER,
    MAX_CHANNELS,
    NOT_UNDERSTOOD,
    VERSION,
)
from chirptune.radio.mac import CHANNELS_PER_MASK, LinkAdrAns
from chirptune_sim.testbed.virtual.commands import unpack_frequency
from chirptune_sim.testbed.virtual.firmware import Firmware
from chirptune_sim.testbed.virtual.mac_layer import MacLayer

QUIET_UPLINKS = 32
LINK_CHECKS = 8

_MOST_NB_TRANS = 15


@dataclass(frozen=True, slots=True)
class _Pin:
    indices: frozenset[int]
    network_indices: frozenset[int]
    """What was on before."""


class DownlinkFirmware(Firmware):
    def __init__(self, f_port: int) -> None:
        self._f_port = f_port
        self._pin: _Pin | None = None
        self._quiet_uplinks = 0
        self._answer = b""

    def on_join(self, mac: MacLayer) -> None:
        self._pin, self._quiet_uplinks, self._answer = None, 0, b""

    def on_downlink(self, mac: MacLayer, f_port: int | None, payload: bytes) -> None:
        self._quiet_uplinks = 0
        if f_port != self._f_port or len(payload) < HEADER.size:
            return
        self._yield_to_network(mac)
        version, token = HEADER.unpack_from(payload)
        body = payload[HEADER.size :]
        understood = version == VERSION and _is_well_formed(body)
        status = self._apply(mac, body).to_bytes()[1] if understood else NOT_UNDERSTOOD
        self._answer = ANSWER.pack(VERSION, token, status)

    def on_uplink(self, mac: MacLayer) -> tuple[int, bytes] | None:
        self._yield_to_network(mac)
        if self._pin is not None:
            self._quiet_uplinks += 1
            if self._quiet_uplinks > QUIET_UPLINKS + LINK_CHECKS:
                mac.channels.enabled, self._pin = set(self._pin.network_indices), None
            elif self._quiet_uplinks > QUIET_UPLINKS:
                mac.link_check_wanted = True
        answer, self._answer = self._answer, b""
        return (self._f_port, answer) if answer else None

    def _apply(self, mac: MacLayer, body: bytes) -> LinkAdrAns:
        dr, tx_power_index = divmod(body[0], 16)
        starts = range(2, len(body), FREQUENCY_BYTES)
        channels_hz = [unpack_frequency(body[start : start + FREQUENCY_BYTES]) for start in starts]
        network = self._pin.network_indices if self._pin else frozenset(mac.channels.enabled)
        indices = network.intersection(mac.channels.indices(channels_hz))
        answer = LinkAdrAns(
            not channels_hz or len(indices) == len(channels_hz) >= mac.region.min_channels,
            mac.supports_dr(dr),
            mac.supports_tx_power(tx_power_index),
        )
        if answer.accepted:
            mac.dr, mac.tx_power_index, mac.nb_trans = dr, tx_power_index, body[1]
            mac.channels.enabled = set(indices or network)
            self._pin = _Pin(indices, network) if indices else None
        return answer

    def _yield_to_network(self, mac: MacLayer) -> None:
        """Once the network has touched the mask, the pin is over."""
        pin, enabled = self._pin, mac.channels.enabled
        if pin is None or enabled == pin.indices:
            return
        self._pin = None
        if enabled >= pin.indices:
            taken = pin.network_indices - pin.indices
            # Only a LinkADRReq turns a default channel on, and it has the last say on its bank.
            back = taken & enabled & mac.channels.default_indices
            rewritten = {index // CHANNELS_PER_MASK for index in back}
            enabled.update(index for index in taken if index // CHANNELS_PER_MASK not in rewritten)


def _is_well_formed(body: bytes) -> bool:
    count, rest = divmod(len(body) - 2, FREQUENCY_BYTES)
    return 0 <= count <= MAX_CHANNELS and rest == 0 and 1 <= body[1] <= _MOST_NB_TRANS
