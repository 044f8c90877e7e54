"""One device's events, in any order and however often delivered, as a sequence of messages."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

from chirptune.profiles.events import Event, Join, Reception, Repeat, Uplink
from chirptune.profiles.ordering import in_order, other_address
from chirptune.radio.settings import MAX_NB_TRANS

# A device waits for its receive windows before it repeats. Anything sooner is the same
# transmission, reported again by a slow gateway.
_SOONEST_REPEAT_S = 1.0
# After the last copy. A long frame at SF12 and a 1% duty cycle waits for half of this.
_LATEST_REPEAT_S = 600.0
# The largest NbTrans. A counter that comes more often than this is stuck.
MOST_TRANSMISSIONS = 15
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
    first_copy_s: float | None = None
    last_copy_s: float | None = None
    copied_as_uplink: bool = False
    """A copy came as a full `up` event, as with `skip_fcnt_check`."""


@dataclass(frozen=True, slots=True)
class Timeline:
    messages: list[Message]
    """Oldest first."""
    join_times_s: list[float]
    """Sorted, and moved before the uplink that they may have come with."""
    rejoin: Join | None
    """A join that no uplink has followed yet."""
    rejected: list[Repeat]
    """The uplinks since the last message that the server dropped for a counter that went back."""

    @property
    def repeat_interval_s(self) -> float | None:
        """For a device whose last counter keeps coming, though the server drops each copy."""
        last = self.messages[-1]
        if last.copies <= MOST_TRANSMISSIONS or not (last.first_copy_s and last.last_copy_s):
            return None
        return (last.last_copy_s - last.first_copy_s) / (last.copies - 2)

    @property
    def session(self) -> list[Message]:
        """The messages of the last session that was heard."""
        start = len(self.messages) - 1
        while start > 0 and not self.messages[start].starts_session:
            start -= 1
        return self.messages[start:]


def build_timeline(events: Iterable[Event]) -> Timeline:
    uplinks: list[Uplink] = []
    repeats: dict[tuple[float, int, int, bool], Repeat] = {}
    joins: dict[tuple[float, str], Join] = {}
    for event in events:
        if isinstance(event, Uplink):
            uplinks.append(event)
        elif isinstance(event, Repeat):
            f_cnt = -1 if event.f_cnt is None else event.f_cnt
            repeats[event.time_s or 0.0, f_cnt, event.copy_id, event.counter_reset] = event
        elif event.time_s is not None:
            joins[event.time_s - _JOIN_LAG_S, event.dev_addr] = event

    join_times_s = sorted(time_s for time_s, _ in joins)
    messages = _as_messages(in_order(uplinks), join_times_s)
    if not messages:
        return Timeline([], join_times_s, None, [])
    last = messages[-1].uplink
    dropped = [repeats[key] for key in sorted(repeats)]
    _count_repeats(messages, [repeat for repeat in dropped if not repeat.counter_reset])
    rejoin = joins[max(joins)] if joins and _follows(joins[max(joins)], last) else None
    last_s = math.inf if rejoin else _log_time_s(last) or math.inf
    rejected = [each for each in dropped if each.counter_reset and (each.time_s or 0.0) > last_s]
    return Timeline(messages, join_times_s, rejoin, rejected)


def _follows(join: Join, last: Uplink) -> bool:
    if join.time_s is None or last.time_s is None:
        return False
    return join.time_s > last.time_s + (0 if other_address(join, last) else _JOIN_LAG_S)


def _as_messages(uplinks: Sequence[Uplink], join_times_s: Sequence[float]) -> list[Message]:
    messages: list[Message] = []
    for _, same_counter in groupby(uplinks, key=attrgetter("f_cnt", "dev_addr")):
        run = list(same_counter)
        never_advances = len(run) == len(uplinks) > 2 * MAX_NB_TRANS and not run[0].confirmed
        stuck = never_advances or len(run) > MOST_TRANSMISSIONS
        for uplink in run:
            if messages:
                _add_uplink(messages, uplink, join_times_s, stuck and uplink is not run[0])
            else:
                messages.append(Message(uplink, uplink.receptions, False))
    return messages


def _add_uplink(
    messages: list[Message], uplink: Uplink, join_times_s: Sequence[float], stuck: bool
) -> None:
    message = messages[-1]
    previous = message.uplink
    step = uplink.f_cnt - previous.f_cnt
    if step < 0 or other_address(uplink, previous) or _joined(previous, uplink, join_times_s):
        messages.append(Message(uplink, uplink.receptions, True))
    elif step > 0:
        messages.append(Message(uplink, uplink.receptions, False, step - 1))
    elif uplink.time_s is None or previous.time_s is None:
        return
    elif uplink.time_s - previous.time_s < _SOONEST_REPEAT_S:
        message.receptions += uplink.receptions
    elif not stuck and _may_be_copy(message, uplink.time_s + previous.clock_offset_s):
        _add_copy(message, uplink.time_s + previous.clock_offset_s)
        message.copied_as_uplink = True
    else:
        messages.append(Message(uplink, uplink.receptions, True))


def _joined(earlier: Uplink, later: Uplink, join_times_s: Sequence[float]) -> bool:
    if not join_times_s or earlier.time_s is None or later.time_s is None:
        return False
    if later.dev_addr and later.f_cnt >= earlier.f_cnt:
        # The address is the same and the counter runs on: the device missed its JoinAccept.
        return False
    return bisect_right(join_times_s, earlier.time_s) < bisect_left(join_times_s, later.time_s)


def _log_time_s(uplink: Uplink) -> float | None:
    """Its time by the clock that stamps log events."""
    return None if uplink.time_s is None else uplink.time_s + uplink.clock_offset_s


def _may_be_copy(message: Message, log_time_s: float) -> bool:
    last_s = message.last_copy_s or _log_time_s(message.uplink) or 0.0
    return 0 <= log_time_s - last_s <= _LATEST_REPEAT_S


def _add_copy(message: Message, log_time_s: float | None) -> None:
    last_s = message.last_copy_s or _log_time_s(message.uplink)
    if log_time_s is None or last_s is None or abs(log_time_s - last_s) >= _SOONEST_REPEAT_S:
        message.copies += 1
        message.first_copy_s = message.first_copy_s or log_time_s
        message.last_copy_s = log_time_s


def _count_repeats(messages: Sequence[Message], repeats: Sequence[Repeat]) -> None:
    """A repeat belongs to the message with its counter, or else to the last one before it."""
    if not repeats:
        return
    by_counter = defaultdict(list)
    for message in messages:
        by_counter[message.uplink.f_cnt].append(message)
    timed = [(time_s, m) for m in messages if (time_s := _log_time_s(m.uplink)) is not None]
    timed.sort(key=lambda pair: pair[0])
    times_s = [time_s for time_s, _ in timed]
    # Before 4.16, and by a gateway clock that was never set, nothing says which uplink it was.
    unplaced = sum(repeat.f_cnt is None and repeat.time_s is None for repeat in repeats)
    for number in range(unplaced):
        messages[number * len(messages) // unplaced].copies += 1
    for repeat in repeats:
        time_s = repeat.time_s or math.inf
        if repeat.f_cnt is None:
            if repeat.time_s and (place := bisect_right(times_s, time_s)):
                _add_copy(timed[place - 1][1], repeat.time_s)
        elif alike := by_counter.get(repeat.f_cnt):
            earlier = [m for m in alike if (_log_time_s(m.uplink) or 0.0) <= time_s]
            _add_copy(earlier[-1] if earlier else alike[0], repeat.time_s)
