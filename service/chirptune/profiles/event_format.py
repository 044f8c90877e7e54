"""Events as stored bytes: MessagePack arrays, which every later release must read.

A field's position is its name. Add fields only at the end and with a default: a reader ignores
those it does not know, and fills in those that are missing.
"""

import zlib
from collections.abc import Iterable

import msgspec

from chirptune.profiles.events import DeviceInfo, Event, Join, Reception, Repeat, Uplink, UplinkKind


class _Record(msgspec.Struct, array_like=True, gc=False):
    pass


class _Device(_Record):
    dev_eui: str
    name: str
    tenant_id: str
    tenant_name: str
    application_id: str
    application_name: str
    device_profile_id: str
    device_profile_name: str
    tags: dict[str, str]


class _Uplink(_Record, tag=0):
    device: int
    """Its place among the devices: a name or a tag can change between events."""
    time_s: float | None
    f_cnt: int
    dr: int
    frequency_hz: int
    payload_bytes: int
    receptions: tuple[Reception, ...]
    adr: bool
    dev_addr: str
    sf: int | None
    bandwidth_hz: int | None
    carriage: UplinkKind
    region_hint: str
    f_port: int
    control_payload: bytes
    confirmed: bool = False
    region_config_id: str = ""
    clock_offset_s: float = 0.0


class _Repeat(_Record, tag=1):
    device: int
    time_s: float | None
    f_cnt: int | None
    counter_reset: bool = False
    copy_id: int = 0


class _Join(_Record, tag=2):
    device: int
    time_s: float | None
    dev_addr: str


class _Events(_Record):
    devices: list[_Device]
    events: list[_Uplink | _Repeat | _Join]


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Events).decode
_fields = msgspec.structs.astuple
_EVENT_TYPES = {_Uplink: Uplink, _Repeat: Repeat, _Join: Join}


def pack_event(event: Event) -> bytes:
    return _encode(_Events([_device_record(event.device)], [_event_record(event, 0)]))


def unpack_event(packed: bytes) -> Event:
    return _unpack(packed)[0]


def pack_history(events: Iterable[Event]) -> bytes:
    stored, device = _Events([], []), None
    for event in events:
        if event.device is not device and event.device != device:
            stored.devices.append(_device_record(event.device))
        device = event.device
        stored.events.append(_event_record(event, len(stored.devices) - 1))
    return zlib.compress(_encode(stored), level=1)


def unpack_history(packed: bytes, since_s: float = 0.0) -> list[Event]:
    return _unpack(zlib.decompress(packed), since_s)


def _unpack(packed: bytes, since_s: float = 0.0) -> list[Event]:
    stored = _decode(packed)
    devices = [DeviceInfo(*_fields(device)) for device in stored.devices]
    return [
        _EVENT_TYPES[type(record)](devices[record.device], *_fields(record)[1:])
        for record in stored.events
        if (record.time_s or 0.0) >= since_s
    ]


def _device_record(device: DeviceInfo) -> _Device:
    return _Device(
        device.dev_eui,
        device.name,
        device.tenant_id,
        device.tenant_name,
        device.application_id,
        device.application_name,
        device.device_profile_id,
        device.device_profile_name,
        dict(device.tags),
    )


def _event_record(event: Event, device: int) -> _Uplink | _Repeat | _Join:
    if isinstance(event, Repeat):
        return _Repeat(device, event.time_s, event.f_cnt, event.counter_reset, event.copy_id)
    if isinstance(event, Join):
        return _Join(device, event.time_s, event.dev_addr)
    return _Uplink(
        device,
        event.time_s,
        event.f_cnt,
        event.dr,
        event.frequency_hz,
        event.payload_bytes,
        event.receptions,
        event.adr,
        event.dev_addr,
        event.sf,
        event.bandwidth_hz,
        event.carriage,
        event.region_hint,
        event.f_port,
        event.control_payload,
        event.confirmed,
        event.region_config_id,
        event.clock_offset_s,
    )
