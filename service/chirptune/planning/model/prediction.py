"""What the delivery model expects of a fleet, as it is and with other settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirptune.planning.model.counters import (
    NO_CORRECTION,
    Correction,
    fit_to_counters,
    hazard_of,
    loss_of,
)
from chirptune.planning.model.fleet import FleetArrays, FleetSettings, Floats, as_arrays
from chirptune.planning.model.gateway_traffic import GatewayTraffic
from chirptune.planning.plan import LOSS_CAUSES, Forecast
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.energy import DEFAULT_RADIO_CHIP, RadioChip
from chirptune.radio.fading import DRIFT_DAYS, DRIFT_DB, OUTSIDE_LOSS, message_loss
from chirptune.radio.mac import ADR_ACK_LIMIT
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.radio.standard_adr import HISTORY_FRAMES

DAY_S = 86_400

# Even a link that is followed at once strays from its rung: hysteresis, and sampling error.
_LEAST_STRAYING_DB = 1.0
# The level that a device's settings rest on is this old on average.
_LEVEL_AGE_FRAMES = (HISTORY_FRAMES + ADR_ACK_LIMIT) / 2


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    forecast: Forecast
    loss_by_cause: Floats
    """By `LOSS_CAUSES` and device. A device with no known link keeps the loss it was seen with."""
    correction: Correction

    @property
    def device_loss(self) -> Floats:
        """The share of messages lost."""
        return np.asarray(self.loss_by_cause.sum(axis=0))

    @property
    def unexplained_loss(self) -> Floats:
        return np.asarray(self.loss_by_cause[-1])


def predict(
    region: Region,
    profiles: Sequence[TrafficProfile],
    settings: Sequence[RadioSettings],
    steps_down: Sequence[int] = (),
    chip: RadioChip = DEFAULT_RADIO_CHIP,
    under_adr: Sequence[bool] = (),
    correction: Correction | None = NO_CORRECTION,
    moved: Sequence[bool] = (),
) -> Prediction:
    """`steps_down` is how far each device's power is taken to be below what its profile says.

    `under_adr` marks the devices that ChirpStack's ADR sends its LinkADRReq to. A `correction` of
    None says that these are the present settings, and fits one to the counters. `moved` marks the
    devices whose settings are fitted to today's level, from which their links will stray.
    """
    if not profiles:
        nothing = np.zeros((len(LOSS_CAUSES), 0))
        return Prediction(Forecast(0.0, 0.0, 0.0, 0.0), nothing, NO_CORRECTION)
    fleet, setup = as_arrays(region, profiles, settings, steps_down=steps_down, chip=chip)
    if any(moved):
        fleet = fleet.with_more_spread(straying_db(fleet) * np.array(moved))
    return predict_arrays(fleet, setup, profiles, under_adr, correction)


def straying_db(fleet: FleetArrays) -> Floats:
    """By device: how far its link is from its rung. A slow sender's drifts further unseen."""
    age_days = _LEVEL_AGE_FRAMES / (fleet.rate_hz * DAY_S)
    drift_variance = -2 * DRIFT_DB**2 * np.expm1(-age_days / DRIFT_DAYS)
    return np.sqrt(_LEAST_STRAYING_DB**2 + drift_variance)


def predict_arrays(
    fleet: FleetArrays,
    setup: FleetSettings,
    profiles: Sequence[TrafficProfile],
    under_adr: Sequence[bool],
    correction: Correction | None,
) -> Prediction:
    if any(under_adr):
        fleet = fleet.with_downlinks(_adr_downlinks(profiles) * np.array(under_adr))
    traffic = GatewayTraffic(fleet, setup)
    so_far = hazard_of(np.cumsum(traffic.frame_loss_by_cause(setup), axis=0))
    outside = np.full(len(fleet), hazard_of(outside_loss(profiles)))
    hazards = np.array([*np.diff(so_far, axis=0, prepend=0), outside])
    modelled = hazards.sum(axis=0)
    correction = correction or fit_to_counters(fleet, profiles, setup.nb_trans, modelled)
    hazards *= correction.scale_at(modelled)
    hazards[-1] += correction.unexplained

    hazard = np.maximum(hazards.sum(axis=0), 1e-12)
    lost = message_loss(loss_of(hazard), loss_of(hazards[0]), setup.nb_trans)
    losses = lost * hazards / hazard * fleet.linked
    losses[-1] += np.array([profile.loss for profile in profiles]) * ~fleet.linked
    shares = np.average(losses, axis=1, weights=fleet.rate_hz).tolist()
    forecast = Forecast(
        messages_per_day=float(fleet.rate_hz.sum()) * DAY_S,
        loss=sum(shares),
        energy_j_per_day=float(fleet.transmit_w(setup).sum()) * DAY_S,
        max_utilisation=float(traffic.utilisation().max(initial=0.0)),
        battery_j_per_day=float(fleet.battery_w(setup).sum()) * DAY_S,
        loss_by_cause=dict(zip(LOSS_CAUSES, shares, strict=True)),
    )
    return Prediction(forecast, losses, correction)


def outside_loss(profiles: Sequence[TrafficProfile]) -> float:
    """The share of frames that real networks lose on any link, unless the counters show less."""
    lost = sum(p.loss ** (1 / max(p.settings.nb_trans, 1)) * p.frames for p in profiles)
    return min(OUTSIDE_LOSS, float(lost) / max(sum(p.frames for p in profiles), 1))


def _adr_downlinks(profiles: Sequence[TrafficProfile]) -> Floats:
    """For each message. Two gaps in ADR's history make it raise NbTrans, and lower it at once.

    That clears the history, so the next two downlinks wait for a full one with two gaps again.
    """
    loss = np.clip([profile.recent_loss for profile in profiles], 1e-4, 0.9)
    gaps = HISTORY_FRAMES * loss / (1 - loss)
    fewer_than_two = np.exp(-gaps) * (1 + gaps)
    frames_to_a_pair = 1 / (loss * -np.expm1(-gaps))
    return np.asarray(2 * (1 - loss) / (HISTORY_FRAMES + 1 + fewer_than_two * frames_to_a_pair))
