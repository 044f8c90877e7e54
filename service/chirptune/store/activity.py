"""Who was heard, and when: questions that need no history and no profile."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, select

from chirptune.store.database import in_batches
from chirptune.store.delivery import traffic_days_ago_s
from chirptune.store.traffic_tables import activity


class LastHeard(NamedTuple):
    time_s: float
    f_cnt: int
    dev_addr: str
    dr: int


def heard_after(connection: Connection, cursor: int) -> tuple[list[str], int]:
    """The devices with an event that was counted after the cursor, and the next cursor.

    A cursor of 0 gives every device.
    """
    query = select(activity.c.dev_eui, activity.c.serial).where(activity.c.serial > cursor)
    rows = connection.execute(query).all()
    return sorted(row.dev_eui for row in rows), max((row.serial for row in rows), default=cursor)


def last_heard(connection: Connection, dev_euis: Iterable[str]) -> dict[str, LastHeard]:
    """The newest counted uplink of each device that has one."""
    columns = activity.c.last_heard_s, activity.c.f_cnt, activity.c.dev_addr, activity.c.dr
    query = select(activity.c.dev_eui, *columns).where(activity.c.f_cnt.is_not(None))
    return {
        row.dev_eui: LastHeard(*row[1:])
        for batch in in_batches(dev_euis)
        for row in connection.execute(query.where(activity.c.dev_eui.in_(batch)))
    }


def gone_devices(connection: Connection, limit: int, days: float) -> list[str]:
    """Those that were silent through the last so many days on which the fleet was heard."""
    since_s = traffic_days_ago_s(connection, days)
    if since_s is None:
        return []
    gone = select(activity.c.dev_eui).where(activity.c.last_heard_s < since_s)
    return list(connection.scalars(gone.order_by(activity.c.last_heard_s).limit(limit)))
