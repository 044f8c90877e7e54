"""Every encoding gives the same event, and no value poisons one."""

import json
import struct
from dataclasses import asdict, replace

import pytest
from chirpstack_api import integration
from google.protobuf.json_format import ParseDict
from hypothesis import given, settings
from hypothesis import strategies as st

from chirptune.chirpstack.events import BadEventError, decode_event
from chirptune.profiles.event_format import pack_event, unpack_event
from chirptune.profiles.events import DeviceInfo, Join, Reception, Repeat, Uplink, UplinkKind
from chirptune.profiles.learn import learn_profile
from tests.support.samples import (
    GATEWAY,
    START_S,
    b64,
    eui,
    iso,
    topic,
    v3_up,
    v4_device,
    v4_join,
    v4_repeat,
    v4_status,
    v4_up,
)

V4_DEVICE = DeviceInfo(
    dev_eui=eui(1),
    name="meter-1",
    tenant_id=v4_device()["tenantId"],
    tenant_name="City",
    application_id=v4_device()["applicationId"],
    application_name="Water",
    device_profile_id=v4_device()["deviceProfileId"],
    device_profile_name="Meter",
    tags={"site": "north"},
)
V4_UPLINK = Uplink(
    device=V4_DEVICE,
    time_s=START_S + 60,
    f_cnt=1,
    dr=3,
    frequency_hz=868_100_000,
    payload_bytes=10,
    receptions=(Reception(GATEWAY, -108, 4.2),),
    dev_addr="01ab23cd",
    sf=9,
    bandwidth_hz=125_000,
    region_hint="eu868",
    f_port=2,
    region_config_id="eu868",
)
V3_DEVICE = DeviceInfo(eui(1), "meter-1", application_id="7", application_name="Water")
V3_UPLINK = replace(V4_UPLINK, device=V3_DEVICE, region_hint="", region_config_id="")
V3_PROTOBUF_JSON = v3_up(
    devEUI=b64(eui(1)),
    devAddr=b64("01ab23cd"),
    dr=3,
    publishedAt=iso(START_S + 60).replace("+00:00", ".000000001Z"),
    rxInfo=[{"gatewayID": b64(GATEWAY), "time": None, "rssi": -108, "loRaSNR": 4.2}],
    txInfo={
        "frequency": 868_100_000,
        "modulation": "LORA",
        "loRaModulationInfo": {"bandwidth": 125, "spreadingFactor": 9},
    },
)
V4_MESSAGES = {
    "up": integration.UplinkEvent,
    "join": integration.JoinEvent,
    "log": integration.LogEvent,
}


def as_json(document, kind="up", **options):
    return decode_event(topic(kind), json.dumps(document).encode(), **options)


def as_protobuf(document, kind="up", **options):
    payload = ParseDict(document, V4_MESSAGES[kind]()).SerializeToString()
    return decode_event(topic(kind), payload, **options)


def with_no_topic(document, kind="up", **options):
    return decode_event("", json.dumps(document).encode(), **options)


@pytest.fixture(params=[as_json, as_protobuf, with_no_topic])
def decode(request):
    return request.param


def heard(**changes):
    return {"gatewayId": GATEWAY, "rssi": -108, "snr": 4.2} | changes


def test_v4_events(decode):
    assert decode(v4_up()) == V4_UPLINK
    assert decode(v4_join(), "join") == Join(V4_DEVICE, START_S, "01ab23cd")
    assert decode(v4_repeat(), "log") == Repeat(V4_DEVICE, START_S + 63, 1)
    assert decode(v4_repeat() | {"code": "UPLINK_CODEC"}, "log") is None


@pytest.mark.parametrize("decode", [as_json, with_no_topic])
def test_v3_json_events(decode):
    bare = replace(V3_UPLINK, time_s=None, dev_addr="", sf=None, bandwidth_hz=None)
    assert decode(v3_up(), "rx") == bare
    assert decode(V3_PROTOBUF_JSON) == V3_UPLINK
    device = {key: v3_up()[key] for key in list(v3_up())[:4]}
    join = device | {"devAddr": "01ab23cd", "txInfo": v3_up()["txInfo"], "rxInfo": []}
    assert decode(join, "join") == Join(V3_DEVICE, None, "01ab23cd")
    error = device | {"type": "UPLINK_FCNT_RETRANSMISSION", "fCnt": 9}
    assert decode(error, "error") == Repeat(V3_DEVICE, None, 9)


def wire(*fields):
    """Protobuf by hand, so that the field numbers in proto/ are checked and not assumed."""

    def varint(number):
        return (
            bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)
        )

    encoded = b""
    for number, value in fields:
        if isinstance(value, float):
            encoded += varint(number << 3 | 1) + struct.pack("<d", value)
        elif isinstance(value, int):
            encoded += varint(number << 3) + varint(value % 2**64)
        else:
            encoded += varint(number << 3 | 2) + varint(len(value)) + value
    return encoded


