"""Devices that misbehave in ways that no LinkADRReq mends."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise

from chirptune.profiles.events import Event, Repeat
from chirptune.profiles.ordering import other_address
from chirptune.profiles.profile import Fault
from chirptune.profiles.timeline import MOST_TRANSMISSIONS, Message, Timeline
from chirptune.radio.settings import MAX_NB_TRANS
from chirptune.radio.standard_adr import HISTORY_FRAMES

# Fewer could be an installer's tests, a replayed frame or ADR's own back-off.
_LEAST_EVENTS = 4
_RECENT_MESSAGES = 100
_FAILED_ACK_SHARE = 0.3
_LONGEST_EXCURSION = 3
# The history keeps 200 repeats: all those of this many messages, at eight tries each.
_MESSAGES_WITH_REPEATS = 24


def find_fault(timeline: Timeline) -> tuple[Fault | None, int]:
    """The gravest fault that still lasts, and how many events show it."""
    messages = timeline.messages[-_RECENT_MESSAGES:]
    counts = {Fault.COUNTER_RESET: len(timeline.rejected)}
    counts |= _count_restarts(timeline, messages)
    if messages[-1].copies > MOST_TRANSMISSIONS:
        counts[Fault.STUCK_COUNTER] = messages[-1].copies
    if is_confirmed(messages):
        counts[Fault.ACKS_FAILING] = _count_failed_acks(messages)
    elif messages[-1].uplink.adr:
        counts[Fault.OWN_DATA_RATE] = _count_dr_excursions(messages)
    return _gravest(counts)


def find_fault_without_uplinks(events: Sequence[Event]) -> tuple[Fault | None, int]:
    """The same for a device that has no profile, as the server has accepted no uplink of it."""
    dropped = [event for event in events if isinstance(event, Repeat)]
    rejected = sum(repeat.counter_reset for repeat in dropped)
    counts = {Fault.COUNTER_RESET: rejected, Fault.REJOIN_LOOP: len(events) - len(dropped)}
    if len(dropped) - rejected > MOST_TRANSMISSIONS:
        counts[Fault.STUCK_COUNTER] = len(dropped) - rejected
    return _gravest(counts)


def _gravest(counts: Mapping[Fault, int]) -> tuple[Fault | None, int]:
    faults = ((fault, counts[fault]) for fault in Fault if counts.get(fault, 0) >= _LEAST_EVENTS)
    return next(faults, (None, 0))


def is_confirmed(messages: Sequence[Message]) -> bool:
    recent = messages[-_RECENT_MESSAGES:]
    return 2 * sum(message.uplink.confirmed for message in recent) > len(recent)


def mean_transmissions(messages: Sequence[Message]) -> float | None:
    """The copies of a stuck counter are messages of their own, and count in the period."""
    copies = [m.copies for m in _with_all_repeats(messages) if m.copies <= MOST_TRANSMISSIONS]
    return sum(copies) / len(copies) if max(copies, default=1) > 1 else None


def transmissions_by_dr(
    messages: Sequence[Message], fault: Fault | None
) -> tuple[tuple[int, float], ...]:
    """Empty for a device that keeps to one DR until it is told otherwise."""
    sent: Counter[int] = Counter()
    if fault is Fault.ACKS_FAILING:
        recent = _with_all_repeats(messages)
        # More tries than NbTrans allows are LoRaWAN 1.0.3's, which lowers the DR at every second.
        falls = any(message.copies > MAX_NB_TRANS for message in recent)
        for message in recent:
            tries = range(min(message.copies, MOST_TRANSMISSIONS))
            sent.update(max(message.uplink.dr - falls * (attempt // 2), 0) for attempt in tries)
    else:
        recent = messages[-_RECENT_MESSAGES:]
        unsteered = not recent[-1].uplink.adr and _count_dr_excursions(recent) >= _LEAST_EVENTS
        if fault is Fault.OWN_DATA_RATE or unsteered:
            sent.update(message.uplink.dr for message in recent)
    return tuple((dr, count / len(recent)) for dr, count in sorted(sent.items()))


def _with_all_repeats(messages: Sequence[Message]) -> Sequence[Message]:
    return messages[-_MESSAGES_WITH_REPEATS:]


def _count_restarts(timeline: Timeline, messages: Sequence[Message]) -> dict[Fault, int]:
    """The latest run of sessions that each ended before ADR had its 20 frames."""
    starts, length = [], 0
    for earlier, later in reversed(list(pairwise(messages))):
        length += 1
        if length >= HISTORY_FRAMES:
            break
        if later.starts_session:
            starts.append((earlier.uplink, later.uplink))
            length = 0
    new_addresses = sum(other_address(later, earlier) for earlier, later in starts)
    since_s = (starts[-1][0] if starts else messages[-1].uplink).time_s
    joins = sum(time_s > since_s for time_s in timeline.join_times_s) if since_s else 0
    if max(joins, new_addresses) >= _LEAST_EVENTS:
        return {Fault.REJOIN_LOOP: max(joins, new_addresses)}
    # With no join in between, these are the restarts of an ABP device that forgets its counter.
    return {Fault.STUCK_COUNTER: len(starts) - max(joins, new_addresses)}


def _count_failed_acks(messages: Sequence[Message]) -> int:
    """A confirmed uplink that the server heard is sent again only if its ACK did not arrive."""
    recent = _with_all_repeats(messages)
    retried = sum(message.copies > 1 for message in recent)
    return retried if retried >= _FAILED_ACK_SHARE * len(recent) else 0


def _count_dr_excursions(messages: Sequence[Message]) -> int:
    """Brief visits to another DR within a session. No ADR algorithm turns back that soon."""
    # A confirmed uplink's retries lower the DR by the specification.
    unconfirmed = (message for message in messages if not message.uplink.confirmed)
    runs = [list(run) for _, run in groupby(unconfirmed, key=lambda message: message.uplink.dr)]
    return sum(
        len(run) <= _LONGEST_EXCURSION
        and (before[0].uplink.dr > run[0].uplink.dr) == (after[0].uplink.dr > run[0].uplink.dr)
        and not (run[0].starts_session or after[0].starts_session)
        for before, run, after in zip(runs, runs[1:], runs[2:], strict=False)
    )
