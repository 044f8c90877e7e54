"""How often a device sends, and when."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median, median_low
from typing import NamedTuple

from chirptune.profiles.gaps import SHORTEST_OUTAGE_MESSAGES
from chirptune.profiles.profile import Schedule, TrafficProfile
from chirptune.profiles.timeline import Message, Timeline

# Until two messages give an interval. Shorter than most sensors', so load is not underrated.
UNKNOWN_PERIOD_S = 600.0

_SHORTEST_PERIOD_S = 1.0
_PERIODIC_WITHIN = 0.1
# A Poisson sender's interval exceeds 30 times its median once in 10^9.
_PAUSE_FACTOR = 30.0
_LEAP_FACTOR = 10.0
# One or two pauses are a device that was switched off, unless it sends only briefly between them.
_RECURRING_PAUSES = 3
_LONGEST_BURST_S = 3600.0
_SCHEDULE_MESSAGES = 24
# Firmware counts in whole minutes, and a crystal is off by far less than this share.
_CLOCK_TOLERANCE = 0.001


class Traffic(NamedTuple):
    period_s: float
    periodic: bool = False
    longest_interval_s: float = 0.0
    schedule: Schedule | None = None


class _Span(NamedTuple):
    """Between two neighbouring messages that were heard."""

    seconds: float
    messages: int

    @property
    def interval_s(self) -> float:
        return self.seconds / self.messages


def learn_traffic(timeline: Timeline) -> Traffic:
    if interval_s := timeline.repeat_interval_s:
        return Traffic(max(interval_s, _SHORTEST_PERIOD_S), False, interval_s)
    messages = timeline.messages
    spans = _spans(messages)
    if not spans:
        return Traffic(UNKNOWN_PERIOD_S)
    intervals_s = [seconds / count for seconds, count in spans]
    typical_s = median_low(intervals_s)
    # A leap of the counter says nothing about the rate.
    spans = [
        span
        for span, interval_s in zip(spans, intervals_s, strict=True)
        if span.messages < SHORTEST_OUTAGE_MESSAGES or interval_s >= typical_s / _LEAP_FACTOR
    ]
    pauses = [i for i, span in enumerate(spans) if span.interval_s > _PAUSE_FACTOR * typical_s]
    if pauses and _sends_in_bursts(spans, pauses):
        longest_s = sorted(spans[i].seconds for i in pauses)[int(0.9 * (len(pauses) - 1))]
        return Traffic(_mean_interval_s(_whole_cycles(spans, pauses)), False, longest_s)

    usual = (
        [span for span in spans if span.interval_s <= _PAUSE_FACTOR * typical_s]
        if pauses
        else spans
    )
    period_s = _mean_interval_s(usual)
    on_time = sum(abs(each - typical_s) <= _PERIODIC_WITHIN * typical_s for each in intervals_s)
    if len(intervals_s) >= 3 and on_time >= 0.75 * len(intervals_s):
        return Traffic(period_s, True, period_s, _schedule(messages, typical_s))
    return Traffic(period_s, False, max(seconds / count for seconds, count in usual))


def period_of_lone_burst(profile: TrafficProfile, now_s: float) -> float:
    """A device that sent briefly and has long been silent sends no more often than that shows."""
    messages = profile.frames + profile.missed_frames
    burst_s, silent_s = messages * profile.period_s, now_s - profile.last_seen_s
    if profile.last_seen_s and 0 < burst_s <= _LONGEST_BURST_S < silent_s:
        return max((burst_s + silent_s) / messages, profile.period_s)
    return profile.period_s


def _mean_interval_s(spans: Sequence[_Span]) -> float:
    interval_s = sum(span.seconds for span in spans) / sum(span.messages for span in spans)
    return max(interval_s, _SHORTEST_PERIOD_S)


def _sends_in_bursts(spans: Sequence[_Span], pauses: Sequence[int]) -> bool:
    runs = (spans[start + 1 : end] for start, end in pairwise([-1, *pauses, len(spans)]))
    brief = all(sum(span.seconds for span in run) <= _LONGEST_BURST_S for run in runs)
    return len(pauses) >= _RECURRING_PAUSES or brief


def _whole_cycles(spans: Sequence[_Span], pauses: Sequence[int]) -> Sequence[_Span]:
    """As many bursts as pauses. The history's ends may have cut the first and last burst short."""
    if len(pauses) > 1:
        return spans[pauses[0] : pauses[-1]]
    return max(spans[: pauses[0] + 1], spans[pauses[0] :], key=len)


def _schedule(messages: Sequence[Message], typical_s: float) -> Schedule | None:
    times_s = [m.uplink.time_s for m in messages[-_SCHEDULE_MESSAGES:] if m.uplink.time_s]
    cycles = sum(round((later - earlier) / typical_s) for earlier, later in pairwise(times_s))
    if cycles <= 0 or times_s[-1] <= times_s[0]:
        return None
    interval_s = (times_s[-1] - times_s[0]) / cycles
    whole_minutes_s = 60.0 * round(interval_s / 60)
    # The jitter of the first and the last message is in the measured interval too.
    if abs(whole_minutes_s - interval_s) <= (_CLOCK_TOLERANCE + 0.05 / cycles) * interval_s:
        interval_s = whole_minutes_s
    lags_s = [math.remainder(time_s - times_s[-1], interval_s) for time_s in times_s]
    lag_s = median(lags_s)
    # The median absolute deviation, scaled to a standard deviation.
    jitter_s = 1.48 * median(abs(each - lag_s) for each in lags_s)
    return Schedule(interval_s, times_s[-1] + lag_s, jitter_s)


def _spans(messages: Sequence[Message]) -> list[_Span]:
    spans, within_sessions = [], []
    last_s, last_f_cnt, restarted = None, 0, False
    for message in messages:
        time_s, f_cnt = message.uplink.time_s, message.uplink.f_cnt
        restarted |= message.starts_session
        if time_s is None:
            continue
        if last_s is not None and time_s > last_s:
            spans.append(_Span(time_s - last_s, 1 if restarted else max(f_cnt - last_f_cnt, 1)))
            if not restarted:
                within_sessions.append(spans[-1])
        last_s, last_f_cnt, restarted = time_s, f_cnt, False
    # The time that a restart takes is part of the rate only where the device keeps restarting.
    restarts = len(spans) - len(within_sessions)
    return spans if restarts >= _RECURRING_PAUSES or not within_sessions else within_sessions
