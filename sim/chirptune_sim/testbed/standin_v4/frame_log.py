"""A device's frames as `InternalService.StreamDeviceFrames` shows them."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from chirpstack_api import api

from chirptune.radio.mac import CHANNELS_PER_MASK, LinkAdrAns, LinkAdrReq
from chirptune_sim.testbed.virtual.commands import Cid, NewChannelReq, split_commands
from chirptune_sim.testbed.virtual.crypto import MIC_BYTES
from chirptune_sim.testbed.virtual.frames import DataFrame, JoinRequest, dev_addr_of, f_type_of


@dataclass(frozen=True, slots=True)
class LoggedFrame:
    serial: int
    time_s: float
    phy: bytes
    frame: DataFrame | None
    """None for the frames of a join."""
    radio_json: Callable[[], dict[str, Any]]
    """Called only if the log is read, which for most frames it never is."""
    gateway_id: str | None = None
    """Of a downlink."""

    def to_item(self, dev_eui: str) -> api.LogItem:
        f_type = f_type_of(self.phy).name.title().replace("_", "")
        phy_payload = {
            "mhdr": {"f_type": f_type, "major": "LoRaWANR1"},
            "mic": list(self.phy[-MIC_BYTES:]),
            "payload": _data_json(self.phy, self.frame) if self.frame else _join_json(self.phy),
        }
        item = api.LogItem(
            id=f"{int(self.time_s * 1000)}-{self.serial}",
            description=f_type,
            body=json.dumps({"phy_payload": phy_payload, **self.radio_json()}),
            properties={
                "DevEUI": dev_eui,
                "DevAddr": f"{dev_addr_of(self.phy):08x}" if self.frame else "",
                **({"Gateway ID": self.gateway_id} if self.gateway_id else {}),
            },
        )
        item.time.FromMicroseconds(round(self.time_s * 1e6))
        return item


def _join_json(phy: bytes) -> object:
    request = JoinRequest.read(phy)
    if request is None:
        return phy[1:-MIC_BYTES].hex()
    join_eui = f"{request.join_eui:016x}"
    return {"dev_eui": request.dev_eui, "dev_nonce": request.dev_nonce, "join_eui": join_eui}


def _data_json(phy: bytes, frame: DataFrame) -> dict[str, Any]:
    downlink = frame.f_type.is_downlink
    describe = _request_json if downlink else _answer_json
    commands = list(map(describe, split_commands(frame.mac_commands, downlink=downlink)))
    # An application's downlink is logged as it was sent: encrypted.
    payload = phy[-MIC_BYTES - len(frame.payload) : -MIC_BYTES] if downlink else frame.payload
    return {
        "f_port": frame.f_port,
        "fhdr": {
            "devaddr": f"{dev_addr_of(phy):08x}",
            "f_cnt": frame.f_cnt & 0xFFFF,
            "f_ctrl": {
                "ack": frame.ack,
                "adr": frame.adr,
                "adr_ack_req": frame.adr_ack_req,
                # One bit, which means the first in an uplink and the second in a downlink.
                "class_b": frame.f_pending,
                "f_pending": frame.f_pending,
                "f_opts_len": len(frame.f_opts),
            },
            "f_opts": commands if frame.f_opts else [],
        },
        "frm_payload": commands if frame.f_port == 0 else payload.hex() or None,
    }


def _request_json(command: bytes) -> object:
    if command[0] == Cid.LINK_ADR:
        request = LinkAdrReq.from_bytes(command)
        fields = {
            "ch_mask": [bool(request.ch_mask >> bit & 1) for bit in range(CHANNELS_PER_MASK)],
            "dr": request.dr,
            "redundancy": {"ch_mask_cntl": request.ch_mask_cntl, "nb_rep": request.nb_trans},
            "tx_power": request.tx_power_index,
        }
        return {"LinkADRReq": fields}
    if command[0] == Cid.NEW_CHANNEL:
        new = NewChannelReq.from_bytes(command)
        dr_range = {"max_dr": new.max_dr, "min_dr": new.min_dr}
        return {"NewChannelReq": {"ch_index": new.ch_index, "freq": new.frequency_hz, **dr_range}}
    if command[0] == Cid.LINK_CHECK:
        return {"LinkCheckAns": {"gw_cnt": command[2], "margin": command[1]}}
    return "DevStatusReq"


def _answer_json(command: bytes) -> object:
    if command[0] == Cid.LINK_ADR:
        answer = LinkAdrAns.from_bytes(command)
        names = ("ch_mask_ack", "dr_ack", "tx_power_ack")
        return {"LinkADRAns": {name: getattr(answer, name) for name in names}}
    if command[0] == Cid.NEW_CHANNEL:
        status = {"channel_freq_ok": bool(command[1] & 1), "dr_range_ok": bool(command[1] & 2)}
        return {"NewChannelAns": status}
    if command[0] == Cid.LINK_CHECK:
        return "LinkCheckReq"
    return {"DevStatusAns": {"battery": command[1], "margin": command[2]}}
