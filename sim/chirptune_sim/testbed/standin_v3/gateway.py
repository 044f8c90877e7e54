"""ChirpStack v3's gateway topics and JSON messages, from the gateway's side."""

import json
from base64 import b64decode, b64encode
from typing import Any

from chirptune.profiles.events import Reception
from chirptune.radio.airtime import BANDWIDTH_HZ
from chirptune_sim.testbed.virtual.backhaul import Downlink, HeardFrame, ReceiveWindow, TxStatus

_UUID_BYTES = 16


def base64_text(data: bytes) -> str:
    return b64encode(data).decode()


def tx_info_json(heard: HeardFrame) -> dict[str, Any]:
    lora = {"bandwidth": BANDWIDTH_HZ // 1000, "spreadingFactor": heard.sf, "codeRate": "4/5"}
    return {"frequency": heard.frequency_hz, "modulation": "LORA", "loRaModulationInfo": lora}


def rx_info_json(heard: HeardFrame, reception: Reception) -> dict[str, Any]:
    return {
        "gatewayID": base64_text(bytes.fromhex(reception.gateway_id)),
        "rssi": round(reception.rssi_dbm),
        "loRaSNR": reception.snr_db,
        "context": base64_text(heard.context),
        "crcStatus": "CRC_OK",
    }


class GatewayV3:
    """The network server answers a gateway in the encoding that it last heard from it."""

    downlink_topics = "gateway/+/command/down"

    def uplink_messages(self, heard: HeardFrame) -> list[tuple[str, bytes]]:
        frame = {"phyPayload": base64_text(heard.phy), "txInfo": tx_info_json(heard)}
        return [
            _message(each.gateway_id, "up", frame | {"rxInfo": rx_info_json(heard, each)})
            for each in heard.receptions
        ]

    def read_downlink(self, payload: bytes) -> Downlink:
        frame = json.loads(payload)
        return Downlink(
            b64decode(frame["gatewayID"]).hex(),
            b64decode(frame["items"][0]["txInfo"]["context"]),
            tuple(map(_window, frame["items"])),
            int.from_bytes(b64decode(frame["downlinkID"])),
        )

    def ack_message(self, downlink: Downlink, statuses: list[TxStatus]) -> tuple[str, bytes]:
        ack = {
            "gatewayID": base64_text(bytes.fromhex(downlink.gateway_id)),
            "downlinkID": base64_text(downlink.downlink_id.to_bytes(_UUID_BYTES)),
            "items": [{"status": status.name} for status in statuses],
        }
        return _message(downlink.gateway_id, "ack", ack)


def _window(item: dict[str, Any]) -> ReceiveWindow:
    lora = item["txInfo"]["loRaModulationInfo"]
    return ReceiveWindow(
        b64decode(item["phyPayload"]),
        float(item["txInfo"]["delayTimingInfo"]["delay"].removesuffix("s")),
        lora["spreadingFactor"],
        lora["bandwidth"] * 1000,
    )


def _message(gateway_id: str, event: str, fields: dict[str, Any]) -> tuple[str, bytes]:
    return f"gateway/{gateway_id}/event/{event}", json.dumps(fields).encode()
