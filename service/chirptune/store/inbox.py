"""The queue of events that no profile reflects yet."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from chirptune.profiles.event_format import pack_event, unpack_event
from chirptune.profiles.events import Event, Repeat
from chirptune.store.database import in_batches
from chirptune.store.traffic_tables import inbox

# Clocks that differ by less are taken to agree.
_CLOCK_TOLERANCE_S = 3_600.0

_COPY = "COPY inbox (dev_eui, time_s, event, received_s) FROM STDIN (FORMAT BINARY)"
_INSERT = "INSERT INTO inbox (dev_eui, time_s, event, received_s) VALUES (?, ?, ?, ?)"
_UNCOUNTED = inbox.c.heard.is_(None)


class Arrival(NamedTuple):
    id: int
    event: Event | None
    """None in a row that only marks its device as stale."""
    time_s: float
    """The event's own time, or `received_s` where it has none."""
    received_s: float
    heard: int
    """With `missed`, what the event has added to the fleet's delivery."""
    missed: int

    @property
    def is_live(self) -> bool:
        """It came as it happened, and not from a backlog or a log, so it tells the time."""
        return self.event is not None and abs(self.received_s - self.time_s) < _CLOCK_TOLERANCE_S

    @property
    def future_from_s(self) -> float:
        """Later times were still to come when this event arrived."""
        return self.received_s + _CLOCK_TOLERANCE_S if self.is_live else float("inf")


def append(connection: Connection, events: Sequence[Event], now_s: float) -> None:
    rows = [(e.device.dev_eui, _time_s(e, now_s), pack_event(e), now_s) for e in events]
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(_INSERT, rows)
        return
    # SQLAlchemy has no COPY, and must have begun the transaction that it is to commit.
    if not connection.in_transaction():
        connection.begin()
    with connection.connection.cursor() as cursor, cursor.copy(_COPY) as copy:  # type: ignore[attr-defined]
        copy.set_types(["text", "float8", "bytea", "float8"])
        for row in rows:
            copy.write_row(row)


def _time_s(event: Event, now_s: float) -> float:
    if event.time_s is None:
        return now_s
    # A repeat is dated by a gateway, whose clock may be far ahead.
    return min(event.time_s, now_s) if isinstance(event, Repeat) else event.time_s


def mark_stale(connection: Connection, dev_euis: Iterable[str]) -> None:
    connection.execute(inbox.insert(), [{"dev_eui": dev_eui} for dev_eui in dev_euis])


def stale_devices(
    connection: Connection, limit: int | None = None, among: Iterable[str] | None = None
) -> list[str]:
    """Those with a row, by DevEUI."""
    stale = select(inbox.c.dev_eui).distinct().order_by(inbox.c.dev_eui).limit(limit)
    if among is None:
        return list(connection.scalars(stale))
    queries = (stale.where(inbox.c.dev_eui.in_(batch)) for batch in in_batches(sorted(set(among))))
    return [dev_eui for query in queries for dev_eui in connection.scalars(query)]


def peek(connection: Connection, since_s: Mapping[str, float]) -> dict[str, list[Arrival]]:
    """Each device's events from its own time on, in the order of arrival."""
    wanted = inbox.c.dev_eui.in_(since_s), inbox.c.time_s >= min(since_s.values())
    rows = connection.execute(select(inbox).where(*wanted))
    return _by_device(row for row in rows if row.time_s >= since_s[row.dev_eui])


def has_uncounted(connection: Connection) -> bool:
    first = select(inbox.c.id).where(_UNCOUNTED).order_by(inbox.c.id).limit(1)
    return connection.scalar(first) is not None


def oldest_uncounted(connection: Connection, limit: int) -> dict[str, list[Arrival]]:
    oldest = select(inbox).where(_UNCOUNTED).order_by(inbox.c.id).limit(limit)
    return _by_device(connection.execute(oldest))


def newest_uncounted_s(connection: Connection) -> float | None:
    time_s: float | None = connection.scalar(select(func.max(inbox.c.time_s)).where(_UNCOUNTED))
    return time_s


def mark_counted(connection: Connection, arrivals: Iterable[Arrival]) -> None:
    alike = defaultdict(list)
    for arrival in arrivals:
        alike[arrival.heard, arrival.missed].append(arrival.id)
    for (heard, missed), ids in alike.items():
        connection.execute(
            inbox.update().where(inbox.c.id.in_(ids)).values(heard=heard, missed=missed)
        )


def take_counted(connection: Connection, dev_euis: Sequence[str]) -> dict[str, list[Arrival]]:
    """Exactly the rows that are returned are deleted, so one that comes meanwhile stays."""
    delete = inbox.delete().where(inbox.c.dev_eui.in_(dev_euis), ~_UNCOUNTED)
    return _by_device(connection.execute(delete.returning(*inbox.c)))


def _by_device(rows: Iterable[Sequence[Any]]) -> dict[str, list[Arrival]]:
    arrivals: dict[str, list[Arrival]] = defaultdict(list)
    for row_id, dev_eui, time_s, packed, received_s, heard, missed in sorted(map(tuple, rows)):
        event = None if packed is None else unpack_event(packed)
        time_s = time_s or 0.0
        arrival = Arrival(row_id, event, time_s, received_s or time_s, heard or 0, missed or 0)
        arrivals[dev_eui].append(arrival)
    return dict(arrivals)
