"""From a frame's chances at each gateway to its chance at any."""

from dataclasses import dataclass

import numpy as np

from chirptune.planning.model.fleet import Floats, Ints

# A frame that destroys another at one gateway overlaps it at the next too, and is often strong
# enough there as well. This is how often; treating gateways as independent overrates diversity.
_SHARED_COLLISIONS = 0.25
_TINY = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Chances:
    """By link, then whatever else."""

    detected: Floats
    destroyed: Floats
    """Of the frames detected: by a collision, or for want of a demodulator."""

    def at(self, sf: Ints) -> "Chances":
        """Of a trial with one power: by link and device."""
        devices = np.arange(len(sf))
        return Chances(self.detected[:, devices, 0, sf], self.destroyed[:, devices, 0, sf])

    def frame_loss(self) -> Floats:
        too_weak, destroyed, _, _ = self._ways_to_fail()
        return too_weak + destroyed

    def frame_loss_slope(self) -> Floats:
        """How fast the frame loss grows with the hazard on each link."""
        too_weak, destroyed, fails, fails_too = self._ways_to_fail()
        arrives = self.detected * (1 - self.destroyed)
        first = arrives[:1] * fails_too.prod(axis=0)
        others = arrives[1:] * too_weak / (fails + _TINY)
        others += (1 - fails_too) * destroyed / (fails_too + _TINY)
        return np.concatenate([first, others])

    def _ways_to_fail(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By its fate on the best link; and on the others, its chance to fail in each case."""
        detected, destroyed = self.detected, self.destroyed
        fails = 1 - detected[1:] * (1 - destroyed[1:])
        shared = _SHARED_COLLISIONS * np.minimum(destroyed[1:] / (destroyed[0] + _TINY), 1)
        fails_too = fails + (1 - fails) * shared
        return (
            (1 - detected[0]) * fails.prod(axis=0),
            detected[0] * destroyed[0] * fails_too.prod(axis=0),
            fails,
            fails_too,
        )
