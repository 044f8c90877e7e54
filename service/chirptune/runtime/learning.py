"""Keeping the stored profiles up with the events. Every worker takes a share."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain

from sqlalchemy import Connection

from chirptune.profiles.events import Event, Uplink
from chirptune.profiles.newest import newest_events
from chirptune.profiles.profile import KnownSettings, TrafficProfile
from chirptune.rollout.route import Accepted
from chirptune.runtime.context import Context
from chirptune.runtime.ingest.pipeline import to_service_time
from chirptune.store.arrivals import claim_due_devices, count_arrivals, lock_activity
from chirptune.store.delivery import prune_delivery
from chirptune.store.events import add_events, events_since
from chirptune.store.inbox import stale_devices
from chirptune.store.profiles import add_known_settings, learn_devices, load_profiles

# Each batch is a short transaction of its own, as on SQLite ingest waits for it.
_BATCH_DEVICES = 25
# A round ends after this many, so that counting goes on and the worker can stop.
_BATCHES_PER_ROUND = 40
_PRUNE_EVERY_S = 3_600.0


class Learning:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._pruned_s = -math.inf

    def run_round(self) -> None:
        note_arrivals(self._context)
        now_s = self._context.clock.now_s()
        for _ in range(_BATCHES_PER_ROUND):
            if (learned := self._learn_due(now_s, _BATCH_DEVICES)) < _BATCH_DEVICES:
                break
        if learned <= 1:
            # A round with little to do learns a device early, which keeps a small fleet fresh.
            self._learn_due(math.inf, 1)
        if abs(now_s - self._pruned_s) >= _PRUNE_EVERY_S:
            with self._context.engine.begin() as connection:
                lock_activity(connection)
                prune_delivery(connection, self._context.settings.forget_after_days)
            self._pruned_s = now_s

    def _learn_due(self, due_by_s: float, limit: int) -> int:
        with self._context.engine.begin() as connection:
            if dev_euis := claim_due_devices(connection, due_by_s, limit):
                learn_devices(connection, dev_euis, self._context.default_region)
        return len(dev_euis)


def note_arrivals(context: Context) -> None:
    """Bring each device's newest uplink and the fleet's delivery up to date."""
    more = True
    while more:
        with context.engine.begin() as connection:
            more = count_arrivals(connection)


def fresh_profiles(context: Context, dev_euis: Sequence[str] | None = None) -> list[TrafficProfile]:
    """The profiles of these devices, or of all, with every stored event learned."""
    refresh(context, dev_euis)
    with context.engine.connect() as connection:
        return load_profiles(connection, dev_euis)


def refresh(context: Context, dev_euis: Sequence[str] | None) -> list[TrafficProfile]:
    """Learn the stale among these again, and return their profiles."""
    note_arrivals(context)
    with context.engine.connect() as connection:
        stale = stale_devices(connection, among=dev_euis)
    fresh = []
    for start in range(0, len(stale), _BATCH_DEVICES):
        with context.engine.begin() as connection:
            batch = stale[start : start + _BATCH_DEVICES]
            fresh += learn_devices(connection, batch, context.default_region)
    return fresh


def import_histories(context: Context, histories: Sequence[Sequence[Event]]) -> int:
    """Store and learn some devices' events, each with its Unix time. Returns how many were new."""
    offered = {history[0].device.dev_eui: history for history in histories}
    for event in chain.from_iterable(histories):
        to_service_time(event, context.clock)
    with context.engine.connect() as connection:
        stored = events_since(connection, dict.fromkeys(offered, 0.0))
    new: list[Event] = []
    for dev_eui, events in offered.items():
        # Of two like events the later in the list is kept, which is the stored one.
        kept = {id(event) for event in newest_events([*events, *stored[dev_eui]])}
        new += [event for event in events if id(event) in kept]
    with context.engine.begin() as connection:
        add_events(connection, new, context.clock.now_s())
    refresh(context, list(offered))
    return len(new)


def remember(
    connection: Connection, dev_eui: str, accepted: Iterable[Accepted], uplinks: Sequence[Uplink]
) -> None:
    """Tell the device's profile from which uplink on its power and NbTrans are known."""
    for change in accepted:
        first = next((uplink for uplink in uplinks if uplink.f_cnt >= change.f_cnt), None)
        if first is not None and first.time_s is not None:
            add_known_settings(connection, dev_eui, KnownSettings(first.time_s, change.settings))
