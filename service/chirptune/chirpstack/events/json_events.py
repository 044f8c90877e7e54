"""Events from v4's JSON, and from v3's `json_v3` and protobuf JSON."""

import base64
from datetime import UTC, datetime

from chirptune.chirpstack.events import checks
from chirptune.chirpstack.events.checks import BadEventError
from chirptune.chirpstack.events.json_schema import (
    JsonEvent,
    Lora,
    Modulation,
    RxInfo,
    Time,
    TxInfo,
)
from chirptune.chirpstack.events.kinds import Kind
from chirptune.profiles.events import DeviceInfo, Event, Join, Repeat, Uplink, UplinkKind

_NO_TX_INFO = TxInfo()
_NO_LORA = Lora()
_V3_UPLINK_KINDS = {"FSK": UplinkKind.FSK, "LR_FHSS": UplinkKind.LR_FHSS}
_V3_RESET = "UPLINK_FCNT_RESET"
_V4_RESET = "UPLINK_F_CNT_RESET"


def event_from_json(raw: JsonEvent, kind: Kind | None, control_f_port: int | None) -> Event | None:
    kind = kind or _kind_by_shape(raw)
    if kind is Kind.UPLINK:
        return _uplink(raw, control_f_port)
    if kind is Kind.JOIN:
        return Join(_device(raw), _event_time_s(raw), checks.hex_id(raw.dev_addr or "", 4))
    return _repeat(raw) if kind is Kind.LOG else None


def gateway_time_s(raw: JsonEvent) -> float | None:
    """What the gateways' clocks say: the last resort, for a log with no time of the server's."""
    return checks.median_time_s(_time_s(rx.gw_time or rx.time) for rx in raw.rx_info or () if rx)


def _kind_by_shape(raw: JsonEvent) -> Kind:
    if raw.device_info is None and raw.v3_dev_eui is None:
        raise BadEventError("no DevEUI")
    if raw.gateway_id is not None or raw.v3_gateway_id is not None:
        return Kind.OTHER
    has_radio_data = raw.tx_info is not None or raw.rx_info is not None
    has_frame = any(value is not None for value in (raw.f_cnt, raw.f_port, raw.adr, raw.data))
    # v3's joins have radio data too, and early v4 leaves out a frame's zeros.
    if raw.data is not None or (has_radio_data and (has_frame or raw.device_info)):
        return Kind.UPLINK
    if raw.dev_addr:
        return Kind.UPLINK if has_frame else Kind.JOIN
    return Kind.LOG


def _device(raw: JsonEvent) -> DeviceInfo:
    if raw.device_info is not None and raw.device_info.dev_eui:
        return checks.v4_device_info(raw.device_info)
    if not raw.v3_dev_eui:
        raise BadEventError("no DevEUI")
    return checks.device_info(
        raw.v3_dev_eui,
        raw.v3_device_name,
        None,
        None,
        str(raw.v3_application_id or ""),
        raw.v3_application_name,
        raw.v3_device_profile_id,
        raw.v3_device_profile_name,
        tags=raw.v3_tags,
    )


def _uplink(raw: JsonEvent, control_f_port: int | None) -> Uplink:
    heard = [rx for rx in raw.rx_info or () if rx is not None]
    tx_info = raw.tx_info or _NO_TX_INFO
    carriage, sf, bandwidth_hz = _modulation(tx_info)
    payload = _payload(raw)
    # v4 takes `time` from a gateway's clock where it can. `nsTime` is always its own.
    server_time_s = checks.median_time_s([_time_s(rx.ns_time) for rx in heard])
    event_time_s = _event_time_s(raw)
    reports = [(_receiver_id(rx), rx.rssi or 0.0, rx.snr or rx.v3_snr or 0.0) for rx in heard]
    uplink = Uplink(
        device=_device(raw),
        time_s=server_time_s or event_time_s,
        f_cnt=raw.f_cnt or 0,
        dr=raw.dr or tx_info.v3_dr or 0,
        frequency_hz=tx_info.frequency or 0,
        payload_bytes=len(payload),
        receptions=checks.receptions(reports),
        adr=raw.adr or False,
        dev_addr=checks.hex_id(raw.dev_addr, 4) if raw.dev_addr else "",
        sf=sf,
        bandwidth_hz=bandwidth_hz,
        carriage=carriage if raw.relay_rx_info is None else UplinkKind.RELAYED,
        region_hint=checks.safe_text(_region_hint(raw, heard)),
        f_port=raw.f_port or 0,
        control_payload=payload if raw.f_port and raw.f_port == control_f_port else b"",
        confirmed=raw.confirmed or raw.v3_confirmed or False,
        region_config_id=checks.safe_text(_region_config_id(raw, heard)),
        clock_offset_s=checks.clock_offset_s(event_time_s, server_time_s),
    )
    return checks.checked_uplink(uplink)


