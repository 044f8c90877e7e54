"""From each device's place to a decision."""

from collections.abc import Mapping, Sequence

from chirptune.planning.choices import Choices
from chirptune.planning.policy import Decision
from chirptune.radio.settings import RadioSettings


def decide(
    choices: Sequence[Choices], placed: Mapping[int, RadioSettings], reason: str
) -> Decision:
    """`placed` has the settings of every device that is not fixed, by its position."""
    settings = [placed.get(i, device.profile.settings) for i, device in enumerate(choices)]
    reasons = [reason if len(device.rates) > 1 else "the only DR open to it" for device in choices]
    return Decision(settings, reasons)
