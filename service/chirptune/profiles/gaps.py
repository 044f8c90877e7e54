"""What the gaps in a device's frame counter say: loss, an outage, or a change for good."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from chirptune.profiles.timeline import Message

SHORTEST_OUTAGE_MESSAGES = 8
_OUTAGE_ODDS = 1e-5
# Gaps that keep coming back are the device's own, however long.
_MOST_OUTAGES = 2
_FADED_LOSS = 0.3

# The log-likelihood ratio that the best of 200 places in steady loss stays below.
_CHANGE_EVIDENCE = 9.0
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
