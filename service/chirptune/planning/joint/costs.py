"""What each option would cost the network in messages, and the device in battery."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chirptune.planning.joint.harm import Harm
from chirptune.planning.joint.objective import Objective
from chirptune.planning.model.air import Air, Trial
from chirptune.planning.model.fleet import Bools, Fleet, Floats, Ints

# No device spends more than this many times what ADR, or its cheapest safe settings, would have it.
_DEVICE_ENERGY_CAP = 3.0
# An option may cost the network this much more than the present settings, for its battery's sake.
_FREE_SHARE, _FREE_LOSS = 0.25, 0.003
# Anything beyond that counts so many times that no price of energy makes up for it.
_GIVING_UP_WEIGHT = 100.0


class Appraisal(NamedTuple):
    """By device, level, SF and NbTrans, for one message."""

    cost: Floats
    """The device's own loss, and the messages that it destroys for others."""
    transmissions: Floats


def appraise(air: Air, harm: Harm, objective: Objective, trial: Trial, repeats: int) -> Appraisal:
    fleet, rows = air.fleet, trial.rows
    frame_loss = objective.frame_loss(rows, air.chances(trial).frame_loss())
    losses = np.cumprod(np.repeat(frame_loss[..., None], repeats, axis=-1), axis=-1)
    transmissions = np.empty_like(losses)
    transmissions[:] = np.arange(1, repeats + 1)
    if (confirmed := fleet.confirmed[rows]).any():
        until_ack = 1 + np.cumsum(losses[confirmed], axis=-1) - losses[confirmed]
        seen = fleet.confirmed_transmissions[rows[confirmed], None, None, None]
        transmissions[confirmed] = np.maximum(until_ack, seen)
    cost = objective.cost(rows, losses) + transmissions * harm.of_frame(trial)[..., None]
    cost += harm.of_downlinks(rows)[:, None, :, None].astype(np.float32)
    return Appraisal(cost, transmissions)


def battery_j(fleet: Fleet, rows: Ints, transmissions: Floats) -> Floats:
    """By device and option, from transmissions by device, power, SF and NbTrans."""
    draw_w = fleet.draw_w[: transmissions.shape[1], None]
    frame_j = (fleet.airtime_s[rows, None] * draw_w + fleet.listening_j).astype(np.float32)
    downlinks_j = fleet.downlinks_per_message[rows, None] * (fleet.downlink_j - fleet.listening_j)
    message_j = transmissions * frame_j[..., None] + downlinks_j[:, None, :, None].astype(
        np.float32
    )
    return np.asarray(message_j).reshape(len(rows), -1)


@dataclass(frozen=True, slots=True, eq=False)
class Fairness:
    """What no device is asked to bear for the fleet's sake."""

    adr_j: Floats
    """By device: the battery that one message takes under ChirpStack's ADR."""
    generosity: float
    """The budget over ADR's spending, and at least 1. It raises each device's cap."""
    keeps_delivery: bool
    """False where the operator has asked for less battery than the fleet spends."""

    def restrict(
        self, rows: Ints, costs: Floats, energy_j: Floats, allowed: Bools, left_alone: Floats
    ) -> Floats:
        """Costs by device and option. `left_alone` is that of each device's present settings."""
        least_j = energy_j.min(axis=1, where=allowed, initial=np.inf)
        cap_j = np.maximum(_DEVICE_ENERGY_CAP * self.generosity * self.adr_j[rows], 2 * least_j)
        if self.keeps_delivery:
            bearable = (left_alone * (1 + _FREE_SHARE) + _FREE_LOSS).astype(np.float32)
            costs = costs + _GIVING_UP_WEIGHT * np.maximum(costs - bearable[:, None], 0)
        return np.where(allowed & (energy_j <= cap_j[:, None]), costs, np.float32(np.inf))
