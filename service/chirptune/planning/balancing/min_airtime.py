"""`min-airtime`: every device as fast as it may go and, where pinned, on the same channel."""

from collections.abc import Sequence

from chirptune.planning.balancing.decision import decide
from chirptune.planning.choices import Choices
from chirptune.planning.policy import Decision
from chirptune.planning.request import PlanRequest


def plan_min_airtime(request: PlanRequest, choices: Sequence[Choices]) -> Decision:
    placed = {
        i: device.nearest(device.rates[-1], device.channel_sets[0])
        for i, device in enumerate(choices)
        if device.rates
    }
    return decide(choices, placed, "the fastest DR open to it")
