"""How much of a frame's power arrives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

SHADOWING_DB = 6.0
"""Standard deviation from link to link in a town."""
FADING_DB = 2.0
"""Standard deviation from frame to frame for a fixed device."""

_NEAREST_M = 1.0


@dataclass(frozen=True, slots=True)
class PathLoss:
    """The log-distance model."""

    reference_db: float
    reference_m: float
    exponent: float

    def at(self, distance_m: ArrayLike) -> NDArray[np.float64]:
        """The mean loss in dB at one distance or many."""
        ratio = np.maximum(distance_m, _NEAREST_M) / self.reference_m
        loss_db: NDArray[np.float64] = self.reference_db + 10 * self.exponent * np.log10(ratio)
        return loss_db


# As in the examples of ns-3's lorawan module.
URBAN = PathLoss(reference_db=120.5, reference_m=1000.0, exponent=3.76)
LORASIM = PathLoss(reference_db=127.41, reference_m=40.0, exponent=2.08)
