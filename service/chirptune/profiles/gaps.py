"""What the gaps in a device's frame counter say: loss, an outage, or a change for good."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from heapq import nlargest
from itertools import accumulate, pairwise
from operator import attrgetter
from statistics import median

from chirptune.profiles.outages import LastUplink, Outage, is_outage
from chirptune.profiles.profile import Gap, TrafficProfile
from chirptune.profiles.timeline import Message

SHORTEST_OUTAGE_MESSAGES = 8
_OUTAGE_ODDS = 1e-5
# Gaps that keep coming back are the device's own, however long.
_MOST_OUTAGES = 2
_FADED_LOSS = 0.3

# The log-likelihood ratio that the best of 200 places in steady loss stays below.
_CHANGE_EVIDENCE = 9.0
# On real links, loss that has changed by less than this factor mostly changes back within days.
_CHANGE_FACTOR = 15.0
_LEAST_MESSAGES = 10


def excuse_outages(messages: Sequence[Message]) -> list[int]:
    """Clear a rare blackout, as a server or logger that was down. Return those that recur."""
    blackouts = _find_blackouts(messages)
    if len(blackouts) <= _MOST_OUTAGES:
        for index in blackouts:
            messages[index].missed_before = 0
        return []
    # Blackouts with heavy loss between them are one fade, and not a state that keeps returning.
    recoveries = sum(
        loss_of(messages[start:end]) < _FADED_LOSS and end - start > 1
        for start, end in pairwise(blackouts)
    )
    return blackouts if recoveries >= _MOST_OUTAGES else []


def longest_gaps(messages: Sequence[Message]) -> tuple[Gap, ...]:
    gaps = [
        Gap(earlier.uplink.time_s, later.uplink.time_s, later.missed_before)
        for earlier, later in pairwise(messages)
        if later.missed_before > 1 and earlier.uplink.time_s and later.uplink.time_s
    ]
    return tuple(nlargest(_MOST_OUTAGES, gaps, key=attrgetter("messages")))


def excuse_shared_outages(neighbours: Sequence[TrafficProfile]) -> list[TrafficProfile]:
    """Take out of the loss of one gateway's devices the gaps that most of them have in common."""
    profiles = list(neighbours)
    while sharing := _sharing_an_outage(profiles):
        for index, gap in sharing.items():
            profile = profiles[index]
            lost = profile.recent_frames * profile.recent_loss / (1 - profile.recent_loss)
            lost = max(lost - gap.messages, 0.0)
            loss = lost / (lost + profile.recent_frames)
            profiles[index] = replace(
                profile,
                missed_frames=profile.missed_frames - gap.messages,
                recent_loss=loss,
                weak_link_loss=min(profile.weak_link_loss, loss),
                longest_gaps=tuple(other for other in profile.longest_gaps if other != gap),
            )
    return profiles


def _sharing_an_outage(profiles: Sequence[TrafficProfile]) -> dict[int, Gap]:
    """By index, the gaps around the moment that lies in the most gaps, if that was an outage."""
    gaps = [(i, gap) for i, profile in enumerate(profiles) for gap in profile.longest_gaps]
    if not gaps:
        return {}
    starts_s, ends_s = sorted(g.start_s for _, g in gaps), sorted(g.end_s for _, g in gaps)
    moment_s = max(starts_s, key=lambda s: bisect_right(starts_s, s) - bisect_right(ends_s, s))
    sharing = {index: gap for index, gap in gaps if gap.start_s <= moment_s < gap.end_s}
    if not sharing:
        return {}
    outage = Outage(
        median(gap.start_s for gap in sharing.values()),
        median(gap.end_s for gap in sharing.values()),
    )
    # A device that a second gateway hears, or that sends too seldom, shows no such gap.
    length_s = outage.end_s - outage.start_s
    exposed = sum(len(p.links) == 1 and 2.5 * p.period_s <= length_s for p in profiles)
    witnesses = (LastUplink(gap.start_s, profiles[i].period_s) for i, gap in sharing.items())
    is_shared = 2 * len(sharing) > max(exposed, len(profiles) / 4)
    return sharing if is_shared and is_outage(outage, witnesses) else {}


def loss_of(messages: Sequence[Message]) -> float:
    """The share of messages lost between the first of these and the last."""
    missed = sum(message.missed_before for message in messages[1:])
    return missed / (missed + len(messages))


def latest_loss_change(messages: Sequence[Message]) -> int:
    """The index of the message since which the loss has been steady."""
    missed = list(accumulate((m.missed_before for m in messages[1:]), initial=0))
    last, start = len(messages) - 1, 0

    def likelihood(first: int, end: int) -> float:
        lost, heard = missed[end] - missed[first], end - first
        return sum(count * math.log(count / (lost + heard)) for count in (lost, heard) if count)

    def log_odds(first: int, end: int) -> float:
        return math.log((missed[end] - missed[first] + 0.5) / (end - first))

    while missed[last] - missed[start] >= _LEAST_MESSAGES:
        # The loss can only have changed next to a gap.
        places = [
            index
            for index in range(start + 1, last - _LEAST_MESSAGES + 1)
            if missed[index + 1] > missed[index - 1]
        ]
        splits = ((likelihood(start, at) + likelihood(at, last), at) for at in places)
        best, at = max(splits, default=(-math.inf, start))
        if best - likelihood(start, last) < _CHANGE_EVIDENCE:
            break
        if abs(log_odds(start, at) - log_odds(at, last)) < math.log(_CHANGE_FACTOR):
            break
        start = at
    return start


def _find_blackouts(messages: Sequence[Message]) -> list[int]:
    """The messages that end a gap too long for the device's scattered losses to explain."""
    gaps = [i for i, m in enumerate(messages) if m.missed_before >= SHORTEST_OUTAGE_MESSAGES]
    if not gaps:
        return []
    missed = sum(m.missed_before for m in messages) - sum(messages[i].missed_before for i in gaps)
    # Where most messages are lost, long gaps are the rule, though they alone would not show it.
    loss = max((missed + 1) / (missed + len(messages) + 2), (len(gaps) - 1) / len(messages))
    return [i for i in gaps if loss ** messages[i].missed_before < _OUTAGE_ODDS]
