"""What the delivery model expects of a fleet with given settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirptune.planning.model.air import Air
from chirptune.planning.model.fleet import Floats, as_arrays
from chirptune.planning.plan import Forecast
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

DAY_S = 86_400


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    forecast: Forecast
    device_loss: Floats
    """The share of messages lost. A device with no known link keeps the loss it was seen with."""


def predict(
    region: Region, profiles: Sequence[DeviceProfile], settings: Sequence[RadioSettings]
) -> Prediction:
    if not profiles:
        return Prediction(Forecast(0.0, 0.0, 0.0, 0.0), np.zeros(0))
    fleet, setup = as_arrays(region, profiles, settings)
    air = Air(fleet, setup)
    seen_loss = [profile.loss for profile in profiles]
    device_loss = np.where(fleet.linked, air.frame_loss(setup) ** setup.nb_trans, seen_loss)
    forecast = Forecast(
        messages_per_day=float(fleet.rate_hz.sum()) * DAY_S,
        loss=float(np.average(device_loss, weights=fleet.rate_hz)),
        energy_j_per_day=float(fleet.energy_w(setup).sum()) * DAY_S,
        max_utilisation=air.max_utilisation(),
    )
    return Prediction(forecast, device_loss)
