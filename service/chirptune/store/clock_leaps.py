"""Mending what was stored while the host's clock was ahead.

Left alone, an event dated next month would stay its device's newest until then.
"""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import Connection, func, select

from chirptune.profiles.events import Event, Repeat, Uplink
from chirptune.store.delivery import traffic_days
from chirptune.store.inbox import Arrival
from chirptune.store.traffic_tables import activity

# With more days of traffic than this in the future, it is the present clock that is wrong.
_LONGEST_LEAP_DAYS = 7


def server_times_s(events: Sequence[Event]) -> list[float]:
    """Without the times of repeats, which come from a gateway's clock."""
    return [event.time_s or 0.0 for event in events if not isinstance(event, Repeat)]


def without_future_repeats(events: list[Event], latest: Arrival) -> list[Event]:
    """Repeats from a clock that has since been put back would crowd all newer ones out."""
    offsets_s = (event.clock_offset_s for event in events if isinstance(event, Uplink))
    limit_s = latest.future_from_s + max([0.0, *offsets_s])
    return [e for e in events if not isinstance(e, Repeat) or (e.time_s or 0.0) <= limit_s]


def bring_activity_back(connection: Connection, latest: Arrival) -> None:
    """Devices last heard in the future count as heard now, and their next event is learned."""
    newest_s = connection.scalar(select(func.max(activity.c.last_heard_s))) or 0.0
    if newest_s > latest.future_from_s and _clock_was_ahead(connection, latest):
        in_future = activity.c.last_heard_s > latest.future_from_s
        connection.execute(
            activity.update().where(in_future).values(last_heard_s=latest.time_s, enough=1)
        )


def redate_future_events(
    connection: Connection, history: Sequence[Event], arrived: Sequence[Arrival]
) -> tuple[Sequence[Event], Sequence[Arrival]]:
    """Move a device's events from the future to just before the first that came after them."""
    latest = next((arrival for arrival in reversed(arrived) if arrival.is_live), None)
    if latest is None:
        return history, arrived
    limit_s = latest.future_from_s
    times_s = [*server_times_s(history), *(a.time_s for a in arrived if a.event)]
    future_s = [time_s for time_s in times_s if time_s > limit_s]
    if not future_s or not _clock_was_ahead(connection, latest):
        return history, arrived

    last_future_id = max((a.id for a in arrived if a.time_s > limit_s), default=0)
    after = [a.time_s for a in arrived if a.id > last_future_id and a.is_live]
    gap_end_s = min(after, default=latest.time_s)
    first_s, span_s = min(future_s), max(future_s) - min(future_s)
    gap_start_s = max((t for t in times_s if t < gap_end_s), default=gap_end_s - span_s - 60)
    gap_s = gap_end_s - gap_start_s
    scale = 1.0 if span_s < gap_s else gap_s / (2 * span_s)

    def redated_s(time_s: float) -> float:
        return gap_start_s + (gap_s - scale * span_s) / 2 + scale * (time_s - first_s)

    def redated(event: Event) -> Event:
        if event.time_s is None or event.time_s <= limit_s or isinstance(event, Repeat):
            return event
        return replace(event, time_s=redated_s(event.time_s))

    return [redated(event) for event in history], [
        a._replace(event=redated(a.event), time_s=redated_s(a.time_s))
        if a.event and a.time_s > limit_s
        else a
        for a in arrived
    ]


def _clock_was_ahead(connection: Connection, latest: Arrival) -> bool:
    return len(traffic_days(connection, latest.future_from_s)) <= _LONGEST_LEAP_DAYS
