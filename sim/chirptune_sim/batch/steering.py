"""Handing simulated devices to the plugin's rule."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from chirptune.planning.plan import Assignment
from chirptune.radio.ladder import Ladder
from chirptune.radio.ladder_rule import LAST_RETRY_FRAMES
from chirptune.radio.mac import ADR_ACK_LIMIT
from chirptune_sim.batch.kernel.records import NONE, RUNG, Adr, World


class SimulatedTarget(NamedTuple):
    ladder: Ladder
    planned: tuple[int, int, int] | None = None
    """The DR, power index and NbTrans to request at once. None: it is on its ladder already."""

    @classmethod
    def of(cls, row: Assignment, ladder: Ladder) -> "SimulatedTarget":
        """As the service would write the row into the device's variables."""
        settings = row.settings
        power = settings.tx_power_index if row.power_known else NONE
        return cls(ladder, (settings.dr, power, settings.nb_trans) if row.changed else None)


def with_steering(world: World, steering: Mapping[int, SimulatedTarget]) -> World:
    """By device. Those not named keep their algorithm."""
    spans: dict[Ladder, tuple[int, int]] = {}
    rungs, targets = world.rungs.tolist(), []
    f_cnts = world.devices["f_cnt"].tolist()
    for device, (ladder, planned) in steering.items():
        if ladder not in spans:
            spans[ladder] = len(rungs), len(rungs) + len(ladder.rungs)
            rungs += map(tuple, ladder.rungs)
        # A target from earlier stands at any point of the cycle in which the rule reviews it.
        age = 0 if planned else LAST_RETRY_FRAMES + ADR_ACK_LIMIT + device % ADR_ACK_LIMIT
        request = (planned is not None, *(planned or (NONE, NONE, NONE)))
        targets.append((*spans[ladder], f_cnts[device] - age, *request, ladder.noise_dbm))
    devices = np.fromiter(steering, np.int64)
    world.targets[devices] = np.array(targets, world.targets.dtype)
    world.devices["algorithm"][devices] = Adr.LADDER
    return world._replace(rungs=np.array(rungs, RUNG))
