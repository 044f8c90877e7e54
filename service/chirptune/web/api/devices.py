"""Devices: their profiles, settings and overrides."""

from dataclasses import asdict
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import ValidationError

from chirptune.clock import Clock
from chirptune.errors import InputError
from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.link_budget import signal_level_dbm
from chirptune.rollout.overrides import Override, Scope
from chirptune.rollout.status import Status
from chirptune.runtime.context import Context
from chirptune.runtime.learning import fresh_profiles
from chirptune.store import devices
from chirptune.store.commands import lock_plans
from chirptune.store.events import uplinks_since
from chirptune.store.forget_requests import request_forgetting
from chirptune.store.overrides import load_overrides
from chirptune.store.overview import has_status, steered_statuses
from chirptune.web.api.common import (
    EVERYTHING,
    AppContext,
    Limit,
    Offset,
    Page,
    checked_dev_eui,
    wall_time,
)
from chirptune.web.api.device_report import device_report
from chirptune.web.api.device_views import STANDARD_ADR, Device, DeviceSummary, HeardUplink, State
from chirptune.web.api.overrides import save_unless_contradicted
from chirptune.web.failures import describe_problem

router = APIRouter(tags=["devices"])

DEVICES_PER_PAGE = 1_000

_Search = Annotated[
    str,
    Query(max_length=200, description="Words of its DevEUI, name, application or device profile."),
]


@router.get("/devices")
def list_devices(
    context: AppContext,
    limit: Limit = DEVICES_PER_PAGE,
    offset: Offset = 0,
    search: _Search = "",
    state: State | None = None,
    sort: Literal["dev_eui", "name", "last_seen_at", "dr", "loss"] = "dev_eui",
    descending: bool = False,
) -> Page[DeviceSummary]:
    """The devices that have been heard."""
    where = [has_status(state if isinstance(state, Status) else None)] if state else []
    order: devices.SortKey = "last_seen_s" if sort == "last_seen_at" else sort
    with context.engine.connect() as connection:
        page = devices.list_devices(connection, limit, offset, search, order, descending, where)
        statuses = steered_statuses(connection, [row.dev_eui for row in page.items])
    items = [
        DeviceSummary(
            **asdict(row),
            state=statuses.get(row.dev_eui, STANDARD_ADR),
            last_seen_at=wall_time(context.clock, row.last_seen_s),
        )
        for row in page.items
    ]
    return Page(items=items, total=page.total)


@router.get("/devices/{dev_eui}")
def get_device(context: AppContext, request: Request, dev_eui: str) -> Device:
    """A device's profile, links, settings and the reason for them, record and overrides."""
    return _report(context, request, _profile(context, dev_eui))


@router.patch("/devices/{dev_eui}")
def patch_device(context: AppContext, request: Request, dev_eui: str, body: Override) -> Device:
    """Change a device's own overrides. A field that is left out stays, and null clears one."""
    profile = _profile(context, dev_eui)
    key = Scope.DEVICE, profile.dev_eui
    with context.engine.begin() as connection:
        # Or of two edits at once, one would be lost.
        lock_plans(connection)
        stored = load_overrides(connection, [profile.dev_eui]).get(key)
        fields = (stored.fields() if stored else {}) | body.model_dump(exclude_unset=True)
        try:
            merged = Override.model_validate(fields)
        except ValidationError as error:
            raise InputError(describe_problem(error.errors()[0])) from None
        save_unless_contradicted(connection, *key, merged)
    return _report(context, request, profile)


@router.delete("/devices/{dev_eui}", status_code=202, response_class=Response)
def forget_device(context: AppContext, dev_eui: str) -> None:
    """Hand a device to standard ADR, and forget all but its overrides. ChirpStack keeps it."""
    dev_eui = _profile(context, dev_eui).dev_eui
    with context.engine.begin() as connection:
        request_forgetting(connection, [dev_eui])


@router.get("/devices/{dev_eui}/uplinks")
def list_uplinks(
    context: AppContext, dev_eui: str, limit: Limit = EVERYTHING, offset: Offset = 0
) -> Page[HeardUplink]:
    """The uplinks that its profile is learned from, newest first."""
    dev_eui = _profile(context, dev_eui).dev_eui
    with context.engine.connect() as connection:
        uplinks = uplinks_since(connection, {dev_eui: 0.0})[dev_eui][::-1]
    items = [_heard(context.clock, uplink) for uplink in uplinks[offset : offset + limit]]
    return Page(items=items, total=len(uplinks))


def _profile(context: Context, dev_eui: str) -> TrafficProfile:
    dev_eui = checked_dev_eui(dev_eui)
    found = fresh_profiles(context, [dev_eui])
    if not found:
        raise HTTPException(404, f"no uplink of {dev_eui} has been heard")
    return found[0]


def _report(context: Context, request: Request, profile: TrafficProfile) -> Device:
    names = request.app.state.gateway_names.of(link.gateway_id for link in profile.links)
    with context.engine.connect() as connection:
        return device_report(context, connection, profile, names)


def _heard(clock: Clock, uplink: Uplink) -> HeardUplink:
    receptions = uplink.receptions
    best = max(receptions, key=lambda r: signal_level_dbm(r.rssi_dbm, r.snr_db), default=None)
    return HeardUplink(
        time=wall_time(clock, uplink.time_s or 0.0),
        f_cnt=uplink.f_cnt,
        dr=uplink.dr,
        frequency_hz=uplink.frequency_hz,
        gateways=len(receptions),
        level_dbm=round(signal_level_dbm(best.rssi_dbm, best.snr_db), 1) if best else None,
        rssi_dbm=best.rssi_dbm if best else None,
        snr_db=best.snr_db if best else None,
    )
