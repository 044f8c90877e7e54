"""Each device's bounded history of events."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sqlalchemy import Connection, func, select

from chirptune.profiles.event_format import pack_history, unpack_history
from chirptune.profiles.events import Event, Join, Repeat, Uplink
from chirptune.profiles.history import HISTORY_EVENTS
from chirptune.profiles.newest import distinct_events, newest_events
from chirptune.store import inbox
from chirptune.store.arrivals import Absorbed
from chirptune.store.clock_leaps import redate_future_events, without_future_repeats
from chirptune.store.database import in_batches, upsert
from chirptune.store.delivery import bucket_start_s, count_delivery
from chirptune.store.traffic_tables import activity, devices, histories


def add_events(connection: Connection, events: Sequence[Event], now_s: float) -> None:
    """Any worker may add any event, in any order and more than once.

    An event with no time is taken to be from `now_s`.
    """
    if events:
        inbox.append(connection, events, now_s)


def absorb_inbox(connection: Connection, dev_euis: Sequence[str]) -> Absorbed:
    """Move these devices' counted events into their histories, which stay locked until commit."""
    wanted = select(histories.c.dev_eui).where(histories.c.dev_eui.in_(dev_euis))
    locked = connection.scalars(wanted.order_by(histories.c.dev_eui).with_for_update()).all()
    arrivals = inbox.take_counted(connection, locked)
    stored = _load_histories(connection, list(arrivals))
    absorbed = Absorbed({}, {}, Counter())
    for dev_eui, arrived in arrivals.items():
        merged = _merge(*redate_future_events(connection, stored[dev_eui], arrived))
        absorbed.histories[dev_eui] = newest_events(merged)
        absorbed.arrivals[dev_eui] = len(arrived)
        # The exact count replaces the one that was made as each event arrived.
        absorbed.delivery.update(count_delivery(merged))
        absorbed.delivery.subtract(count_delivery(stored[dev_eui]))
        for arrival in arrived:
            absorbed.delivery[bucket_start_s(arrival.time_s), "heard"] -= arrival.heard
            absorbed.delivery[bucket_start_s(arrival.time_s), "missed"] -= arrival.missed
    rows = [
        {"dev_eui": dev_eui, "events": pack_history(history)}
        for dev_eui, history in absorbed.histories.items()
    ]
    upsert(connection, histories, rows)
    return absorbed


def events_of(connection: Connection, dev_eui: str, since_s: float = 0.0) -> list[Event]:
    """Oldest first, with those that no profile reflects yet."""
    return events_since(connection, {dev_eui: since_s})[dev_eui]


def uplinks_since(connection: Connection, since_s: Mapping[str, float]) -> dict[str, list[Uplink]]:
    return {
        dev_eui: [event for event in events if isinstance(event, Uplink)]
        for dev_eui, events in events_since(connection, since_s).items()
    }


def events_since(connection: Connection, since_s: Mapping[str, float]) -> dict[str, list[Event]]:
    """For every device asked for, its events from its own time on, oldest first."""
    found: dict[str, list[Event]] = {}
    for dev_euis in in_batches(since_s):
        found |= _from_inbox_alone(connection, {dev_eui: since_s[dev_eui] for dev_eui in dev_euis})
        if others := [dev_eui for dev_eui in dev_euis if dev_eui not in found]:
            # In this order, an event that is absorbed in between is read twice and not missed.
            arrivals = inbox.peek(connection, dict.fromkeys(others, 0.0))
            stored = _load_histories(connection, others)
            for dev_eui in others:
                history = stored.get(dev_eui, [])
                if arrived := arrivals.get(dev_eui):
                    history = newest_events(
                        _merge(*redate_future_events(connection, history, arrived))
                    )
                found[dev_eui] = [e for e in history if (e.time_s or 0.0) >= since_s[dev_eui]]
    return found


def last_event_s(connection: Connection) -> float | None:
    """When the fleet was last heard."""
    counted_s = connection.scalar(select(func.max(activity.c.last_heard_s)))
    if counted_s is None:
        counted_s = connection.scalar(select(func.max(devices.c.last_seen_s)))
    times_s = counted_s, inbox.newest_uncounted_s(connection)
    return max((time_s for time_s in times_s if time_s is not None), default=None)


def _from_inbox_alone(
    connection: Connection, since_s: Mapping[str, float]
) -> dict[str, list[Event]]:
    """The events of those devices whose histories need not be unpacked."""
    arrivals = inbox.peek(connection, since_s)
    history_ends = select(activity.c.dev_eui, activity.c.history_until_s)
    found = {}
    for dev_eui, until_s in connection.execute(history_ends.where(activity.c.dev_eui.in_(since_s))):
        arrived = arrivals.get(dev_eui, [])
        events = [arrival.event for arrival in arrived if arrival.event]
        dated = all(event.time_s is not None for event in events)
        in_future = any(arrival.time_s > arrived[-1].future_from_s for arrival in arrived)
        if until_s is not None and until_s < since_s[dev_eui] and dated and not in_future:
            found[dev_eui] = newest_events(events)
    return found


def _load_histories(connection: Connection, dev_euis: Sequence[str]) -> dict[str, list[Event]]:
    rows = connection.execute(select(histories).where(histories.c.dev_eui.in_(dev_euis)))
    return {row.dev_eui: unpack_history(row.events) for row in rows}


def _merge(history: Sequence[Event], arrived: Sequence[inbox.Arrival]) -> list[Event]:
    events = [arrival.event for arrival in arrived if arrival.event]
    if any(event.time_s is None for event in events):
        events = _timed_by_arrival(history, arrived)
    uplink_times_s = [event.time_s or 0.0 for event in history if isinstance(event, Uplink)]
    if len(uplink_times_s) >= HISTORY_EVENTS:
        # What is older than a full history may have been counted before.
        events = [
            event
            for event in events
            if not isinstance(event, Uplink) or (event.time_s or 0.0) > uplink_times_s[0]
        ]
    return without_future_repeats(distinct_events([*events, *history]), arrived[-1])


def _timed_by_arrival(history: Iterable[Event], arrived: Iterable[inbox.Arrival]) -> list[Event]:
    """A redelivered event arrives at a new time, so it is known by all the rest of it."""
    seen: set[object] = set()

    def is_new(event: Event) -> bool:
        if isinstance(event, Repeat):
            return True
        mark: object = event.dev_addr
        if isinstance(event, Uplink):
            mark = event.dev_addr, event.f_cnt, event.frequency_hz, event.dr, event.receptions
        if mark in seen:
            return False
        if isinstance(event, Join):
            seen.clear()
        seen.add(mark)
        return True

    for event in history:
        is_new(event)
    return [
        replace(arrival.event, time_s=arrival.event.time_s or arrival.time_s)
        for arrival in arrived
        if arrival.event and (is_new(arrival.event) or arrival.event.time_s is not None)
    ]
