"""What a device's lost messages count for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.findings import suspects_channel_mismatch
from chirptune.planning.model.counters import hazard_of, loss_of
from chirptune.planning.model.fleet import Fleet, Floats, Ints, Setup
from chirptune.planning.model.prediction import outside_loss, predict_arrays

# Loss beyond a device's due counts this many times more: none is sacrificed for the average.
_UNFAIR_WEIGHT = 2.0


@dataclass(frozen=True, slots=True, eq=False)
class Objective:
    due_loss: Floats
    """By device: what it loses now, or the fleet on average if more."""
    other_loss: Floats
    """By device: frames lost to what the model does not know, such as another network."""

    def frame_loss(self, rows: Ints, modelled: Floats) -> Floats:
        return modelled + (1 - modelled) * _column(self.other_loss[rows], modelled)

    def cost(self, rows: Ints, loss: Floats) -> Floats:
        return loss + _UNFAIR_WEIGHT * np.maximum(loss - _column(self.due_loss[rows], loss), 0)

    def slope(self, rows: Ints, loss: Floats) -> Floats:
        """Of `cost`, with its corner rounded, or stakes would jump from sweep to sweep."""
        excess = np.clip((loss / self.due_loss[rows] - 0.75) * 2, 0, 1)
        return np.asarray(1 + _UNFAIR_WEIGHT * excess)


def _column(values: Floats, like: Floats) -> Floats:
    return values.astype(like.dtype).reshape(-1, *[1] * (like.ndim - 1))


def build_objective(
    fleet: Fleet,
    choices: Sequence[Choices],
    present: Setup,
    modelled_now: Floats,
    under_adr: Sequence[bool] = (),
) -> Objective:
    """`under_adr` marks the devices whose downlinks end with the plan."""
    profiles = [each.profile for each in choices]
    now = predict_arrays(fleet, present, profiles, under_adr, correction=None)
    # Repeats would only paper over a fault that the operator is told to mend.
    explained = (now.device_loss - now.unexplained_loss).tolist()
    mismatched = list(map(suspects_channel_mismatch, choices, explained))
    unexplained = np.where(mismatched, 0.0, now.correction.unexplained)
    other_loss = loss_of(unexplained + hazard_of(outside_loss(profiles)))
    loss = (modelled_now + (1 - modelled_now) * other_loss) ** present.nb_trans
    sound = fleet.linked & [profile.fault is None for profile in profiles]
    mean_loss = np.average(loss, weights=fleet.rate_hz * sound)
    return Objective(np.maximum(loss, max(mean_loss, 1e-6)), other_loss)
