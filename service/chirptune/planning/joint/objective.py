"""What a device's lost messages count for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.findings import suspects_channel_mismatch
from chirptune.planning.model.fleet import Fleet, Floats, Ints, Setup
from chirptune.planning.model.prediction import outside_loss

# Loss beyond a device's due counts this many times more: none is sacrificed for the average.
_UNFAIR_WEIGHT = 2.0
# In standard errors. Chance alone must not give one device in a thousand a loss of its own.
_SIGNIFICANCE = 3.5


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
    fleet: Fleet, choices: Sequence[Choices], present: Setup, modelled_now: Floats
) -> Objective:
    outside = outside_loss([each.profile for each in choices])
    other_loss = np.maximum(_unexplained_loss(choices, present, modelled_now), outside)
    loss = (modelled_now + (1 - modelled_now) * other_loss) ** present.nb_trans
    mean_loss = np.average(loss, weights=fleet.rate_hz * fleet.linked)
    return Objective(np.maximum(loss, max(mean_loss, 1e-6)), other_loss)


def _unexplained_loss(choices: Sequence[Choices], present: Setup, modelled: Floats) -> Floats:
    """The least loss of frames that the counters prove, less what the model accounts for."""
    seen = np.array([each.profile.recent_loss for each in choices])
    heard = np.array([each.profile.recent_frames for each in choices])
    sent = heard / np.maximum(1 - seen, 1e-9)
    # On this scale a count's standard error is the same for any rate of loss.
    angle = np.arcsin(np.sqrt(seen)) - _SIGNIFICANCE / (2 * np.sqrt(sent + 1e-9))
    proven = np.sin(np.maximum(angle, 0)) ** (2 / present.nb_trans)
    unexplained = np.maximum(proven - modelled, 0) / np.maximum(1 - modelled, 1e-9)
    for device in np.flatnonzero(unexplained).tolist():
        # Repeats would only paper over a fault that the operator is told to mend.
        if suspects_channel_mismatch(choices[device], modelled[device]):
            unexplained[device] = 0.0
    return np.asarray(unexplained)
