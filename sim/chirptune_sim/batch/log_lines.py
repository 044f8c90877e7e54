"""A simulated log as the JSON Lines of ChirpStack v4's events."""

import base64
import json
from collections.abc import Iterator
from datetime import UTC, datetime

from chirptune.profiles.events import Uplink
from chirptune_sim.batch.log import Log


def log_lines(log: Log) -> Iterator[str]:
    for event in log.events():
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(event.time_s or 0, UTC).isoformat(),
            "deviceInfo": {"deviceName": event.device.name, "devEui": event.device.dev_eui},
        }
        line |= _uplink(event) if isinstance(event, Uplink) else _repeat(event.f_cnt)
        yield json.dumps(line, separators=(",", ":")) + "\n"


def _uplink(uplink: Uplink) -> dict[str, object]:
    lora = {"bandwidth": uplink.bandwidth_hz, "spreadingFactor": uplink.sf, "codeRate": "CR_4_5"}
    return {
        "devAddr": uplink.dev_addr,
        "adr": uplink.adr,
        "confirmed": uplink.confirmed,
        "dr": uplink.dr,
        "fCnt": uplink.f_cnt,
        "fPort": uplink.f_port,
        "data": base64.b64encode(bytes(uplink.payload_bytes)).decode(),
        "rxInfo": [
            {"gatewayId": one.gateway_id, "rssi": one.rssi_dbm, "snr": one.snr_db}
            for one in uplink.receptions
        ],
        "txInfo": {"frequency": uplink.frequency_hz, "modulation": {"lora": lora}},
        "regionConfigId": uplink.region_hint.lower().replace("-", "_"),
    }


def _repeat(f_cnt: int | None) -> dict[str, object]:
    return {
        "level": "WARNING",
        "code": "UPLINK_F_CNT_RETRANSMISSION",
        "context": {"f_cnt_up": str(f_cnt)},
    }
