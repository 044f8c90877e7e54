"""From a frame's chances at each gateway to its chance at any."""

import math
from dataclasses import dataclass

import numpy as np

from chirptune.planning.model.collisions import share_detected
from chirptune.planning.model.fleet import Floats, Ints
from chirptune.radio.fading import SHARED_FADING, TAIL_SHARE

# A frame that destroys another at one gateway overlaps it at the next too, and is often strong
# enough there as well. This is how often; treating gateways as independent overrates diversity.
_SHARED_COLLISIONS = 0.25
_MILLS_RATIO_CONSTANT = 8 / math.pi  # Exact at the floor, and within 0.1 elsewhere.
_TINY = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class ReceptionChances:
    """By link, then whatever else."""

    detected: Floats
    destroyed: Floats
    """Of the frames detected: by a collision, or for want of a demodulator."""
    detected_in_fade: Floats
    """On each link but the best, of the frames that are too weak on the best."""

    @classmethod
    def of(cls, margin: Floats, destroyed: Floats) -> "ReceptionChances":
        """`margin` is above the SNR floor, in standard deviations."""
        # How many deviations low a frame is on the best link, on average, if it is lost there.
        depth = (margin[0] + np.sqrt(margin[0] ** 2 + _MILLS_RATIO_CONSTANT)) / 2
        in_fade = (margin[1:] - SHARED_FADING * depth) / math.sqrt(1 - SHARED_FADING**2)
        return cls(share_detected(margin), destroyed, share_detected(in_fade))

    def at(self, sf: Ints) -> "ReceptionChances":
        """Of a trial with one power: by link and device."""
        devices = np.arange(len(sf))
        parts = self.detected, self.destroyed, self.detected_in_fade
        return ReceptionChances(*(part[:, devices, 0, sf] for part in parts))

    def fading_loss(self) -> Floats:
        """The frames that are too weak at every gateway."""
        return self._lost_in_fade(1 - self.detected_in_fade)

    def _lost_in_fade(self, fails: Floats) -> Floats:
        """The deepest fades begin at the device, so no other gateway makes up for them."""
        too_weak = 1 - self.detected[0]
        everywhere = np.minimum(too_weak, TAIL_SHARE)
        return np.asarray(everywhere + (too_weak - everywhere) * fails.prod(axis=0))

    def frame_loss(self) -> Floats:
        too_weak, destroyed, _, _ = self._ways_to_fail()
        return too_weak + destroyed

    def frame_loss_slope(self) -> Floats:
        """How fast the frame loss grows with the hazard on each link."""
        too_weak, destroyed, fails, fails_too = self._ways_to_fail()
        first = self.detected[:1] * (1 - self.destroyed[:1]) * fails_too.prod(axis=0)
        too_weak = np.maximum(too_weak - TAIL_SHARE, 0)
        others = self.detected_in_fade * (1 - self.destroyed[1:]) * too_weak / (fails + _TINY)
        others += (1 - fails_too) * destroyed / (fails_too + _TINY)
        return np.concatenate([first, others])

    def _ways_to_fail(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By its fate on the best link; and on the others, its chance to fail in each case."""
        detected, destroyed = self.detected, self.destroyed
        fails = 1 - detected[1:] * (1 - destroyed[1:])
        shared = _SHARED_COLLISIONS * np.minimum(destroyed[1:] / (destroyed[0] + _TINY), 1)
        fails_too = fails + (1 - fails) * shared
        fails = 1 - self.detected_in_fade * (1 - destroyed[1:])
        return (
            self._lost_in_fade(fails),
            detected[0] * destroyed[0] * fails_too.prod(axis=0),
            fails,
            fails_too,
        )
