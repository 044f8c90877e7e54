"""The fleet's delivery over time: messages heard, and those that counter gaps show as missed."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from chirptune.profiles.events import Event
from chirptune.profiles.timeline import build_timeline
from chirptune.store.database import upsert
from chirptune.store.traffic_tables import delivery

BUCKET_S = 300
RETENTION_DAYS = 90
_DAY_S = 86_400
RETENTION_S = RETENTION_DAYS * _DAY_S

# From LoRaWAN 1.0. A longer leap is a counter that was set, not messages lost.
MAX_F_CNT_GAP = 16_384

DeliveryCounts = Counter[tuple[int, str]]
"""By a bucket's start and a column's name."""


class Delivery(NamedTuple):
    start_s: int
    heard: int
    missed: int


def delivery_over_time(
    connection: Connection, since_s: float, bucket_s: float = BUCKET_S
) -> list[Delivery]:
    """Oldest first, without empty buckets. `bucket_s` is rounded to a multiple of `BUCKET_S`."""
    width_s = BUCKET_S * max(round(bucket_s / BUCKET_S), 1)
    start_s = (delivery.c.start_s // width_s * width_s).label("bucket_s")
    rows = connection.execute(
        select(start_s, func.sum(delivery.c.heard), func.sum(delivery.c.missed))
        .where(delivery.c.start_s >= int(since_s // width_s * width_s))
        .group_by("bucket_s")
        .order_by("bucket_s")
    )
    return [Delivery(*map(int, row)) for row in rows]


def bucket_start_s(time_s: float) -> int:
    return int(time_s // BUCKET_S) * BUCKET_S


def count_delivery(events: Iterable[Event]) -> DeliveryCounts:
    """A gap counts at the time of the uplink that ends it.

    The store adds the difference between a history's counts before and after new events. So
    a duplicate adds nothing, and a late uplink takes back the gap that it left.
    """
    counts: DeliveryCounts = Counter()
    time_s = None
    for message in build_timeline(events).messages:
        time_s = message.uplink.time_s or time_s
        if time_s is not None:
            start_s = bucket_start_s(time_s)
            counts[start_s, "heard"] += 1
            if 0 < message.missed_before <= MAX_F_CNT_GAP:
                counts[start_s, "missed"] += message.missed_before
    return counts


def add_delivery(connection: Connection, change: DeliveryCounts) -> None:
    starts_s = sorted({start_s for (start_s, _), count in change.items() if count})
    if not starts_s:
        return
    rows = [
        {"start_s": start_s, "heard": change[start_s, "heard"], "missed": change[start_s, "missed"]}
        for start_s in starts_s
    ]
    upsert(connection, delivery, rows, add_to=("heard", "missed"))
    if any(count < 0 for count in change.values()):
        connection.execute(delivery.delete().where(delivery.c.heard == 0, delivery.c.missed == 0))


def traffic_days(connection: Connection, since_s: float = 0.0) -> list[int]:
    """The start of each day on which the fleet was heard, newest first."""
    day_s = (delivery.c.start_s // _DAY_S * _DAY_S).label("day_s")
    query = select(day_s).where(delivery.c.start_s >= int(since_s)).distinct()
    return sorted(map(int, connection.scalars(query)), reverse=True)


def traffic_days_ago_s(connection: Connection, days: float) -> int | None:
    """The start of the day that lies so many days of traffic back. None while there are fewer.

    Only days with traffic count, so neither an outage nor a clock that leaps ages anything.
    """
    days_s, whole_days = traffic_days(connection), math.ceil(days)
    return days_s[whole_days] if len(days_s) > whole_days else None


def prune_delivery(connection: Connection, days: float) -> None:
    """Keep `RETENTION_DAYS`, or the `days` that are needed to tell which devices are gone."""
    if (since_s := traffic_days_ago_s(connection, max(days, RETENTION_DAYS))) is not None:
        connection.execute(delivery.delete().where(delivery.c.start_s < since_s))
