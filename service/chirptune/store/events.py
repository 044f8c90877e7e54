"""Each device's bounded history of events."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sqlalchemy import Connection, func, select

from chirptune.profiles.event_format import pack_history, unpack_history
from chirptune.profiles.events import Event, Join, Repeat, Uplink
from chirptune.profiles.newest import HISTORY_EVENTS, distinct_events, newest_events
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
    stored = _load_histories(connection, dict.fromkeys(arrivals, 0.0))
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


def uplinks_since(connection: Connection, since_s: Mapping[str, float]) -> dict[str, list[Uplink]]:
    return {
        dev_eui: [event for event in events if isinstance(event, Uplink)]
        for dev_eui, events in events_since(connection, since_s).items()
    }


def events_since(connection: Connection, since_s: Mapping[str, float]) -> dict[str, list[Event]]:
    """For every device asked for, its events from its own time on, oldest first."""
    found: dict[str, list[Event]] = {}
    for dev_euis in in_batches(since_s):
        # In this order, an event that is absorbed in between is read twice and not missed.
        arrivals = inbox.peek(connection, {dev_eui: since_s[dev_eui] for dev_eui in dev_euis})
        columns = select(activity.c.dev_eui, activity.c.history_until_s)
        rows = connection.execute(columns.where(activity.c.dev_eui.in_(dev_euis)))
        until_s = {row.dev_eui: row.history_until_s for row in rows}
        from_s = {
            each: _history_needed_from_s(since_s[each], until_s.get(each), arrivals.get(each, []))
            for each in dev_euis
        }
        stored = _load_histories(connection, {e: s for e, s in from_s.items() if s is not None})
        for dev_eui in dev_euis:
            history = stored.get(dev_eui, [])
            if arrived := arrivals.get(dev_eui):
                history = newest_events(_merge(*redate_future_events(connection, history, arrived)))
            found[dev_eui] = [e for e in history if (e.time_s or 0.0) >= since_s[dev_eui]]
    return found


def last_event_s(connection: Connection) -> float | None:
    """When the fleet was last heard."""
    counted_s = connection.scalar(select(func.max(activity.c.last_heard_s)))
    if counted_s is None:
        counted_s = connection.scalar(select(func.max(devices.c.last_seen_s)))
    times_s = counted_s, inbox.newest_uncounted_s(connection)
    return max((time_s for time_s in times_s if time_s is not None), default=None)


def _history_needed_from_s(
    since_s: float, history_until_s: float | None, arrived: Sequence[inbox.Arrival]
) -> float | None:
    """Unpacking is the dear part of a read. None where the inbox has all that is wanted."""
    undated = any(arrival.event and arrival.event.time_s is None for arrival in arrived)
    times_s = [history_until_s or 0.0, *(arrival.time_s for arrival in arrived)]
    if undated or (arrived and max(times_s) > arrived[-1].future_from_s):
        # Telling a duplicate with no time, or moving a future event back, takes the whole history.
        return 0.0
    return None if history_until_s is not None and history_until_s < since_s else since_s


def _load_histories(connection: Connection, since_s: Mapping[str, float]) -> dict[str, list[Event]]:
    if not since_s:
        return {}
    rows = connection.execute(select(histories).where(histories.c.dev_eui.in_(since_s)))
    return {row.dev_eui: unpack_history(row.events, since_s[row.dev_eui]) for row in rows}


def _merge(history: Sequence[Event], arrived: Sequence[inbox.Arrival]) -> list[Event]:
    events = [arrival.event for arrival in arrived if arrival.event]
    if any(event.time_s is None for event in events):
        events = _timed_by_arrival(history, arrived)
    uplink_times_s = [event.time_s or 0.0 for event in history if isinstance(event, Uplink)]
    if len(uplink_times_s) >= HISTORY_EVENTS:
        # An uplink older than a full history may have been counted and dropped already.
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
