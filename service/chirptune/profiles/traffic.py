"""How often a device sends, and which of its missing messages the radio lost."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from chirptune.profiles.timeline import Message

# Until two messages give an interval. Shorter than most sensors', so load is not underrated.
UNKNOWN_PERIOD_S = 600.0

_SHORTEST_PERIOD_S = 1.0
_PERIODIC_WITHIN = 0.1
# A Poisson sender's interval exceeds ten times its 90th percentile once in 10^10.
_PAUSE_FACTOR = 10.0

_SHORTEST_OUTAGE_MESSAGES = 8
_OUTAGE_ODDS = 1e-5
# Gaps that keep coming back are the device's own, however long.
_MOST_OUTAGES = 2


def _find_blackouts(messages: Sequence[Message]) -> list[int]:
    """The messages that end a gap too long for the device's scattered losses to explain."""
    gaps = [i for i, m in enumerate(messages) if m.missed_before >= _SHORTEST_OUTAGE_MESSAGES]
    if not gaps:
        return []
    missed = sum(m.missed_before for m in messages) - sum(messages[i].missed_before for i in gaps)
    # Where most messages are lost, long gaps are the rule, though they alone would not show it.
    loss = max((missed + 1) / (missed + len(messages) + 2), (len(gaps) - 1) / len(messages))
    return [i for i in gaps if loss ** messages[i].missed_before < _OUTAGE_ODDS]


def excuse_outages(messages: Sequence[Message]) -> list[int]:
    """Clear a rare blackout, as a server or logger that was down. Return those that recur."""
    blackouts = _find_blackouts(messages)
    if len(blackouts) > _MOST_OUTAGES:
        return blackouts
    for index in blackouts:
        messages[index].missed_before = 0
    return []


def learn_period(messages: Sequence[Message]) -> tuple[float, bool]:
    """The mean time between messages, and whether they come like clockwork."""
    spans = _spans(messages)
    if not spans:
        return UNKNOWN_PERIOD_S, False
    intervals_s = sorted(span_s / steps for span_s, steps in spans)
    typical_s = median(intervals_s)
    # One pause, wrong clock or leap of the counter says nothing about the rate.
    longest_s = _PAUSE_FACTOR * intervals_s[int(0.9 * (len(intervals_s) - 1))]
    usual = [
        (span_s, steps)
        for span_s, steps in spans
        if span_s / steps <= longest_s
        and (steps < _SHORTEST_OUTAGE_MESSAGES or span_s / steps >= typical_s / _PAUSE_FACTOR)
    ]
    period_s = sum(span_s for span_s, _ in usual) / sum(steps for _, steps in usual)
    on_time = sum(abs(each - typical_s) <= _PERIODIC_WITHIN * typical_s for each in intervals_s)
    periodic = len(intervals_s) >= 3 and on_time >= 0.75 * len(intervals_s)
    return max(period_s, _SHORTEST_PERIOD_S), periodic


def _spans(messages: Sequence[Message]) -> list[tuple[float, int]]:
    """The time and the counter's advance between neighbouring messages that have a time."""
    spans = []
    last_s, last_f_cnt = None, 0
    for message in messages:
        time_s, f_cnt = message.uplink.time_s, message.uplink.f_cnt
        if message.starts_session:
            last_s = None
        if time_s is None:
            continue
        if last_s is not None and time_s > last_s and f_cnt > last_f_cnt:
            spans.append((time_s - last_s, f_cnt - last_f_cnt))
        last_s, last_f_cnt = time_s, f_cnt
    if spans:
        return spans
    # A device that restarts for every message still has a rate.
    times_s = [m.uplink.time_s for m in messages if m.uplink.time_s is not None]
    return [(later - earlier, 1) for earlier, later in pairwise(times_s) if later > earlier]
