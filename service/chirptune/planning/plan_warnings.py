"""Trouble that a plan cannot mend, and that the operator should hear of."""

from collections.abc import Iterator, Sequence

from chirptune.planning.choices import Choices
from chirptune.planning.plan import Assignment

CHANNEL_MISMATCH = "suspected channel mismatch"

# A device with two sub-bands, of which the gateways hear one, loses half.
_HEAVY_LOSS = 0.4
_LEAST_MESSAGES = 20
_IDLE_LOSS = 0.1
_NAMED_DEVICES = 3


def suspects_channel_mismatch(device: Choices, explained_loss: float) -> bool:
    """Heavy loss that neither the link nor the network's load explains."""
    profile = device.profile
    return (
        device.link is not None
        and profile.frames + profile.missed_frames >= _LEAST_MESSAGES
        and profile.recent_loss - profile.weak_link_loss >= _HEAVY_LOSS
        and explained_loss < _IDLE_LOSS
    )


def warnings(choices: Sequence[Choices], assignments: Sequence[Assignment]) -> Iterator[str]:
    rows = list(zip(choices, assignments, strict=True))
    if mismatched := [
        row.dev_eui
        for device, row in rows
        if suspects_channel_mismatch(device, (row.loss_before or 0.0) - row.unexplained_loss)
    ]:
        yield (
            f"Suspected channel mismatch: {name_devices(mismatched)} lost {_HEAVY_LOSS:.0%} or "
            "more of the messages on a good link in a quiet network. Check that the gateways "
            "listen on every channel in use."
        )
    if weak := [
        row.dev_eui
        for device, row in rows
        if device.link
        and row.margin_db is not None
        and row.margin_db < device.link.required_to_stay_db
    ]:
        yield f"Weak links: this plan leaves {name_devices(weak)} short of a safe margin."


def name_devices(dev_euis: Sequence[str]) -> str:
    if len(dev_euis) == 1:
        return f"device {dev_euis[0]}"
    more = ", ..." if len(dev_euis) > _NAMED_DEVICES else ""
    return f"{len(dev_euis):,} devices ({', '.join(dev_euis[:_NAMED_DEVICES])}{more})"
