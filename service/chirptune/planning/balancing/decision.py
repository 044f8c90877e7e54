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
    return Decision(settings, [_forced_because(device) or reason for device in choices])


def _forced_because(device: Choices) -> str | None:
    now = device.profile.settings
    rate = next((rate for rate in device.rates if rate.dr == now.dr), None)
    if device.rates and device.rates[-1].dr < now.dr:
        return "slower: its link or its bounds rule out the present DR"
    if rate and now.tx_power_index > rate.tx_power_indices[-1]:
        return "its link or its bounds rule out the present power"
    return "the only DR open to it" if len(device.rates) == 1 else None
