"""Channels: an even first deal, and moves in small enough numbers not to tip it."""

from collections import defaultdict

import numpy as np

from chirptune.planning.joint.candidates import Candidates
from chirptune.planning.model.fleet import Bools, FleetArrays, FleetSettings, Floats, Ints

# Of a batch's devices at one gateway, the share that may move to one channel at once.
_MOVING_SHARE = 0.04


def deal_masks(
    fleet: FleetArrays, candidates: Candidates, present: FleetSettings, movable: Bools
) -> Ints:
    """Give each device whose mask is not allowed the least busy one at its gateway and SF."""
    masks = present.mask.copy()
    to_deal = movable & ~candidates.allowed_masks[fleet.everyone, masks]
    occupancy = fleet.rate_hz * present.nb_trans * fleet.airtime_s[fleet.everyone, present.sf]
    busy: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(len(fleet.masks)))
    if not to_deal.any():
        return masks
    for device in np.lexsort((-occupancy, to_deal)):
        load = busy[fleet.gateway[device, 0], present.sf[device]]
        if to_deal[device]:
            masks[device] = np.where(candidates.allowed_masks[device], load, np.inf).argmin()
        load[masks[device]] += occupancy[device]
    return masks


def few_best_moves(gateway: Ints, mask: Ints, costs: Floats) -> Ints:
    """The masks after the most useful moves. All at once, they would crowd one quiet channel."""
    devices, best = np.arange(len(mask)), costs.argmin(axis=1)
    gain = costs[devices, mask] - costs[devices, best]
    target = gateway * costs.shape[1] + best
    order = np.lexsort((-gain, target))
    rank = devices - np.searchsorted(target[order], target[order])
    quota = np.maximum(_MOVING_SHARE * np.bincount(gateway), 1)
    moving = order[(rank < quota[gateway[order]]) & (gain[order] > 0)]
    masks = mask.copy()
    masks[moving] = best[moving]
    return masks
