"""ChirpStack v4's application events in JSON, field for field."""

import base64
import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from chirpstack_api import gw

from chirptune_sim.testbed.standin_v4.registry import DeviceRecord, Registry
from chirptune_sim.testbed.virtual.frames import DataFrame

Publish = Callable[[str, bytes], None]


@dataclass(frozen=True, slots=True)
class UplinkSet:
    """One transmission after deduplication."""

    region_config_id: str
    phy: bytes
    tx_info: gw.UplinkTxInfo
    rx_info: list[gw.UplinkRxInfo]
    time_s: float
    deduplication_id: str = field(default_factory=lambda: str(uuid.uuid4()))

    def radio_json(self) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """`rxInfo` and `txInfo`."""
        lora = self.tx_info.modulation.lora
        modulation = {
            "bandwidth": lora.bandwidth,
            "spreadingFactor": lora.spreading_factor,
            "codeRate": gw.CodeRate.Name(lora.code_rate),
        }
        tx_info = {"frequency": self.tx_info.frequency, "modulation": {"lora": modulation}}
        return [self._rx_json(each) for each in self.rx_info], tx_info

    def _rx_json(self, rx_info: gw.UplinkRxInfo) -> dict[str, Any]:
        fields = {
            "gatewayId": rx_info.gateway_id,
            "uplinkId": rx_info.uplink_id,
            "nsTime": _timestamp(self.time_s),
            "rssi": rx_info.rssi,
            "snr": rx_info.snr,
            "location": {},
            "context": base64.b64encode(rx_info.context).decode(),
            "crcStatus": gw.CRCStatus.Name(rx_info.crc_status),
        }
        return {name: value for name, value in fields.items() if value != 0}


def _timestamp(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat()


@dataclass(frozen=True)
class Events:
    registry: Registry
    publish: Publish

    def join(self, record: DeviceRecord, uplink: UplinkSet, dev_addr: int) -> None:
        fields = {"devAddr": f"{dev_addr:08x}", "regionConfigId": uplink.region_config_id}
        self._emit("join", record, uplink.time_s, fields, uplink.deduplication_id)

    def up(
        self, record: DeviceRecord, uplink: UplinkSet, frame: DataFrame, dev_addr: int, dr: int
    ) -> None:
        rx_info, tx_info = uplink.radio_json()
        fields = {
            "devAddr": f"{dev_addr:08x}",
            "adr": frame.adr,
            "dr": dr,
            "fCnt": frame.f_cnt,
            "fPort": frame.f_port or 0,
            "confirmed": frame.confirmed,
            "data": base64.b64encode(frame.payload if frame.f_port else b"").decode(),
            "rxInfo": rx_info,
            "txInfo": tx_info,
            "regionConfigId": uplink.region_config_id,
        }
        self._emit("up", record, uplink.time_s, fields, uplink.deduplication_id)

    def old_f_cnt(self, record: DeviceRecord, uplink: UplinkSet, f_cnt: int, repeat: bool) -> None:
        code, description = (
            (
                "UPLINK_F_CNT_RETRANSMISSION",
                "Uplink was flagged as re-transmission / frame-counter did not increment",
            )
            if repeat
            else ("UPLINK_F_CNT_RESET", "Frame-counter reset or rollover detected")
        )
        context = {"deduplication_id": uplink.deduplication_id, "f_cnt_up": str(f_cnt)}
        fields = {"level": "WARNING", "code": code, "description": description, "context": context}
        self._emit("log", record, uplink.time_s, fields)

    def _emit(
        self,
        kind: str,
        record: DeviceRecord,
        time_s: float,
        fields: dict[str, Any],
        deduplication_id: str | None = None,
    ) -> None:
        device, profile = record.device, self.registry.profile_of(record)
        application = self.registry.application_of(record)
        event: dict[str, Any] = {"deduplicationId": deduplication_id} if deduplication_id else {}
        event["time"] = _timestamp(time_s)
        event["deviceInfo"] = {
            "tenantId": application.tenant_id,
            "tenantName": self.registry.tenants[application.tenant_id].name,
            "applicationId": application.id,
            "applicationName": application.name,
            "deviceProfileId": profile.id,
            "deviceProfileName": profile.name,
            "deviceName": device.name,
            "devEui": device.dev_eui,
            "deviceClassEnabled": "CLASS_A",
            "tags": {**application.tags, **profile.tags, **device.tags},
        }
        self.publish(
            f"application/{application.id}/device/{device.dev_eui}/event/{kind}",
            json.dumps(event | fields, separators=(",", ":"), ensure_ascii=False).encode(),
        )
