"""Events in the shapes that ChirpStack publishes, and a publisher for them."""

import base64
import json
import random
from contextlib import contextmanager
from datetime import UTC, datetime

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from chirptune.chirpstack.events import decode_event
from chirptune.store.delivery import delivery_over_time
from tests.support.servers import wait_until
from tests.support.store import refresh_profiles

START_S = 1_750_000_200
PERIOD_S = 60
GATEWAY = "0016c001f1500812"


def eui(device):
    return f"a84041{device:010x}"


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def b64(hex_digits):
    return base64.b64encode(bytes.fromhex(hex_digits)).decode()


def topic(kind="up", device=1):
    return f"application/7/device/{eui(device)}/event/{kind}"


def v4_device(device=1):
    return {
        "tenantId": "6f1d7d5e-0b0e-4c53-9c4e-2f5a8d3b7a10",
        "tenantName": "City",
        "applicationId": "1b9c2f64-7a4d-4a0b-8a55-c3e1d2f40b77",
        "applicationName": "Water",
        "deviceProfileId": "9e8a7c36-5d21-4f8e-b6a3-70c4e5d9f1a2",
        "deviceProfileName": "Meter",
        "deviceName": f"meter-{device}",
        "devEui": eui(device),
        "deviceClassEnabled": "CLASS_A",
        "tags": {"site": "north"},
    }


def v4_up(device=1, f_cnt=1, time_s=None, snr=4.2, **changes):
    when = iso(START_S + PERIOD_S * f_cnt if time_s is None else time_s)
    reception = {"gatewayId": GATEWAY, "uplinkId": 4217, "nsTime": when, "rssi": -108, "snr": snr}
    lora = {"bandwidth": 125_000, "spreadingFactor": 9, "codeRate": "CR_4_5"}
    return {
        "deduplicationId": f"3c1f0a52-9d7e-4b6a-8f10-{f_cnt:012x}",
        "time": when,
        "deviceInfo": v4_device(device),
        "devAddr": "01ab23cd",
        "adr": True,
        "dr": 3,
        "fCnt": f_cnt,
        "fPort": 2,
        "confirmed": False,
        "data": b64("0102030405060708090a"),
        "rxInfo": [reception | {"location": {}, "context": "AAECAw==", "crcStatus": "CRC_OK"}],
        "txInfo": {"frequency": 868_100_000, "modulation": {"lora": lora}},
        "regionConfigId": "eu868",
    } | changes


def v4_join(device=1, time_s=START_S, dev_addr="01ab23cd"):
    return {"time": iso(time_s), "deviceInfo": v4_device(device), "devAddr": dev_addr}


def v4_repeat(device=1, f_cnt=1):
    return {
        "time": iso(START_S + PERIOD_S * f_cnt + 3),
        "deviceInfo": v4_device(device),
        "level": "WARNING",
        "code": "UPLINK_F_CNT_RETRANSMISSION",
        "context": {"f_cnt_up": str(f_cnt)},
    }


def v4_status(device=1):
    return {"time": iso(START_S), "deviceInfo": v4_device(device), "margin": 7, "batteryLevel": 80}


def v3_up(device=1, f_cnt=1, **changes):
    """In `json_v3`, which has no time, no DevAddr and no SF."""
    return {
        "applicationID": "7",
        "applicationName": "Water",
        "deviceName": f"meter-{device}",
        "devEUI": eui(device),
        "rxInfo": [{"gatewayID": GATEWAY, "rssi": -108, "loRaSNR": 4.2}],
        "txInfo": {"frequency": 868_100_000, "dr": 3},
        "adr": True,
        "fCnt": f_cnt,
        "fPort": 2,
        "data": b64("0102030405060708090a"),
    } | changes


def fleet(devices, uplinks, lost=()):
    """Uplinks in the order of time, with levels that vary."""
    draw = random.Random(1)
    return [
        v4_up(device, f_cnt, snr=round(draw.gauss(0, 2), 1))
        for f_cnt in range(uplinks)
        for device in range(devices)
        if f_cnt not in lost
    ]


def messages(documents, kind="up"):
    return [(topic(kind), json.dumps(document).encode()) for document in documents]


def decoded(documents):
    return [decode_event("", json.dumps(document).encode()) for document in documents]


def heard_and_missed(engine):
    """Of the whole fleet, after a refresh."""
    with engine.begin() as connection:
        refresh_profiles(connection)
        buckets = delivery_over_time(connection, 0)
    return sum(bucket.heard for bucket in buckets), sum(bucket.missed for bucket in buckets)


@contextmanager
def publisher(broker, prepare=lambda client: None, **options):
    """Gives `publish(messages)`, which returns once the broker has accepted them all."""
    client = Client(CallbackAPIVersion.VERSION2, **options)
    prepare(client)
    client.connect(broker.host, broker.port)
    client.loop_start()

    def publish(batch, qos=1, properties=None):
        sent = [
            client.publish(name, payload, qos, properties=properties) for name, payload in batch
        ]
        for message in sent:
            message.wait_for_publish(60)
            assert message.is_published()

    try:
        wait_until(client.is_connected, "the publisher to connect")
        yield publish
    finally:
        client.disconnect()
        client.loop_stop()
