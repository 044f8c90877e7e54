import numpy as np
import pytest

from chirptune.radio.regions import EU868
from chirptune_sim.batch.fleet import ChannelModel, Fleet, Links


@pytest.fixture
def fleet_of():
    """A fleet from each device's level at one gateway, or its levels at several."""

    def build(
        levels_dbm,
        *,
        period_s=600.0,
        payload_bytes=7,
        periodic=True,
        spread_db=0.0,
        adr=True,
        region=EU868,
        **rules,
    ):
        levels = np.array(levels_dbm, dtype=float).reshape(len(levels_dbm), -1)
        devices, gateways = levels.shape
        order = np.argsort(-levels, axis=1)
        links = Links(
            first=np.arange(devices + 1) * gateways,
            gateway=order.ravel(),
            level_dbm=np.take_along_axis(levels, order, axis=1).ravel(),
            spread_db=np.full(levels.size, spread_db),
        )
        habits = (np.full(devices, value) for value in (period_s, periodic, payload_bytes, adr))
        return Fleet(region, ChannelModel(**rules), links, *habits)

    return build
