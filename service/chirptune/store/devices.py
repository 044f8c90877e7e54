"""The list of devices: paged, sorted and searched by the database."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Literal

from sqlalchemy import ColumnElement, Connection, func, select

from chirptune.profiles.profile import TrafficProfile
from chirptune.store.database import upsert
from chirptune.store.traffic_tables import activity, devices

SortKey = Literal["dev_eui", "name", "last_seen_s", "dr", "loss"]

_MOST_SEARCH_WORDS = 8


@dataclass(frozen=True, slots=True)
class DeviceRow:
    dev_eui: str
    name: str
    application_name: str
    last_seen_s: float
    period_s: float
    dr: int
    tx_power_index: int
    nb_trans: int
    adr: bool
    frames: int
    loss: float
    gateways: int
    power_known: bool


@dataclass(frozen=True, slots=True)
class DevicePage:
    items: list[DeviceRow]
    total: int


def list_devices(
    connection: Connection,
    limit: int,
    offset: int = 0,
    search: str = "",
    sort: SortKey = "dev_eui",
    descending: bool = False,
    where: Iterable[ColumnElement[bool]] = (),
) -> DevicePage:
    """Each word of `search` must be in the DevEUI, or the name of the device, its application
    or its device profile. `where` takes further conditions on `devices`.
    """
    printable = "".join(character if character.isprintable() else " " for character in search)
    words = printable.casefold().split()[:_MOST_SEARCH_WORDS]
    conditions = [*where, *(devices.c.search_text.contains(w, autoescape=True) for w in words)]
    # A profile is learned only now and then, but the time of the last uplink is always current.
    last_seen_s = func.coalesce(activity.c.last_heard_s, devices.c.last_seen_s)
    columns = {**dict(devices.c.items()), "last_seen_s": last_seen_s}
    order = [columns[name] for name in dict.fromkeys((sort, "dev_eui"))]
    total = connection.scalar(select(func.count()).select_from(devices).where(*conditions)) or 0
    if offset >= total:
        return DevicePage([], total)
    rows = connection.execute(
        select(*(columns[field.name] for field in fields(DeviceRow)))
        .outerjoin_from(devices, activity, activity.c.dev_eui == devices.c.dev_eui)
        .where(*conditions)
        .order_by(*(column.desc() if descending else column for column in order))
        .limit(limit)
        .offset(offset)
    )
    return DevicePage([DeviceRow(*row) for row in rows], total)


def save_devices(connection: Connection, profiles: Sequence[TrafficProfile]) -> None:
    upsert(connection, devices, [_row(profile) for profile in profiles])


def _row(profile: TrafficProfile) -> dict[str, object]:
    device, settings = profile.device, profile.settings
    names = (device.dev_eui, device.name, device.application_name, device.device_profile_name)
    return {
        "dev_eui": device.dev_eui,
        "name": device.name,
        "application_name": device.application_name,
        "search_text": " ".join(names).casefold(),
        "last_seen_s": profile.last_seen_s,
        "period_s": profile.period_s,
        "dr": int(settings.dr),
        "tx_power_index": int(settings.tx_power_index),
        "nb_trans": int(settings.nb_trans),
        "adr": profile.adr,
        "frames": profile.frames,
        "loss": profile.loss,
        "gateways": len(profile.links),
        "power_known": profile.power_known,
    }
