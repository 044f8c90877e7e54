"""What one more frame on the air costs everybody else."""

import numpy as np

from chirptune.planning.model.air import DELIVERING_LINKS, Air, Trial
from chirptune.planning.model.collisions import SFS
from chirptune.planning.model.fleet import Floats, Ints, Setup
from chirptune.planning.model.histogram import Histogram
from chirptune.radio.link_budget import TX_POWER_STEP_DB


class Harm:
    """The mirror image of `Air`: it sums up victims where that sums up interferers.

    A link's stake is how many messages a second its device loses for a unit of hazard there.
    """

    def __init__(self, air: Air) -> None:
        self._air, self._fleet = air, air.fleet
        self._kernel = np.ascontiguousarray(air.kernel.by_cell.transpose(0, 2, 1))
        self._victims = Histogram(air.fleet)
        """Stake times airtime, and stake."""
        self._stakes = np.zeros(air.fleet.gateway[:, :DELIVERING_LINKS].shape)

    def add(self, rows: Ints, setup: Setup, stakes: Floats) -> None:
        self._stakes[rows] = stakes
        self._enter(rows, setup, stakes)

    def remove(self, rows: Ints, setup: Setup) -> None:
        self._enter(rows, setup, -self._stakes[rows])

    def _enter(self, rows: Ints, setup: Setup, stakes: Floats) -> None:
        fleet, links = self._fleet, slice(DELIVERING_LINKS)
        level_dbm = fleet.worse_dbm[rows, links] - TX_POWER_STEP_DB * setup.power[:, None]
        cells = self._victims.row(setup.mask[:, None], fleet.gateway[rows, links], level_dbm)
        airtime_s = fleet.airtime_s[rows, setup.sf][:, None]
        self._victims.add(cells, setup.sf[:, None], stakes * airtime_s, stakes)

    def settle(self) -> None:
        self._at_gateway = self._victims.sums.sum(axis=(1, 3, 4))
        harm = self._victims.through(self._kernel)
        for_demodulator = self._at_gateway[1] * self._air.blocking_slope
        harm[1] += for_demodulator[:, None, None] * self._air.kernel.detected
        self._harm = harm.reshape(2, -1, SFS)

    def of_frame(self, trial: Trial) -> Floats:
        """Messages that others lose, by device, power and SF."""
        fleet, rows = self._fleet, trial.rows
        attenuation_db = (TX_POWER_STEP_DB * trial.power).astype(np.float32)
        level_dbm = fleet.level_dbm[rows].T[:, :, None] - attenuation_db
        cells = self._victims.row(trial.mask[:, None], fleet.gateway[rows].T[:, :, None], level_dbm)
        by_rate, by_occupancy = (table.take(cells, axis=0).sum(axis=0) for table in self._harm)
        airtime_s = fleet.airtime_s[rows, None]
        harm = by_rate + by_occupancy * airtime_s - self._own(trial, airtime_s)
        return np.asarray(np.maximum(harm, 0) * fleet.peak_factor[rows, None, None], np.float32)

    def _own(self, trial: Trial, airtime_s: Floats) -> Floats:
        fleet, rows, now = self._fleet, trial.rows, trial.now
        lead = trial.lead_bin(fleet, now.power[:, None], trial.power)
        by_victim = self._air.kernel.by_difference.transpose(0, 1, 3, 2)
        by_rate, by_occupancy = by_victim[:, lead, now.sf[:, None]]
        stake = self._stakes[rows].sum(axis=1) * self._victims.overlap(trial.mask, now.mask)
        own_airtime_s = fleet.airtime_s[rows, now.sf][:, None, None]
        return np.asarray(
            stake[:, None, None] * (own_airtime_s * by_rate + airtime_s * by_occupancy)
        )

    def of_downlinks(self, rows: Ints) -> Floats:
        """The same for the downlinks that one message brings about, by device and SF."""
        by_rate, by_occupancy = self._at_gateway[:, self._fleet.gateway[rows, 0], None]
        of_one = by_rate + by_occupancy * self._fleet.downlink_airtime_s
        return np.asarray(of_one * self._fleet.downlinks_per_message[rows, None])
