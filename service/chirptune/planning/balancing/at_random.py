"""`random`: each device draws one of its (channel, SF) pairs."""

from collections.abc import Sequence
from random import Random

from chirptune.planning.balancing.decision import decide
from chirptune.planning.choices import Choices
from chirptune.planning.policy import Decision
from chirptune.planning.request import PlanRequest


def plan_random(request: PlanRequest, choices: Sequence[Choices]) -> Decision:
    draw = Random(request.options.seed).choice
    placed = {
        i: device.nearest(draw(device.rates), draw(device.channel_sets))
        for i, device in enumerate(choices)
        if device.rates
    }
    return decide(choices, placed, "drawn from the DRs open to it")
