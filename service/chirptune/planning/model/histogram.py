"""Sums over devices that stand in for comparing them in pairs."""

import numpy as np

from chirptune.planning.model.collisions import LEVELS, SFS, level_bin
from chirptune.planning.model.fleet import FleetArrays, Floats, Ints

# Smaller products are not worth waking BLAS's threads, which stall on a busy machine.
_WORTH_BLAS = 10_000


class Histogram:
    """Two weights summed by mask, gateway, level and SF."""

    def __init__(self, fleet: FleetArrays) -> None:
        self._shape = (len(fleet.masks), fleet.gateways + 1, LEVELS, SFS)
        self._overlap = (fleet.channel_shares @ fleet.channel_shares.T).astype(np.float32)
        self.sums = np.zeros((2, *self._shape))

    def row(self, mask: Ints, gateway: Ints, level_dbm: Floats) -> Ints:
        """Where a table has the values for all SFs."""
        return (mask * self._shape[1] + gateway) * LEVELS + level_bin(level_dbm)

    def add(self, rows: Ints, sf: Ints, first: Floats, second: Floats) -> None:
        cells = rows * SFS + sf
        for sums, weights in zip(self.sums, (first, second), strict=True):
            np.add.at(
                sums.reshape(-1), cells.ravel(), np.broadcast_to(weights, cells.shape).ravel()
            )

    def through(self, kernel: Floats) -> Floats:
        """What a frame in each cell meets on its own channels, weighted by a kernel."""
        sums = self.sums.round(14).astype(np.float32).reshape(2, self._shape[0], -1)
        met = np.einsum("mn,wnc->wmc", self._overlap, sums).reshape(2, -1, LEVELS * SFS)
        used = np.flatnonzero(met.any(axis=(0, 1)))
        if met.shape[1] * len(used) > _WORTH_BLAS:
            return np.asarray(met @ kernel).reshape(2, *self._shape)
        product: Floats = np.einsum("wri,wij->wrj", met[:, :, used], kernel[:, used])
        return product.reshape(2, *self._shape)

    def overlap(self, one_mask: Ints, other_mask: Ints) -> Floats:
        """The chance that two frames are on the same channel."""
        return self._overlap[one_mask, other_mask]