def test_v3_protobuf_events():
    device = (1, 7), (2, b"Water"), (3, b"meter-1"), (4, bytes.fromhex(eui(1)))
    dev_addr, time = bytes.fromhex("01ab23cd"), wire((1, START_S + 60))
    rx_info = wire((1, bytes.fromhex(GATEWAY)), (5, -108), (6, 4.2))
    tx_info = wire((1, 868_100_000), (3, wire((1, 125), (2, 9))))
    frame = (7, 1), (8, 3), (9, 1), (10, 2), (11, bytes(10)), (15, dev_addr), (16, time)
    assert decode_event(topic(), wire(*device, (5, rx_info), (6, tx_info), *frame)) == V3_UPLINK
    join = wire(*device, (5, dev_addr), (10, time))
    assert decode_event(topic("join"), join) == Join(V3_DEVICE, START_S + 60, "01ab23cd")
    error = wire(*device, (5, 8), (7, 9), (9, time))
    assert decode_event(topic("error"), error) == Repeat(V3_DEVICE, START_S + 60, 9)
    assert decode_event(topic("error"), wire(*device, (5, 6))).counter_reset
    assert decode_event(topic(), wire(*device, (6, tx_info), *frame, (14, 1))).confirmed


def test_other_types_are_ignored():
    for name in (topic("status"), topic("txack"), "application/7/device/00/command/down"):
        assert decode_event(name, b"anything") is None
    assert decode_event(f"eu868/gateway/{GATEWAY}/event/up", b"anything") is None
    txack = {"deviceInfo": v4_device(), "gatewayId": GATEWAY, "txInfo": {"frequency": 869_525_000}}
    assert with_no_topic(txack) is None
    assert with_no_topic(v4_status()) is None


def test_absent_and_null_values_are_zero(decode):
    sparse = {key: v4_up()[key] for key in ("deviceInfo", "txInfo")}
    uplink = decode(sparse | {"dr": None, "rxInfo": [{"gatewayId": GATEWAY, "rssi": -117}]})
    assert (uplink.dr, uplink.f_cnt, uplink.adr, uplink.payload_bytes) == (0, 0, False, 0)
    assert uplink.receptions == (Reception(GATEWAY, -117, 0),)
    assert decode(sparse).receptions == ()


@pytest.mark.parametrize(
    "text", [eui(1).upper(), b64(eui(1)), "a8:40:41:00:00:00:00:01", "0xA840410000000001"]
)
def test_a_dev_eui_in_any_style(text):
    assert as_json(v3_up(devEUI=text)).device.dev_eui == eui(1)


def test_the_payload_is_kept_only_on_the_control_port(decode):
    assert decode(v4_up(), control_f_port=2).control_payload == bytes(range(1, 11))
    assert decode(v4_up(), control_f_port=199).control_payload == b""


def test_data_is_hex_only_in_an_archived_event():
    archived = as_json(v3_up(data="50270c04", _timestamp=1_687_511_428_500))
    assert (archived.payload_bytes, archived.time_s) == (4, 1_687_511_428.5)
    assert as_json(v3_up(data="50270c04")).payload_bytes == 6


def test_how_an_uplink_travelled(decode):
    def carriage(modulation):
        return decode(v4_up(txInfo={"frequency": 868_800_000, "modulation": modulation})).carriage

    assert carriage({"fsk": {"datarate": 50_000}}) is UplinkKind.FSK
    assert carriage({"lrFhss": {}}) is UplinkKind.LR_FHSS
    assert decode(v4_up(relayRxInfo={"devEui": eui(2)})).carriage is UplinkKind.RELAYED


def test_a_wrong_gateway_clock_is_ignored(decode):
    wrong = iso(START_S - 86_400)
    reception = heard(gwTime=wrong, nsTime=iso(START_S))
    assert decode(v4_up(time=wrong, rxInfo=[reception])).time_s == START_S
    assert decode(v4_up(time="1980-01-06T00:00:09Z", rxInfo=[heard()])).time_s is None
    assert decode(v4_up(time="9999-01-01T00:00:00Z", rxInfo=[heard()])).time_s is None


def test_log_events_can_be_matched_up_despite_a_wrong_gateway_clock(decode):
    reception = heard(nsTime=iso(START_S))
    assert decode(v4_up(time=iso(START_S - 3600), rxInfo=[reception])).clock_offset_s == -3600


def test_repeats_before_4_16_have_no_counter_but_are_told_apart(decode):
    one, other = (
        decode(v4_repeat() | {"context": {"deduplication_id": name}}, "log") for name in "ab"
    )
    assert (one.f_cnt, other.f_cnt) == (None, None)
    assert one.copy_id != other.copy_id


