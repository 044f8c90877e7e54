"""What one more frame on the air costs everybody else."""

import numpy as np

from chirptune.planning.model.collisions import SFS
from chirptune.planning.model.fleet import FleetSettings, Floats, Ints
from chirptune.planning.model.gateway_traffic import DELIVERING_LINKS, GatewayTraffic, TrialSettings
from chirptune.planning.model.histogram import Histogram
from chirptune.radio.link_budget import TX_POWER_STEP_DB


class InterferenceCost:
    """The mirror image of `GatewayTraffic`: it sums up victims where that sums up interferers.

    A link's loss sensitivity is the messages a second that its device loses for a unit of hazard.
    """

    def __init__(self, traffic: GatewayTraffic) -> None:
        self._traffic, self._fleet = traffic, traffic.fleet
        self._kernel = np.ascontiguousarray(traffic.kernel.by_cell.transpose(0, 2, 1))
        self._victims = Histogram(traffic.fleet)
        """Loss sensitivity times airtime, and loss sensitivity."""
        self._loss_sensitivity = np.zeros(traffic.fleet.gateway[:, :DELIVERING_LINKS].shape)

    def add(self, rows: Ints, setup: FleetSettings, loss_sensitivity: Floats) -> None:
        self._loss_sensitivity[rows] = loss_sensitivity
        self._enter(rows, setup, loss_sensitivity)

    def remove(self, rows: Ints, setup: FleetSettings) -> None:
        self._enter(rows, setup, -self._loss_sensitivity[rows])

    def _enter(self, rows: Ints, setup: FleetSettings, loss_sensitivity: Floats) -> None:
        fleet, links = self._fleet, slice(DELIVERING_LINKS)
        level_dbm = fleet.worse_dbm[rows, links] - TX_POWER_STEP_DB * setup.power[:, None]
        cells = self._victims.row(setup.mask[:, None], fleet.gateway[rows, links], level_dbm)
        airtime_s = fleet.airtime_s[rows, setup.sf][:, None]
        self._victims.add(cells, setup.sf[:, None], loss_sensitivity * airtime_s, loss_sensitivity)

    def settle(self) -> None:
        self._at_gateway = self._victims.sums.sum(axis=(1, 3, 4))
        interference = self._victims.through(self._kernel)
        for_demodulator = self._at_gateway[1] * self._traffic.blocking_slope
        interference[1] += for_demodulator[:, None, None] * self._traffic.kernel.detected
        self._interference = interference.reshape(2, -1, SFS)

    def of_frame(self, trial: TrialSettings) -> Floats:
        """Messages that others lose, by device, power and SF."""
        fleet, rows = self._fleet, trial.rows
        attenuation_db = (TX_POWER_STEP_DB * trial.power).astype(np.float32)
        level_dbm = fleet.level_dbm[rows].T[:, :, None] - attenuation_db
        cells = self._victims.row(trial.mask[:, None], fleet.gateway[rows].T[:, :, None], level_dbm)
        by_rate, by_occupancy = (
            table.take(cells, axis=0).sum(axis=0) for table in self._interference
        )
        airtime_s = fleet.airtime_s[rows, None]
        lost = by_rate + by_occupancy * airtime_s - self._own(trial, airtime_s)
        return np.asarray(np.maximum(lost, 0) * fleet.peak_factor[rows, None, None], np.float32)

    def _own(self, trial: TrialSettings, airtime_s: Floats) -> Floats:
        fleet, rows, now = self._fleet, trial.rows, trial.now
        lead = trial.lead_bin(fleet, now.power[:, None], trial.power)
        by_victim = self._traffic.kernel.by_difference.transpose(0, 1, 3, 2)
        by_rate, by_occupancy = by_victim[:, lead, now.sf[:, None]]
        sensitivity = self._loss_sensitivity[rows].sum(axis=1) * self._victims.overlap(
            trial.mask, now.mask
        )
        own_airtime_s = fleet.airtime_s[rows, now.sf][:, None, None]
        return np.asarray(
            sensitivity[:, None, None] * (own_airtime_s * by_rate + airtime_s * by_occupancy)
        )

    def of_downlinks(self, rows: Ints) -> Floats:
        """The same for the downlinks that one message brings about, by device and SF."""
        by_rate, by_occupancy = self._at_gateway[:, self._fleet.gateway[rows, 0], None]
        of_one = by_rate + by_occupancy * self._fleet.downlink_airtime_s
        return np.asarray(of_one * self._fleet.downlinks_per_message[rows, None])
