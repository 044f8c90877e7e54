"""The queue of events that no profile reflects yet."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from chirptune.profiles.event_format import pack_event, unpack_event
from chirptune.profiles.events import Event
from chirptune.store.traffic_tables import inbox

_COPY = "COPY inbox (dev_eui, time_s, event) FROM STDIN (FORMAT BINARY)"
_INSERT = "INSERT INTO inbox (dev_eui, time_s, event) VALUES (?, ?, ?)"
_PAGE_ROWS = 5_000


class Arrival(NamedTuple):
    event: Event
    time_s: float
    """The event's own time, or that of its arrival where it has none."""


def append(connection: Connection, events: Sequence[Event], now_s: float) -> None:
    rows = [
        (event.device.dev_eui, now_s if event.time_s is None else event.time_s, pack_event(event))
        for event in events
    ]
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(_INSERT, rows)
        return
    # SQLAlchemy has no COPY, and must have begun the transaction that it is to commit.
    connection.execute(select(1))
    with connection.connection.cursor() as cursor, cursor.copy(_COPY) as copy:  # type: ignore[attr-defined]
        copy.set_types(["text", "float8", "bytea"])
        for row in rows:
            copy.write_row(row)


def mark_stale(connection: Connection, dev_euis: Iterable[str]) -> None:
    connection.execute(inbox.insert(), [{"dev_eui": dev_eui} for dev_eui in dev_euis])


def backlog(connection: Connection) -> int:
    """At least the number of waiting rows, and cheap: the span of their ids."""
    first, last = (select(end(inbox.c.id)).scalar_subquery() for end in (func.min, func.max))
    return connection.scalar(select(last - first + 1)) or 0


def stale_devices(connection: Connection, limit: int | None) -> list[str]:
    """Those that have waited longest come first."""
    if limit is None:
        by_device = select(inbox.c.dev_eui).group_by(inbox.c.dev_eui)
        return list(connection.scalars(by_device.order_by(func.min(inbox.c.id))))
    found: dict[str, None] = {}
    oldest = select(inbox.c.id, inbox.c.dev_eui).order_by(inbox.c.id).limit(_PAGE_ROWS)
    page = connection.execute(oldest).all()
    while page:
        found.update((row.dev_eui, None) for row in page)
        if len(found) >= limit or len(page) < _PAGE_ROWS:
            break
        page = connection.execute(oldest.where(inbox.c.id > page[-1].id)).all()
    return list(found)[:limit]


def devices_of_oldest(connection: Connection, rows: int) -> set[str]:
    return set(connection.scalars(select(inbox.c.dev_eui).order_by(inbox.c.id).limit(rows)))


def peek(connection: Connection, dev_euis: Sequence[str]) -> dict[str, list[Arrival]]:
    return _by_device(connection.execute(select(inbox).where(inbox.c.dev_eui.in_(dev_euis))))


def take(connection: Connection, dev_euis: Sequence[str]) -> dict[str, list[Arrival]]:
    """Exactly the rows that are returned are deleted, so one that comes meanwhile stays."""
    delete = inbox.delete().where(inbox.c.dev_eui.in_(dev_euis))
    return _by_device(connection.execute(delete.returning(*inbox.c)))


def newest_time_s(connection: Connection) -> float | None:
    newest = select(inbox.c.time_s).order_by(inbox.c.id.desc()).limit(_PAGE_ROWS).subquery()
    time_s: float | None = connection.scalar(select(func.max(newest.c.time_s)))
    return time_s


def _by_device(rows: Iterable[Sequence[Any]]) -> dict[str, list[Arrival]]:
    arrivals: dict[str, list[Arrival]] = defaultdict(list)
    for _, dev_eui, time_s, packed in sorted(rows, key=lambda row: row[0]):
        waiting = arrivals[dev_eui]
        if packed is not None:
            waiting.append(Arrival(unpack_event(packed), time_s))
    return dict(arrivals)
