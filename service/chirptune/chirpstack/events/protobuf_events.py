"""Events from v4's and v3's protobuf."""

from typing import Any

from chirpstack_api import integration as v4
from google.protobuf.message import DecodeError

from chirptune.chirpstack.events import checks
from chirptune.chirpstack.events.checks import BadEventError
from chirptune.chirpstack.events.kinds import Kind
from chirptune.chirpstack.generated import v3_events_pb2 as v3
from chirptune.profiles.events import DeviceInfo, Event, Join, Repeat, Uplink, UplinkKind

# Field 1 is a number in every v3 event, and in none of v4's.
_V3_FIRST_BYTE = b"\x08"
_V4_CARRIAGES = {"fsk": UplinkKind.FSK, "lr_fhss": UplinkKind.LR_FHSS}
_V3_UPLINK_KINDS: dict[int, UplinkKind] = {
    v3.TxInfo.FSK: UplinkKind.FSK,
    v3.TxInfo.LR_FHSS: UplinkKind.LR_FHSS,
}


def event_from_protobuf(payload: bytes, kind: Kind, control_f_port: int | None) -> Event | None:
    decode = _v3_event if payload.startswith(_V3_FIRST_BYTE) else _v4_event
    try:
        event = decode(payload, kind)
    except (DecodeError, UnicodeError):
        raise BadEventError("neither JSON nor protobuf") from None
    if not isinstance(event, Uplink):
        return event
    if event.f_port != control_f_port:
        event.control_payload = b""
    return checks.checked_uplink(event)


def _v4_event(payload: bytes, kind: Kind) -> Event | None:
    if kind is Kind.UPLINK:
        return _v4_uplink(v4.UplinkEvent.FromString(payload))
    if kind is Kind.JOIN:
        join = v4.JoinEvent.FromString(payload)
        device = checks.v4_device_info(join.device_info)
        return Join(device, _time_s(join.time), checks.hex_id(join.dev_addr, 4))
    log = v4.LogEvent.FromString(payload)
    counter_reset = log.code == v4.UPLINK_F_CNT_RESET
    if not counter_reset and log.code != v4.UPLINK_F_CNT_RETRANSMISSION:
        return None
    device = checks.v4_device_info(log.device_info)
    return checks.v4_repeat(device, _time_s(log.time), log.context, counter_reset)


def _v4_uplink(up: v4.UplinkEvent) -> Uplink:
    modulation = up.tx_info.modulation
    carriage = _V4_CARRIAGES.get(modulation.WhichOneof("parameters"), UplinkKind.LORA)
    keys = ("region_common_name", "region_config_id")
    region_names = (rx.metadata.get(key) for rx in up.rx_info for key in keys)
    config_ids = (rx.metadata.get("region_config_id") for rx in up.rx_info)
    server_time_s = checks.median_time_s(_time_s(rx.ns_time) for rx in up.rx_info)
    event_time_s = _time_s(up.time)
    reports = (
        (checks.receiver_id(rx.gateway_id, rx.metadata.get("relay_id")), float(rx.rssi), rx.snr)
        for rx in up.rx_info
    )
    return Uplink(
        device=checks.v4_device_info(up.device_info),
        time_s=server_time_s or event_time_s,
        f_cnt=up.f_cnt,
        dr=up.dr,
        frequency_hz=up.tx_info.frequency,
        payload_bytes=len(up.data),
        receptions=checks.receptions(reports),
        adr=up.adr,
        dev_addr=checks.hex_id(up.dev_addr, 4),
        sf=modulation.lora.spreading_factor or None,
        bandwidth_hz=modulation.lora.bandwidth or None,
        carriage=UplinkKind.RELAYED if up.HasField("relay_rx_info") else carriage,
        region_hint=checks.safe_text(next(filter(None, region_names), up.region_config_id)),
        f_port=up.f_port,
        control_payload=up.data,
        confirmed=up.confirmed,
        region_config_id=checks.safe_text(
            up.region_config_id or next(filter(None, config_ids), "")
        ),
        clock_offset_s=checks.clock_offset_s(event_time_s, server_time_s),
    )


def _v3_event(payload: bytes, kind: Kind) -> Event | None:
    if kind is Kind.UPLINK:
        return _v3_uplink(v3.UplinkEvent.FromString(payload))
    if kind is Kind.JOIN:
        join = v3.JoinEvent.FromString(payload)
        dev_addr = checks.hex_id(join.dev_addr.hex(), 4)
        return Join(_v3_device(join), _time_s(join.published_at), dev_addr)
    error = v3.ErrorEvent.FromString(payload)
    counter_reset = error.type == v3.ErrorEvent.UPLINK_FCNT_RESET
    if not counter_reset and error.type != v3.ErrorEvent.UPLINK_FCNT_RETRANSMISSION:
        return None
    return Repeat(_v3_device(error), _time_s(error.published_at), error.f_cnt, counter_reset)


def _v3_uplink(up: v3.UplinkEvent) -> Uplink:
    reports = ((rx.gateway_id.hex(), float(rx.rssi), rx.lora_snr) for rx in up.rx_info)
    return Uplink(
        device=_v3_device(up, up.device_profile_id, up.device_profile_name),
        time_s=_time_s(up.published_at),
        f_cnt=up.f_cnt,
        dr=up.dr,
        frequency_hz=up.tx_info.frequency,
        payload_bytes=len(up.data),
        receptions=checks.receptions(reports),
        adr=up.adr,
        dev_addr=checks.hex_id(up.dev_addr.hex(), 4),
        sf=up.tx_info.lora.spreading_factor or None,
        bandwidth_hz=up.tx_info.lora.bandwidth_khz * 1000 or None,
        carriage=_V3_UPLINK_KINDS.get(up.tx_info.modulation, UplinkKind.LORA),
        f_port=up.f_port,
        control_payload=up.data,
        confirmed=up.confirmed_uplink,
    )


def _v3_device(
    event: v3.UplinkEvent | v3.JoinEvent | v3.ErrorEvent, profile_id: str = "", profile: str = ""
) -> DeviceInfo:
    application = (str(event.application_id), event.application_name)
    names = (event.device_name, None, None, *application, profile_id, profile)
    return checks.device_info(event.dev_eui.hex(), *names, tags=event.tags)


def _time_s(time: Any) -> float | None:
    # Whole microseconds, as from JSON.
    return checks.plausible_time_s((time.seconds * 1_000_000 + time.nanos // 1000) / 1_000_000)
