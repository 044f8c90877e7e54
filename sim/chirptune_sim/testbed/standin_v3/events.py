"""The application server's events, as its `json` marshaler writes them: topic and payload."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from chirptune_sim.testbed.standin_v3.gateway import base64_text, rx_info_json, tx_info_json
from chirptune_sim.testbed.virtual.backhaul import HeardFrame
from chirptune_sim.testbed.virtual.frames import DataFrame

_APPLICATION_ID = "1"


@dataclass(frozen=True, slots=True)
class DeviceFields:
    dev_eui: str
    name: str
    tags: Mapping[str, str]


def join(device: DeviceFields, heard: HeardFrame, dev_addr: int) -> tuple[str, bytes]:
    return _event("join", device, heard, _radio(heard, dev_addr))


def up(
    device: DeviceFields, heard: HeardFrame, dev_addr: int, frame: DataFrame
) -> tuple[str, bytes]:
    fields = {
        "adr": frame.adr,
        "fCnt": frame.f_cnt,
        "fPort": frame.f_port or 0,
        "data": base64_text(frame.payload if frame.f_port else b""),
        "confirmedUplink": frame.confirmed,
    }
    return _event("up", device, heard, _radio(heard, dev_addr) | fields)


def repeat(device: DeviceFields, heard: HeardFrame, frame: DataFrame) -> tuple[str, bytes]:
    fields = {
        "type": "UPLINK_FCNT_RETRANSMISSION",
        "error": "frame-counter did not increment",
        "fCnt": frame.f_cnt,
    }
    return _event("error", device, heard, fields)


def _radio(heard: HeardFrame, dev_addr: int) -> dict[str, Any]:
    return {
        "devAddr": base64_text(dev_addr.to_bytes(4)),
        "rxInfo": [rx_info_json(heard, reception) for reception in heard.receptions],
        "txInfo": tx_info_json(heard),
        "dr": heard.dr,
    }


def _event(
    kind: str, device: DeviceFields, heard: HeardFrame, fields: dict[str, Any]
) -> tuple[str, bytes]:
    event = {
        "applicationID": _APPLICATION_ID,
        "deviceName": device.name,
        "devEUI": base64_text(bytes.fromhex(device.dev_eui)),
        "tags": dict(device.tags),
        "publishedAt": datetime.fromtimestamp(heard.time_s, UTC).isoformat(),
    }
    topic = f"application/{_APPLICATION_ID}/device/{device.dev_eui}/event/{kind}"
    return topic, json.dumps(event | fields).encode()
