"""One device's events, in any order and however often delivered, as a sequence of messages."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter

from chirptune.profiles.events import Event, Join, Reception, Repeat, Uplink

# A device waits for its receive windows before it repeats. Anything sooner is the same
# transmission, reported again by a slow gateway.
_SOONEST_REPEAT_S = 1.0
# Two more copies at SF12 and a 1% duty cycle.
_LATEST_REPEAT_S = 600.0
# v3 reports a join together with the session's first uplink, and may stamp it a little later.
_JOIN_LAG_S = 2.0


@dataclass(slots=True)
class Message:
    """One frame counter of one session that the server heard."""

    uplink: Uplink
    receptions: tuple[Reception, ...]
    starts_session: bool
    missed_before: int = 0
    copies: int = 1
    last_copy_s: float | None = None


@dataclass(frozen=True, slots=True)
class Timeline:
    messages: list[Message]
    """Oldest first."""
    join_times_s: list[float]
    """Sorted, and moved before the uplink that they may have come with."""
    rejoin: Join | None
    """A join that no uplink has followed yet."""

    @property
    def session(self) -> list[Message]:
        """The messages of the last session that was heard."""
        start = len(self.messages) - 1
        while start > 0 and not self.messages[start].starts_session:
            start -= 1
        return self.messages[start:]


def build_timeline(events: Iterable[Event]) -> Timeline:
    uplinks: list[Uplink] = []
    repeats: set[tuple[int, float | None]] = set()
    joins: dict[tuple[float, str], Join] = {}
    for event in events:
        if isinstance(event, Uplink):
            uplinks.append(event)
        elif isinstance(event, Repeat):
            repeats.add((event.f_cnt, event.time_s))
        elif event.time_s is not None:
            joins[event.time_s - _JOIN_LAG_S, event.dev_addr] = event

    join_times_s = sorted(time_s for time_s, _ in joins)
    messages = _as_messages(_in_order(uplinks), join_times_s)
    _count_repeats(messages, repeats)
    rejoin = joins[max(joins)] if joins else None
    if rejoin and not (messages and _follows(rejoin, messages[-1].uplink)):
        rejoin = None
    return Timeline(messages, join_times_s, rejoin)


def _follows(join: Join, last: Uplink) -> bool:
    if join.time_s is None or last.time_s is None:
        return False
    return join.time_s > last.time_s + (0 if _other_address(join, last) else _JOIN_LAG_S)


def _other_address(one: Join | Uplink, other: Uplink) -> bool:
    return one.dev_addr != other.dev_addr and bool(one.dev_addr and other.dev_addr)


def _tie_break(uplink: Uplink) -> tuple[object, ...]:
    radio = (
        uplink.frequency_hz,
        uplink.dr,
        uplink.sf or 0,
        uplink.bandwidth_hz or 0,
        uplink.carriage,
    )
    rest = uplink.payload_bytes, uplink.adr, uplink.region_hint
    return uplink.f_cnt, uplink.dev_addr, radio, uplink.receptions, rest


def _by_time(timed: list[Uplink]) -> list[Uplink]:
    """Each once."""
    if len({uplink.time_s for uplink in timed}) == len(timed):
        return sorted(timed, key=attrgetter("time_s"))
    distinct = {(uplink.time_s, _tie_break(uplink)): uplink for uplink in timed}
    return [distinct[key] for key in sorted(distinct)]


def _in_order(uplinks: list[Uplink]) -> list[Uplink]:
    """By time. An uplink with no time, or with a wrong one, goes where its counter belongs."""
    timed = _by_time([uplink for uplink in uplinks if uplink.time_s is not None])
    untimed = [uplink for uplink in uplinks if uplink.time_s is None]
    if any(later.f_cnt < earlier.f_cnt for earlier, later in pairwise(timed)):
        timed, mistimed = _without_strays(timed)
        untimed += mistimed
    if not timed:
        return sorted(untimed, key=lambda uplink: (uplink.dev_addr, _tie_break(uplink)))
    if not untimed:
        return timed

    by_counter = sorted((uplink.f_cnt, place) for place, uplink in enumerate(timed))

    def nearest_place(uplink: Uplink) -> int:
        alike = [pair for pair in by_counter if not _other_address(timed[pair[1]], uplink)]
        if not alike:
            return -1
        return min(alike, key=lambda pair: (abs(pair[0] - uplink.f_cnt), -pair[1]))[1]

    placed = [*enumerate(timed), *((nearest_place(uplink), uplink) for uplink in untimed)]
    placed.sort(key=lambda pair: (pair[0], pair[1].f_cnt, not pair[1].time_s, _tie_break(pair[1])))
    return [uplink for _, uplink in placed]


def _without_strays(timed: list[Uplink]) -> tuple[list[Uplink], list[Uplink]]:
    """Take out lone uplinks that break a run of counters, which would read as resets."""
    counters = [uplink.f_cnt for uplink in timed]

    def fills_a_hole(index: int) -> bool:
        return any(
            earlier.f_cnt < counters[index] < later.f_cnt
            and earlier.dev_addr == timed[index].dev_addr == later.dev_addr
            and later.f_cnt - earlier.f_cnt <= 3
            for earlier, later in pairwise(timed)
        )

    kept: list[Uplink] = []
    mistimed = []
    for index, uplink in enumerate(timed):
        before = kept[-1].f_cnt if kept else None
        after = counters[index + 1] if index + 1 < len(timed) else None
        if before is None or after is None:
            in_order = (before or 0) <= uplink.f_cnt and (after is None or uplink.f_cnt <= after)
            stray = not in_order and fills_a_hole(index)
        else:
            stray = before < after and not before <= uplink.f_cnt <= after
            stray = stray and kept[-1].dev_addr == uplink.dev_addr == timed[index + 1].dev_addr
        if not stray:
            kept.append(uplink)
        elif fills_a_hole(index):
            mistimed.append(replace(uplink, time_s=None))
    return kept, mistimed


def _as_messages(uplinks: Sequence[Uplink], join_times_s: Sequence[float]) -> list[Message]:
    messages = [Message(uplink, uplink.receptions, False) for uplink in uplinks[:1]]
    for uplink in uplinks[1:]:
        message = messages[-1]
        previous = message.uplink
        step = uplink.f_cnt - previous.f_cnt
        if step < 0 or _other_address(uplink, previous) or _joined(previous, uplink, join_times_s):
            messages.append(Message(uplink, uplink.receptions, True))
        elif step > 0:
            messages.append(Message(uplink, uplink.receptions, False, step - 1))
        elif uplink.time_s is None or previous.time_s is None:
            continue
        elif uplink.time_s - previous.time_s < _SOONEST_REPEAT_S:
            message.receptions += uplink.receptions
        elif uplink.time_s - previous.time_s <= _LATEST_REPEAT_S:
            _add_copy(message, uplink.time_s)
        else:
            messages.append(Message(uplink, uplink.receptions, True))
    return messages


def _joined(earlier: Uplink, later: Uplink, join_times_s: Sequence[float]) -> bool:
    if not join_times_s or earlier.time_s is None or later.time_s is None:
        return False
    if later.dev_addr and later.f_cnt >= earlier.f_cnt:
        # The address is the same and the counter runs on: the device missed its JoinAccept.
        return False
    return bisect_right(join_times_s, earlier.time_s) < bisect_left(join_times_s, later.time_s)


def _add_copy(message: Message, time_s: float) -> None:
    last_s = message.last_copy_s or message.uplink.time_s or 0.0
    if _SOONEST_REPEAT_S <= time_s - last_s <= _LATEST_REPEAT_S:
        message.copies += 1
        message.last_copy_s = time_s


def _count_repeats(messages: list[Message], repeats: set[tuple[int, float | None]]) -> None:
    if not repeats:
        return
    by_counter = defaultdict(list)
    for message in messages:
        by_counter[message.uplink.f_cnt].append(message)
    for f_cnt, time_s in sorted(repeats, key=lambda repeat: repeat[1] or 0.0):
        for message in by_counter.get(f_cnt, ()):
            if time_s is None or message.uplink.time_s is None:
                message.copies += 1
            else:
                _add_copy(message, time_s)
