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
from chirptune.store.database import facts, in_batches, upsert
from chirptune.store.delivery import Tally, add_delivery, tally_delivery
from chirptune.store.traffic_tables import devices, histories

# Past this backlog, whoever adds events also moves the oldest into the bounded histories, at
# half the speed. It is what deploy/mosquitto.conf queues, so an outage's backlog fits.
BACKLOG_EVENTS = 1_000_000
BACKLOG_EVENTS_PER_DEVICE = 20


def add_events(connection: Connection, events: Sequence[Event], now_s: float) -> None:
    """Any worker may add any event, in any order and more than once.

    An event with no time is taken to be from `now_s`.
    """
    if not events:
        return
    inbox.append(connection, events, now_s)
    excess = inbox.backlog(connection) - BACKLOG_EVENTS
    if excess > 0:
        fleet = connection.scalar(select(func.count()).select_from(histories)) or 0
        excess -= BACKLOG_EVENTS_PER_DEVICE * fleet
    if excess > 0:
        for dev_euis in in_batches(inbox.devices_of_oldest(connection, 2 * len(events))):
            absorb_inbox(connection, dev_euis)
            inbox.mark_stale(connection, dev_euis)


def absorb_inbox(connection: Connection, dev_euis: Sequence[str]) -> dict[str, list[Event]]:
    """Move these devices' waiting events into their histories. Returns those that were stale."""
    # Writing this row makes the caller the only one to rewrite histories until it commits.
    upsert(connection, facts, [{"name": "history_lock", "value": ""}])
    arrivals = inbox.take(connection, dev_euis)
    stored = _load_histories(connection, list(arrivals))
    change: Tally = Counter()
    for dev_eui, arrived in arrivals.items():
        history = stored.setdefault(dev_eui, [])
        if arrived:
            merged = _merge(history, arrived)
            change.update(tally_delivery(merged))
            change.subtract(tally_delivery(history))
            stored[dev_eui] = newest_events(merged)
    changed = (dev_eui for dev_eui, arrived in arrivals.items() if arrived)
    rows = [{"dev_eui": dev_eui, "events": pack_history(stored[dev_eui])} for dev_eui in changed]
    upsert(connection, histories, rows)
    add_delivery(connection, change)
    return stored


def events_of(connection: Connection, dev_eui: str, since_s: float = 0.0) -> list[Event]:
    """Oldest first, with those that no profile reflects yet."""
    return _events_since(connection, {dev_eui: since_s})[dev_eui]


def uplinks_since(connection: Connection, since_s: Mapping[str, float]) -> dict[str, list[Uplink]]:
    """For every device asked for, its uplinks from its own time on, oldest first."""
    return {
        dev_eui: [event for event in events if isinstance(event, Uplink)]
        for dev_eui, events in _events_since(connection, since_s).items()
    }


def last_event_s(connection: Connection) -> float | None:
    """When the fleet was last heard."""
    waiting_s = inbox.newest_time_s(connection)
    learned_s = connection.scalar(select(func.max(devices.c.last_seen_s)))
    return max((time_s for time_s in (waiting_s, learned_s) if time_s is not None), default=None)


def _events_since(connection: Connection, since_s: Mapping[str, float]) -> dict[str, list[Event]]:
    found = {}
    for dev_euis in in_batches(since_s):
        # In this order, an event that is absorbed in between is read twice and not missed.
        arrivals = inbox.peek(connection, dev_euis)
        stored = _load_histories(connection, dev_euis)
        for dev_eui in dev_euis:
            history = stored.get(dev_eui, [])
            if arrived := arrivals.get(dev_eui):
                history = newest_events(_merge(history, arrived))
            found[dev_eui] = [e for e in history if (e.time_s or 0.0) >= since_s[dev_eui]]
    return found


def _load_histories(connection: Connection, dev_euis: Sequence[str]) -> dict[str, list[Event]]:
    rows = connection.execute(select(histories).where(histories.c.dev_eui.in_(dev_euis)))
    return {row.dev_eui: unpack_history(row.events) for row in rows}


def _merge(history: Sequence[Event], arrived: Sequence[inbox.Arrival]) -> list[Event]:
    events = [arrival.event for arrival in arrived]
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
    return distinct_events([*events, *history])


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
        replace(event, time_s=time_s)
        for event, time_s in arrived
        if is_new(event) or event.time_s is not None
    ]
