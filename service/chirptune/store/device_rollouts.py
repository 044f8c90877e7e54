"""Each device's rollout and its deadlines. Only the leader writes them."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from chirptune.rollout.deadlines import Deadlines
from chirptune.rollout.silence import Feed
from chirptune.rollout.states import DeviceRollout
from chirptune.rollout.status import Status
from chirptune.store.database import in_batches, upsert
from chirptune.store.rollout_tables import device_rollouts
from chirptune.store.traffic_tables import activity

_row = device_rollouts.c
_decode = msgspec.json.Decoder(DeviceRollout).decode


def load_rollouts(
    connection: Connection, dev_euis: Iterable[str] | None = None
) -> dict[str, DeviceRollout]:
    """A device that was never steered has none."""
    everyone = select(_row.rollout)
    queries = [everyone]
    if dev_euis is not None:
        queries = [everyone.where(_row.dev_eui.in_(batch)) for batch in in_batches(dev_euis)]
    found = (_decode(text) for query in queries for text in connection.scalars(query))
    return {device.dev_eui: device for device in found}


def save_rollouts(connection: Connection, saved: Iterable[tuple[DeviceRollout, Deadlines]]) -> None:
    upsert(connection, device_rollouts, [_columns(*each) for each in saved])


def wake_heard(connection: Connection, dev_euis: Iterable[str]) -> None:
    """Make those due whose newest uplink is news to their state. Most uplinks are not."""
    heard = activity.c
    is_news = (
        (heard.f_cnt >= _row.wake_f_cnt)
        | (heard.f_cnt < _row.f_cnt)
        | (heard.dev_addr != _row.dev_addr)
        | (heard.dr != _row.dr)
    )
    has_news = select(heard.dev_eui).where(heard.dev_eui == _row.dev_eui, is_news).exists()
    for batch in in_batches(dev_euis):
        _update(connection, _row.dev_eui.in_(batch) & _row.steered & has_news, due_s=0.0)


def silent_devices(connection: Connection, feed: Feed, limit: int) -> list[str]:
    """Those whose silence has passed its limit. The deadline of any that was heard moves on."""
    overdue = (
        select(_row.dev_eui, _row.silence_limit_s, activity.c.last_heard_s)
        .join(activity, activity.c.dev_eui == _row.dev_eui, isouter=True)
        .where(_row.silent_at_s <= feed.latest_s)
    )
    silent, moved = [], []
    for dev_eui, limit_s, heard_s in connection.execute(overdue):
        silent_at_s = feed.silent_at_s(min(heard_s or 0.0, feed.latest_s), limit_s)
        if silent_at_s <= feed.latest_s:
            silent.append(dev_eui)
        else:
            moved.append({"device": dev_eui, "silent_at_s": silent_at_s})
    if moved:
        one = device_rollouts.update().where(_row.dev_eui == bindparam("device"))
        connection.execute(one, moved)
    return silent[:limit]


def due_devices(connection: Connection, now_s: float, limit: int) -> list[str]:
    query = select(_row.dev_eui).where(_row.due_s <= now_s).order_by(_row.due_s)
    return list(connection.scalars(query.limit(limit)))


def postpone(connection: Connection, dev_euis: Sequence[str], until_s: float) -> None:
    for batch in in_batches(dev_euis):
        _update(connection, _row.dev_eui.in_(batch), due_s=until_s, silent_at_s=None)


def wake_all(connection: Connection) -> None:
    _update(connection, _row.steered, due_s=0.0)


def wake_at_next_uplink(connection: Connection, dev_eui: str | None) -> None:
    """One steered device, or all."""
    which = _row.steered if dev_eui is None else _row.steered & (_row.dev_eui == dev_eui)
    _update(connection, which, wake_f_cnt=0)


def devices_with_changes_waiting(connection: Connection, plan_id: int) -> list[str]:
    query = select(_row.dev_eui).where(_row.plan_id == plan_id, _row.waiting)
    return list(connection.scalars(query))


def steered_devices(connection: Connection, after: str, limit: int) -> list[str]:
    """A page of them, by DevEUI."""
    query = select(_row.dev_eui).where(_row.steered, _row.dev_eui > after)
    return list(connection.scalars(query.order_by(_row.dev_eui).limit(limit)))


def count_steered(connection: Connection) -> dict[Status, int]:
    """The devices that are not under standard ADR, by status."""
    query = select(_row.status, func.count()).where(_row.steered).group_by(_row.status)
    return {Status(status): count for status, count in connection.execute(query)}


def _update(connection: Connection, which: ColumnElement[bool], **columns: object) -> None:
    connection.execute(device_rollouts.update().where(which).values(columns))


def _columns(device: DeviceRollout, deadlines: Deadlines) -> dict[str, Any]:
    last, limit_s = device.last_uplink, deadlines.silence_limit_s
    return {
        "dev_eui": device.dev_eui,
        "plan_id": device.plan_id,
        "status": device.status,
        "steered": device.steered,
        "waiting": device.waits_for_first_downlink,
        "dev_addr": last.dev_addr,
        "f_cnt": last.f_cnt,
        "dr": device.radio.settings.dr,
        **deadlines._asdict(),
        "silent_at_s": None if limit_s is None else last.time_s + limit_s,
        "rollout": msgspec.json.encode(device).decode(),
    }
