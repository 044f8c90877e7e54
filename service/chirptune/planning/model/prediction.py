"""What the delivery model expects of a fleet with given settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirptune.planning.model.air import Air
from chirptune.planning.model.fleet import Floats, as_arrays
from chirptune.planning.plan import Forecast
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.energy import DEFAULT_RADIO_CHIP, RadioChip
from chirptune.radio.fading import OUTSIDE_LOSS
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

DAY_S = 86_400

UNFOLLOWED_DRIFT_DB = 1.0
"""The part of a link's drift that stays within the plugin's hysteresis."""


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    forecast: Forecast
    device_loss: Floats
    """The share of messages lost. A device with no known link keeps the loss it was seen with."""


def predict(
    region: Region,
    profiles: Sequence[DeviceProfile],
    settings: Sequence[RadioSettings],
    steps_down: Sequence[int] = (),
    chip: RadioChip = DEFAULT_RADIO_CHIP,
) -> Prediction:
    """`steps_down` is how far each device's power is taken to be below what its profile says."""
    if not profiles:
        return Prediction(Forecast(0.0, 0.0, 0.0, 0.0), np.zeros(0))
    fleet, setup = as_arrays(region, profiles, settings, steps_down=steps_down, chip=chip)
    air = Air(fleet.with_more_spread(UNFOLLOWED_DRIFT_DB), setup)
    outside = outside_loss(profiles)
    frame_loss = outside + (1 - outside) * air.frame_loss(setup)
    seen_loss = [profile.loss for profile in profiles]
    device_loss = np.where(fleet.linked, frame_loss**setup.nb_trans, seen_loss)
    forecast = Forecast(
        messages_per_day=float(fleet.rate_hz.sum()) * DAY_S,
        loss=float(np.average(device_loss, weights=fleet.rate_hz)),
        energy_j_per_day=float(fleet.transmit_w(setup).sum()) * DAY_S,
        max_utilisation=air.max_utilisation(),
        battery_j_per_day=float(fleet.battery_w(setup).sum()) * DAY_S,
    )
    return Prediction(forecast, device_loss)


def outside_loss(profiles: Sequence[DeviceProfile]) -> float:
    """The share of frames that real networks lose on any link, unless the counters show less."""
    lost = sum(p.loss ** (1 / max(p.settings.nb_trans, 1)) * p.frames for p in profiles)
    return min(OUTSIDE_LOSS, float(lost) / max(sum(p.frames for p in profiles), 1))