def _receiver_id(rx: RxInfo) -> str:
    relay_id = rx.metadata.relay_id if rx.metadata else None
    return checks.receiver_id(rx.gateway_id or rx.v3_gateway_id or "", relay_id)


def _modulation(tx_info: TxInfo) -> tuple[UplinkKind, int | None, int | None]:
    """The uplink's kind, its SF and the bandwidth in Hz."""
    modulation = tx_info.modulation
    if not isinstance(modulation, Modulation):
        lora = tx_info.v3_lora or _NO_LORA
        carriage = _V3_UPLINK_KINDS.get(modulation or "", UplinkKind.LORA)
        return carriage, lora.spreading_factor or None, (lora.bandwidth or 0) * 1000 or None
    if modulation.fsk is not None:
        return UplinkKind.FSK, None, None
    if modulation.lr_fhss is not None:
        return UplinkKind.LR_FHSS, None, None
    lora = modulation.lora or _NO_LORA
    return UplinkKind.LORA, lora.spreading_factor or None, lora.bandwidth or None


def _payload(raw: JsonEvent) -> bytes:
    if not raw.data:
        return b""
    # Hex is valid base64 too, so only the archive's own fields tell them apart.
    if raw.archived_ms is not None or raw.archived_date is not None:
        try:
            return bytes.fromhex(raw.data)
        except ValueError:
            pass
    try:
        return base64.b64decode(raw.data.replace("-", "+").replace("_", "/") + "==")
    except ValueError:
        raise BadEventError("field of the wrong type", "`data` is not base64") from None


def _region_hint(raw: JsonEvent, heard: list[RxInfo]) -> str:
    # An operator may call a configuration anything, so the common name goes first.
    for rx in heard:
        if rx.metadata and (name := rx.metadata.region_common_name or rx.metadata.region_config_id):
            return name
    return raw.region_config_id or ""


def _region_config_id(raw: JsonEvent, heard: list[RxInfo]) -> str:
    """Before 4.11 only the gateways' metadata names it."""
    in_metadata = (rx.metadata.region_config_id for rx in heard if rx.metadata)
    return raw.region_config_id or next(filter(None, in_metadata), "")


def _repeat(raw: JsonEvent) -> Repeat | None:
    if raw.v3_error_type in ("UPLINK_FCNT_RETRANSMISSION", _V3_RESET):
        f_cnt = checks.checked_f_cnt(raw.f_cnt or 0)
        return Repeat(_device(raw), _event_time_s(raw), f_cnt, raw.v3_error_type == _V3_RESET)
    if raw.code not in ("UPLINK_F_CNT_RETRANSMISSION", _V4_RESET):
        return None
    context = raw.context if isinstance(raw.context, dict) else {}
    return checks.v4_repeat(_device(raw), _event_time_s(raw), context, raw.code == _V4_RESET)


def _event_time_s(raw: JsonEvent) -> float | None:
    return (
        _time_s(raw.time or raw.v3_published_at)
        or _time_s(raw.archived_ms and raw.archived_ms / 1000)
        or _time_s(raw.archived_date)
    )


def _time_s(value: Time) -> float | None:
    if not isinstance(value, str):
        return checks.plausible_time_s(value)
    try:
        moment = datetime.fromisoformat(value)
    except ValueError:
        return None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return checks.plausible_time_s(moment.timestamp())
