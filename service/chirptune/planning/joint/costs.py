"""What each option would cost the network in messages, and the device in battery."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.joint.candidates import Candidates
from chirptune.planning.joint.interference_cost import InterferenceCost
from chirptune.planning.model.counters import hazard_of, loss_of
from chirptune.planning.model.fleet import Bools, FleetArrays, FleetSettings, Floats, Ints
from chirptune.planning.model.gateway_traffic import GatewayTraffic, TrialSettings
from chirptune.planning.model.prediction import outside_loss, predict_arrays
from chirptune.planning.plan_warnings import suspects_channel_mismatch
from chirptune.radio.fading import message_loss

# Heavy loss comes in long gaps, which hurt more than as many scattered messages.
_GAP_WEIGHT = 0.5
# No device spends more than this many times what ADR, or its cheapest safe settings, would have it.
_DEVICE_ENERGY_CAP = 3.0
# A link that loses fewer frames than this to fading is sound.
_SOUND_LINK_LOSS = 0.005
# To save battery, an option may cost the network this much more than the present settings. Under
# ADR the loss of a link that is not sound moves as far from day to day.
_EXTRA_COST_IF_SOUND, _EXTRA_COST_IF_WEAK = 0.005, 0.2
# Anything beyond that counts so many times that no price of energy makes up for it.
_GIVING_UP_WEIGHT = 1000.0


def unmodelled_loss(
    fleet: FleetArrays,
    choices: Sequence[Choices],
    present: FleetSettings,
    under_adr: Sequence[bool],
) -> Floats:
    """By device: frames lost to what the model does not know, such as another network."""
    profiles = [each.profile for each in choices]
    now = predict_arrays(fleet, present, profiles, under_adr, correction=None)
    # Repeats would only paper over a fault that the operator is told to mend.
    explained = (now.device_loss - now.unexplained_loss).tolist()
    mismatched = list(map(suspects_channel_mismatch, choices, explained))
    unexplained = np.where(mismatched, 0.0, now.correction.unexplained)
    return loss_of(unexplained + hazard_of(outside_loss(profiles)))


def either_loss(modelled: Floats, unmodelled: Floats) -> Floats:
    """`unmodelled` is by device, and `modelled` by device and whatever else."""
    column = unmodelled.astype(modelled.dtype).reshape(-1, *[1] * (modelled.ndim - 1))
    return np.asarray(modelled + (1 - modelled) * column)


class OptionCosts(NamedTuple):
    """By device, level, SF and NbTrans, for one message."""

    cost: Floats
    """The device's own loss, and the messages that it destroys for others."""
    transmissions: Floats


def cost_options(
    traffic: GatewayTraffic,
    interference: InterferenceCost,
    unmodelled: Floats,
    trial: TrialSettings,
    repeats: int,
) -> OptionCosts:
    fleet, rows = traffic.fleet, trial.rows
    chances = traffic.chances(trial)
    frame_loss = either_loss(chances.frame_loss(), unmodelled[rows])[..., None]
    nb_trans = np.arange(1, repeats + 1, dtype=np.float32)
    losses = message_loss(frame_loss, chances.fading_loss()[..., None], nb_trans)
    transmissions = np.empty_like(losses)
    transmissions[:] = nb_trans
    if (confirmed := fleet.confirmed[rows]).any():
        until_ack = 1 + np.cumsum(losses[confirmed], axis=-1) - losses[confirmed]
        seen = fleet.confirmed_transmissions[rows[confirmed], None, None, None]
        transmissions[confirmed] = np.maximum(until_ack, seen)
    cost = (
        losses * (1 + _GAP_WEIGHT * losses)
        + transmissions * interference.of_frame(trial)[..., None]
    )
    cost += interference.of_downlinks(rows)[:, None, :, None].astype(np.float32)
    return OptionCosts(cost, transmissions)


def battery_j(fleet: FleetArrays, rows: Ints, transmissions: Floats) -> Floats:
    """By device and option, from transmissions by device, power, SF and NbTrans."""
    draw_w = fleet.draw_w[: transmissions.shape[1], None]
    frame_j = (fleet.airtime_s[rows, None] * draw_w + fleet.listening_j).astype(np.float32)
    downlinks_j = fleet.downlinks_per_message[rows, None] * (fleet.downlink_j - fleet.listening_j)
    message_j = transmissions * frame_j[..., None] + downlinks_j[:, None, :, None].astype(
        np.float32
    )
    return np.asarray(message_j).reshape(len(rows), -1)


@dataclass(frozen=True, slots=True, eq=False)
class DeviceProtection:
    """What no device is asked to bear for the fleet's sake."""

    candidates: Candidates
    under_adr: FleetSettings
    """What ChirpStack's ADR gives each device at its present level."""
    generosity: float
    """The budget over ADR's spending, and at least 1. It raises each device's cap."""
    fading_loss: Floats
    """By device: the frames that it loses now to a weak link."""
    keeps_delivery: bool
    """False where the operator has asked for less battery than the fleet spends."""

    def restrict(
        self,
        rows: Ints,
        costs: Floats,
        energy_j: Floats,
        allowed: Bools,
        left_alone: Floats,
        rise_steps: int = 0,
    ) -> Floats:
        """Costs by device and option, on links that are so many power steps stronger than now.

        `left_alone` is the cost of each device's present settings there.
        """
        adr = self.under_adr.of(rows)
        # ADR gives a fading device its power back.
        adr.power[:] = np.clip(adr.power + min(rise_steps, 0), 0, self.candidates.shape[0] - 1)
        adr_j = energy_j[np.arange(len(rows)), self.candidates.option(adr)]
        least_j = energy_j.min(axis=1, where=allowed, initial=np.inf)
        cap_j = np.maximum(_DEVICE_ENERGY_CAP * self.generosity * adr_j, 2 * least_j)
        sound = (self.fading_loss[rows] < _SOUND_LINK_LOSS) & self.keeps_delivery
        bearable = left_alone + np.where(sound, _EXTRA_COST_IF_SOUND, _EXTRA_COST_IF_WEAK)
        beyond = np.maximum(costs - bearable.astype(np.float32)[:, None], 0)
        costs = costs + _GIVING_UP_WEIGHT * beyond
        return np.where(allowed & (energy_j <= 1.001 * cap_j[:, None]), costs, np.float32(np.inf))
