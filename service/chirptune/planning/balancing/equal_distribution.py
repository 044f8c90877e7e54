"""`equal-distribution`: the same number of devices on every (channel, SF) pair."""

from collections import Counter
from collections.abc import Sequence
from itertools import product

from chirptune.planning.balancing.decision import decide
from chirptune.planning.choices import ChannelSet, Choices
from chirptune.planning.policy import Decision
from chirptune.planning.request import PlanRequest


def plan_equal_distribution(request: PlanRequest, choices: Sequence[Choices]) -> Decision:
    devices_on: Counter[tuple[int, ChannelSet]] = Counter()
    placed = {}
    # Those with few choices go first, so that the others can even the counts out.
    for i, device in sorted(enumerate(choices), key=lambda item: len(item[1].rates)):
        if device.rates:
            rate, channels_hz = min(
                product(reversed(device.rates), device.channel_sets),
                key=lambda pair: devices_on[pair[0].sf, pair[1]],
            )
            devices_on[rate.sf, channels_hz] += 1
            placed[i] = device.nearest(rate, channels_hz)
    return decide(choices, placed, "evens out the number of devices on each SF")
