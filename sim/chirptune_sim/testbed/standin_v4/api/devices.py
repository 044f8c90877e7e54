"""The calls on devices and their queues."""

import uuid
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any

import grpc
from chirpstack_api import api

from chirptune_sim.testbed.standin_v4.api.access import ApiError, Caller, page, refuse_duplicate
from chirptune_sim.testbed.standin_v4.registry import DeviceRecord


def _last_seen_at(record: DeviceRecord) -> datetime | None:
    return None if record.last_seen_s is None else datetime.fromtimestamp(record.last_seen_s, UTC)


def _checked(caller: Caller, device: api.Device) -> api.Device:
    caller.application(device.application_id)
    caller.profile(device.device_profile_id)
    device.dev_eui = device.dev_eui.lower()
    device.join_eui = device.join_eui or "0" * 16
    return device


def create(caller: Caller, request: Any) -> dict[str, Any]:
    device = _checked(caller, request.device)
    refuse_duplicate(caller.registry.devices, device.dev_eui)
    caller.registry.devices[device.dev_eui] = DeviceRecord(device)
    return {}


def create_keys(caller: Caller, request: Any) -> dict[str, Any]:
    keys = request.device_keys
    caller.device(keys.dev_eui).app_key = bytes.fromhex(keys.nwk_key)
    return {}


def get(caller: Caller, request: Any) -> dict[str, Any]:
    record = caller.device(request.dev_eui)
    return {"device": record.device, "last_seen_at": _last_seen_at(record)}


def update(caller: Caller, request: Any) -> dict[str, Any]:
    """Replaces every field, with no version check."""
    record = caller.device(request.device.dev_eui)
    record.device = _checked(caller, request.device)
    return {}


def delete(caller: Caller, request: Any) -> dict[str, Any]:
    del caller.registry.devices[caller.device(request.dev_eui).device.dev_eui]
    return {}


def list_devices(caller: Caller, request: Any) -> dict[str, Any]:
    caller.application(request.application_id)
    rows = (
        api.DeviceListItem(
            dev_eui=record.device.dev_eui,
            name=record.device.name,
            description=record.device.description,
            device_profile_id=record.device.device_profile_id,
            device_profile_name=caller.registry.profile_of(record).name,
            tags=record.device.tags,
            last_seen_at=_last_seen_at(record),
        )
        for record in caller.registry.devices.values()
        if record.device.application_id == request.application_id
        and request.device_profile_id in ("", record.device.device_profile_id)
        and request.tags.items() <= record.device.tags.items()
    )
    return page(request, rows)


def get_activation(caller: Caller, request: Any) -> dict[str, Any]:
    record = caller.device(request.dev_eui)
    if (session := record.session) is None:
        return {}
    network_keys = ("nwk_s_enc_key", "s_nwk_s_int_key", "f_nwk_s_int_key")
    activation = api.DeviceActivation(
        dev_eui=record.device.dev_eui,
        dev_addr=f"{session.keys.dev_addr:08x}",
        app_s_key=session.keys.app_s_key.hex(),
        f_cnt_up=session.f_cnt_up,
        n_f_cnt_down=session.f_cnt_down,
        **dict.fromkeys(network_keys, session.keys.nwk_s_key.hex()),
    )
    return {"device_activation": activation}


def enqueue(caller: Caller, request: Any) -> dict[str, Any]:
    item = request.queue_item
    queue = caller.device(item.dev_eui).queue
    if not 1 <= item.f_port <= 255:
        raise ApiError(
            grpc.StatusCode.INVALID_ARGUMENT, "Validation error: FPort must be between 1 - 255"
        )
    if getattr(request, "flush_queue", False):  # Older releases of chirpstack-api lack it.
        queue.clear()
    item.id = str(uuid.uuid4())
    queue.append(item)
    return {"id": item.id}


def get_queue(caller: Caller, request: Any) -> dict[str, Any]:
    queue = caller.device(request.dev_eui).queue
    return {"total_count": len(queue), "result": [] if request.count_only else queue}


CALLS: Mapping[str, Callable[[Caller, Any], dict[str, Any]]] = {
    "DeviceService.Create": create,
    "DeviceService.CreateKeys": create_keys,
    "DeviceService.Get": get,
    "DeviceService.Update": update,
    "DeviceService.Delete": delete,
    "DeviceService.List": list_devices,
    "DeviceService.GetActivation": get_activation,
    "DeviceService.Enqueue": enqueue,
    "DeviceService.GetQueue": get_queue,
}
