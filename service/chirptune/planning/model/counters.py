"""The model's loss, corrected by what the frame counters show.

The model knows only this network's own frames, and links as bell curves. Counters see everything,
but with the noise of a few lost messages. So they are believed as far as they differ from the model
by more than chance: first all the devices of a gateway together, then each device alone.

All sums are in hazards, `-ln(1 - frame loss)`, in which independent causes add up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirptune.planning.model.fleet import FleetArrays, Floats, Ints
from chirptune.profiles.profile import TrafficProfile

# Loss up to this many times the model's is the model's error, and responds to a plan as the
# model's does. The height of a peak of traffic is known far less well.
_MODEL_ERROR = 1.3
_PEAK_ERROR = 5.0
# In standard errors: counters that are nearer to the model than this change nothing.
_GATEWAY_DOUBT = 0.7
_DEVICE_DOUBT = 2.5
# A device that loses this many standard errors more than its neighbours has a cause of its own.
_OUTLIER = 4.0
_MOST_HAZARD = 5.0
_BISECTIONS = 24


@dataclass(frozen=True, slots=True, eq=False)
class Correction:
    """By device."""

    modelled: Floats
    """The model's hazard with the settings that the counters saw."""
    scale: Floats
    """The share of that hazard that the counters bear out."""
    unexplained: Floats
    """The hazard beyond it, which no setting changes."""

    def scale_at(self, hazard: Floats) -> Floats:
        """For the model's hazard with other settings. Counters say nothing of any that is new."""
        return 1 + (self.scale - 1) * np.minimum(self.modelled / np.maximum(hazard, 1e-12), 1)


NO_CORRECTION = Correction(np.zeros(1), np.ones(1), np.zeros(1))
"""For any fleet: the model alone."""


def hazard_of(frame_loss: Floats | float) -> Floats:
    return np.asarray(-np.log1p(-np.minimum(frame_loss, 1 - 1e-6)))


def loss_of(hazard: Floats) -> Floats:
    return -np.expm1(-hazard)


def fit_to_counters(
    fleet: FleetArrays, profiles: Sequence[TrafficProfile], nb_trans: Ints, modelled: Floats
) -> Correction:
    """`modelled` is each device's hazard as the fleet is."""
    counted = np.array([profile.recent_loss for profile in profiles])
    sent = np.array([profile.recent_frames for profile in profiles]) / (1 - counted) * fleet.linked
    most_scale = np.where(fleet.peak_factor > 1, _PEAK_ERROR, _MODEL_ERROR)
    gateway = fleet.gateway[:, 0]

    def message_loss(shift: Floats) -> Floats:
        """A shift of -1 to 1 scales the model from nothing to its utmost; more adds to it."""
        scale = 1 + np.clip(shift, -1, 0) + np.clip(shift, 0, 1) * (most_scale - 1)
        return loss_of(scale * modelled + np.maximum(shift - 1, 0)) ** nb_trans

    def pooled(weights: Floats) -> Floats:
        """Each device's loss, with one shift for each gateway that meets its devices' counters."""
        total = np.bincount(gateway, weights).astype(float)

        def mean(values: Floats) -> Floats:
            return np.asarray(np.bincount(gateway, weights * values) / np.maximum(total, 1e-9))

        unshifted = message_loss(np.zeros(len(fleet)))
        wanted = _believed(mean(counted), mean(unshifted), total, _GATEWAY_DOUBT)
        low, high = np.full(len(total), -1.0), np.full(len(total), 1 + _MOST_HAZARD)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = mean(message_loss(middle[gateway])) < wanted
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        agrees = np.isclose(wanted, mean(unshifted), rtol=1e-6, atol=0)
        return np.where(agrees[gateway], unshifted, message_loss(low[gateway]))

    expected = pooled(sent)
    if (outliers := _standard_errors(counted, expected, sent) > _OUTLIER).any():
        expected = pooled(sent * ~outliers)
    hazard = hazard_of(_believed(counted, expected, sent, _DEVICE_DOUBT) ** (1 / nb_trans))
    scale = np.minimum(hazard / np.maximum(modelled, 1e-12), most_scale)
    return Correction(modelled, scale, np.maximum(hazard - scale * modelled, 0))


def _standard_errors(counted: Floats, expected: Floats, sent: Floats) -> Floats:
    """On the arcsine scale a count's standard error is the same for any rate of loss."""
    angles = np.arcsin(np.sqrt(np.clip([counted, expected], 0, 1)))
    return np.asarray(2 * np.sqrt(sent) * (angles[0] - angles[1]))


def _believed(counted: Floats, expected: Floats, sent: Floats, doubt: float) -> Floats:
    """The James-Stein estimate: from the expected loss towards the counted one."""
    distance = np.maximum(np.abs(_standard_errors(counted, expected, sent)), doubt)
    return expected + (1 - (doubt / distance) ** 2) * (counted - expected)
