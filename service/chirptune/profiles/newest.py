"""Which of a device's events its history keeps."""

import math
from collections.abc import Iterable
from itertools import dropwhile

from chirptune.profiles.events import Event, Join, Repeat, Uplink

# The newest this many of each kind of event, so that repeats and joins crowd out no uplink.
# 200 frames give a link's level to 0.15 dB, and cover a week of an hourly sender.
HISTORY_EVENTS = 200


def distinct_events(events: Iterable[Event]) -> list[Event]:
    """Each event once, oldest first. Those with no time come first, by counter."""
    by_identity = {_identity(event): event for event in events}
    return [by_identity[identity] for identity in sorted(by_identity)]


def newest_events(events: Iterable[Event]) -> list[Event]:
    """The newest of each kind, oldest first. Applied in steps or at once, it keeps the same."""
    room: dict[tuple[type, bool], int] = {}
    kept = []
    for event in reversed(distinct_events(events)):
        # Events with a time and events without one cannot be ranked against each other.
        kind = type(event), event.time_s is None
        room[kind] = room.get(kind, HISTORY_EVENTS) - 1
        if room[kind] >= 0:
            kept.append(event)
    return kept[::-1]


def over_one_span(history: list[Event]) -> list[Event]:
    """Cut timed and untimed uplinks to the counters that both reach back to.

    Otherwise the uplinks that one of the two no longer keeps would read as loss.
    """
    timed = [e for e in history if isinstance(e, Uplink) and e.time_s is not None]
    untimed = [e for e in history if isinstance(e, Uplink) and e.time_s is None]
    if not timed or not untimed:
        return history
    if len(timed) == HISTORY_EVENTS:
        lowest = min(uplink.f_cnt for uplink in timed)
        untimed = [uplink for uplink in untimed if uplink.f_cnt >= lowest]
    if len(untimed) == HISTORY_EVENTS:
        timed = list(dropwhile(lambda uplink: uplink.f_cnt < untimed[0].f_cnt, timed))
    return [*untimed, *timed, *(event for event in history if not isinstance(event, Uplink))]


def _identity(event: Event) -> tuple[object, ...]:
    time_s = -math.inf if event.time_s is None else event.time_s
    if isinstance(event, Join):
        return time_s, 0, event.dev_addr
    if isinstance(event, Repeat):
        return time_s, 2, -1 if event.f_cnt is None else event.f_cnt, event.copy_id
    radio = event.frequency_hz, event.dr, event.payload_bytes, event.receptions
    return time_s, 1, event.f_cnt, event.dev_addr, radio
