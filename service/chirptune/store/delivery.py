"""The fleet's delivery over time: messages heard, and those that counter gaps show as missed."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from chirptune.profiles.events import Event
from chirptune.profiles.timeline import build_timeline
from chirptune.store.database import upsert
from chirptune.store.traffic_tables import delivery

BUCKET_S = 300
RETENTION_S = 90 * 86_400

# LoRaWAN 1.0's MAX_FCNT_GAP. A longer leap is a counter that was set, not messages lost.
_LONGEST_GAP = 16_384

Tally = Counter[tuple[int, str]]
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


def tally_delivery(events: Iterable[Event]) -> Tally:
    """A gap counts at the time of the uplink that ends it.

    The store adds the difference between a history's tallies before and after new events. So
    a duplicate adds nothing, and a late uplink takes back the gap that it left.
    """
    tally: Tally = Counter()
    time_s = None
    for message in build_timeline(events).messages:
        time_s = message.uplink.time_s or time_s
        if time_s is not None:
            start_s = int(time_s // BUCKET_S) * BUCKET_S
            tally[start_s, "heard"] += 1
            if 0 < message.missed_before <= _LONGEST_GAP:
                tally[start_s, "missed"] += message.missed_before
    return tally


def add_delivery(connection: Connection, change: Tally) -> None:
    starts_s = sorted({start_s for (start_s, _), count in change.items() if count})
    if not starts_s:
        return
    rows = [
        {"start_s": start_s, "heard": change[start_s, "heard"], "missed": change[start_s, "missed"]}
        for start_s in starts_s
    ]
    upsert(connection, delivery, rows, add_to=("heard", "missed"))
    connection.execute(delivery.delete().where(delivery.c.start_s < starts_s[-1] - RETENTION_S))
