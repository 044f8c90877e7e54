"""Counting each event as it arrives, and deciding when its device is learned again.

Learning a profile costs as much as storing hundreds of events, so it waits until enough is new.
What cannot wait is counted here: each device's newest uplink, and the fleet's delivery.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, select

from chirptune.profiles.event_format import pack_history
from chirptune.profiles.events import Event, Join, Uplink
from chirptune.store import inbox
from chirptune.store.clock_leaps import bring_activity_back, server_times_s
from chirptune.store.database import upsert
from chirptune.store.delivery import MAX_F_CNT_GAP, DeliveryCounts, add_delivery, bucket_start_s
from chirptune.store.traffic_tables import activity, histories

# A quarter of a full history: fewer events hardly move a profile.
ENOUGH_NEW_EVENTS = 50
LONGEST_WAIT_S = 86_400.0
_AT_ONCE = 0.0
_EVENTS_PER_COUNT = 5_000
# Serial 1 is that of the devices which a migration brought.
_NEXT_SERIAL = """
    INSERT INTO facts (name, value) VALUES ('activity_serial', '2') ON CONFLICT (name)
    DO UPDATE SET value = CAST(CAST(facts.value AS BIGINT) + 1 AS TEXT) RETURNING value
"""


class Absorbed(NamedTuple):
    """The result of moving events from the inbox into the histories."""

    histories: dict[str, list[Event]]
    arrivals: dict[str, int]
    """How many of each device's rows left the inbox."""
    delivery: DeliveryCounts
    """The correction to what was counted on arrival."""


@dataclass(slots=True)
class _Activity:
    """A row of `activity`."""

    dev_eui: str
    last_heard_s: float
    f_cnt: int | None = None
    dev_addr: str = ""
    dr: int | None = None
    serial: int = 0
    waiting: int = 0
    enough: int = 1
    due_s: float | None = None
    history_until_s: float | None = 0.0

    def count(self, arrival: inbox.Arrival) -> inbox.Arrival:
        """Returns the arrival with what it adds to the fleet's delivery."""
        event = arrival.event
        self.waiting += 1
        self._learn_by(arrival.received_s + LONGEST_WAIT_S)
        misdated = (self.history_until_s or 0.0) > arrival.future_from_s
        if self.waiting >= self.enough or misdated or event is None or isinstance(event, Join):
            self._learn_by(_AT_ONCE)
        return self._count_uplink(event, arrival) if isinstance(event, Uplink) else arrival

    def _count_uplink(self, uplink: Uplink, arrival: inbox.Arrival) -> inbox.Arrival:
        in_order = self.f_cnt is None or arrival.time_s >= self.last_heard_s
        same_session = self.f_cnt is not None and uplink.dev_addr == self.dev_addr
        step = uplink.f_cnt - (self.f_cnt or 0) if same_session else -1
        if not in_order or step < 0 or uplink.dr != self.dr:
            self._learn_by(_AT_ONCE)
        if in_order or self.last_heard_s > arrival.future_from_s:
            self.last_heard_s, self.f_cnt = arrival.time_s, uplink.f_cnt
            self.dev_addr, self.dr = uplink.dev_addr, uplink.dr
        if in_order and 0 < step <= MAX_F_CNT_GAP:
            return arrival._replace(heard=1, missed=step - 1)
        # Only the history can tell a late uplink or a new session from a duplicate.
        return arrival

    def _learn_by(self, time_s: float) -> None:
        self.due_s = time_s if self.due_s is None else min(self.due_s, time_s)


def count_arrivals(connection: Connection) -> bool:
    """Count the oldest of the events that have arrived. True if more may wait."""
    if not inbox.has_uncounted(connection):
        return False
    serial = lock_activity(connection)
    arrivals = inbox.oldest_uncounted(connection, _EVENTS_PER_COUNT)
    if not arrivals:
        return False
    known = _load(connection, list(arrivals))
    new = [dev_eui for dev_eui in arrivals if dev_eui not in known]
    upsert(connection, histories, [{"dev_eui": each, "events": pack_history([])} for each in new])

    counted: list[inbox.Arrival] = []
    for dev_eui, arrived in arrivals.items():
        device = known.setdefault(dev_eui, _Activity(dev_eui, arrived[0].time_s))
        counted += map(device.count, arrived)
        if any(arrival.event for arrival in arrived):
            device.serial = serial
    delivery: DeliveryCounts = Counter()
    for arrival in counted:
        delivery[bucket_start_s(arrival.time_s), "heard"] += arrival.heard
        delivery[bucket_start_s(arrival.time_s), "missed"] += arrival.missed

    inbox.mark_counted(connection, counted)
    _save(connection, list(known.values()))
    add_delivery(connection, delivery)
    bring_activity_back(connection, max(counted, key=lambda arrival: arrival.id))
    return len(counted) == _EVENTS_PER_COUNT


def claim_due_devices(connection: Connection, now_s: float, limit: int) -> list[str]:
    """Devices to learn, most overdue first. Other workers pass them over until the commit."""
    due = (
        select(histories.c.dev_eui)
        .join(activity, activity.c.dev_eui == histories.c.dev_eui)
        .where(activity.c.due_s <= now_s)
        .order_by(activity.c.due_s)
        .limit(limit)
    )
    return list(connection.scalars(due.with_for_update(of=histories, skip_locked=True)))


def record_learning(connection: Connection, absorbed: Absorbed) -> None:
    if not absorbed.histories:
        return
    lock_activity(connection)
    devices = _load(connection, list(absorbed.histories))
    for dev_eui, device in devices.items():
        history = absorbed.histories[dev_eui]
        device.waiting = max(device.waiting - absorbed.arrivals[dev_eui], 0)
        # A young profile changes quickly, so it is learned whenever its history has grown by half.
        device.enough = min(max(len(history) // 2, 1), ENOUGH_NEW_EVENTS)
        device.due_s = device.due_s if device.waiting else None
        device.history_until_s = max(server_times_s(history), default=0.0)
    _save(connection, list(devices.values()))
    add_delivery(connection, absorbed.delivery)


def lock_activity(connection: Connection) -> int:
    """Be the only writer of `activity` and `delivery` until commit. Returns a new serial.

    Whoever also needs rows of `histories` locks those first.
    """
    return int(connection.exec_driver_sql(_NEXT_SERIAL).scalar_one())


def _load(connection: Connection, dev_euis: list[str]) -> dict[str, _Activity]:
    rows = connection.execute(select(activity).where(activity.c.dev_eui.in_(dev_euis)))
    return {row.dev_eui: _Activity(*row) for row in rows}


def _save(connection: Connection, rows: Sequence[_Activity]) -> None:
    table, names = activity, activity.c.keys()
    if connection.dialect.name == "sqlite":
        upsert(connection, table, [{name: getattr(row, name) for name in names} for row in rows])
        return
    # psycopg spends far more on each of many statements than on each element of an array.
    arrays = ", ".join(f"%s::{column.type.compile(connection.dialect)}[]" for column in table.c)
    keys = ", ".join(column.name for column in table.primary_key)
    changes = ", ".join(f"{name} = excluded.{name}" for name in names)
    connection.exec_driver_sql(
        f"INSERT INTO {table.name} ({', '.join(names)}) SELECT * FROM unnest({arrays}) "
        f"ON CONFLICT ({keys}) DO UPDATE SET {changes}",
        tuple([getattr(row, name) for row in rows] for name in names),
    )