def test_a_rejected_counter_and_a_confirmed_uplink_are_marked(decode):
    assert decode(v4_repeat() | {"code": "UPLINK_F_CNT_RESET"}, "log").counter_reset
    assert decode(v4_up(confirmed=True)).confirmed


def test_each_mesh_relay_is_a_gateway_of_its_own(decode):
    relayed = [heard(metadata={"relay_id": relay_id}) for relay_id in ("0a0b0c0d", "01020304")]
    receptions = decode(v4_up(rxInfo=[heard(), *relayed])).receptions
    assert {each.gateway_id for each in receptions} == {GATEWAY, "relay-0a0b0c0d", "relay-01020304"}


def test_a_gateway_listed_twice_counts_once_at_its_best(decode):
    uplink = decode(v4_up(rxInfo=[heard(snr=-3), heard(gatewayId=GATEWAY.upper()), heard(snr=1)]))
    assert uplink.receptions == V4_UPLINK.receptions


def test_only_the_best_32_gateways_are_kept():
    uplink = as_json(v4_up(rxInfo=[heard(gatewayId=eui(n), snr=n / 4) for n in range(40)]))
    assert [reception.gateway_id for reception in uplink.receptions] == [*map(eui, range(8, 40))]


@pytest.mark.parametrize(
    "level", [{"snr": "NaN"}, {"snr": "-Infinity"}, {"snr": 300}, {"rssi": 50}, {"rssi": -999}]
)
def test_an_absurd_level_is_no_sample_but_the_uplink_counts(decode, level):
    uplink = decode(v4_up(rxInfo=[heard(gatewayId=eui(9), **level), heard()]))
    assert uplink == V4_UPLINK


def test_a_bare_nan_and_unsafe_characters_pass():
    device = v4_device() | {"deviceName": "a\x00\ud800\x1b" + "z" * 500}
    uplink = as_json(v4_up(deviceInfo=device, rxInfo=[heard(snr=float("nan"))]))
    assert uplink.device.name == "a\ufffd\ufffd\ufffd" + "z" * 196
    assert uplink.receptions == ()


def nested(levels):
    return json.dumps(v4_up(object="X")).replace('"X"', "[" * levels + "]" * levels).encode()


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "empty"),
        (b'{"fCnt": 1', "invalid JSON"),
        (b"\xff\xfe\xfd", "neither JSON nor protobuf"),
        (b"{}", "no DevEUI"),
        (v3_up(devEUI="abc"), "invalid DevEUI"),
        (v4_up(fCnt="many"), "field of the wrong type"),
        (v4_up(fCnt=2**32), "value out of range"),
        (v4_up(dr=16), "value out of range"),
        (v4_up(data=b64("00" * 256)), "value out of range"),
        (v4_up(txInfo=None), "no frequency"),
        (v4_up(object="x" * 262_144), "larger than 256 KiB"),
        (nested(64), "nested deeper than 64 levels"),
        (nested(100_000), "nested deeper than 64 levels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_event_names_its_cause(payload, cause):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    with pytest.raises(BadEventError) as caught:
        decode_event(topic(), payload)
    assert caught.value.cause == cause


def test_nesting_up_to_the_limit_and_brackets_in_text_pass():
    assert decode_event(topic(), nested(63)) == V4_UPLINK
    assert as_json(v4_up(object='"[{' * 200)) == V4_UPLINK


def is_refused_or_harmless(name, payload):
    try:
        event = decode_event(name, payload)
    except BadEventError:
        return
    if event is not None:
        assert unpack_event(pack_event(event)) == event
        profile = learn_profile([event, V4_UPLINK])
        json.dumps(asdict(profile), allow_nan=False, ensure_ascii=False).encode()
        assert "\x00" not in event.device.name


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)
SHAPES = [v4_up(), v4_join(), v4_repeat(), v3_up(_timestamp=1), V3_PROTOBUF_JSON]


@settings(max_examples=250)
@given(st.sampled_from(SHAPES), st.sampled_from(["", topic()]), st.randoms(), ANY_JSON)
def test_any_value_in_any_field_is_refused_or_harmless(shape, name, draw, value):
    document = inner = json.loads(json.dumps(shape))
    while True:
        key = draw.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
        if not (inner[key] and isinstance(inner[key], dict | list)) or draw.random() < 0.2:
            break
        inner = inner[key]
    inner[key] = value
    is_refused_or_harmless(name, json.dumps(document).encode())


@settings(max_examples=300)
@given(st.booleans(), st.integers(0, 700), st.integers(0, 3), st.binary(max_size=3))
def test_damaged_bytes_are_refused_or_harmless(in_json, start, length, patch):
    protobuf = ParseDict(v4_up(), integration.UplinkEvent()).SerializeToString()
    payload = json.dumps(v4_up()).encode() if in_json else protobuf
    start %= len(payload)
    is_refused_or_harmless(topic(), payload[:start] + patch + payload[start + length :])
