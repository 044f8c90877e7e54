"""All the traffic at each gateway, and what it does to a frame."""

from dataclasses import dataclass, replace

import numpy as np

from chirptune.planning.model.collisions import (
    LEVELS,
    SFS,
    CollisionKernel,
    blocking,
    collision_kernel,
)
from chirptune.planning.model.diversity import ReceptionChances
from chirptune.planning.model.fleet import FleetArrays, FleetSettings, Floats, Ints
from chirptune.planning.model.histogram import Histogram
from chirptune.radio.link_budget import TX_POWER_STEP_DB

# More gateways than this add next to nothing to a device's chances.
DELIVERING_LINKS = 4

_FADING_RANGE_DB = (0.5, 6.0)


@dataclass(frozen=True, slots=True, eq=False)
class TrialSettings:
    """Settings to try for some devices: by device, every power with every SF, on one mask."""

    rows: Ints
    power: Ints
    """By device and candidate."""
    mask: Ints
    now: FleetSettings
    """Of these devices. A device does not collide with what it sends now."""

    @classmethod
    def as_they_are(cls, rows: Ints, now: FleetSettings) -> "TrialSettings":
        return cls(rows, now.power[:, None], now.mask, now)

    def lead_bin(self, fleet: FleetArrays, victim_power: Ints, interferer_power: Ints) -> Ints:
        """Where `CollisionKernel.by_difference` has what these devices would do to themselves."""
        shadow_db = fleet.level_dbm[self.rows, :1] - fleet.worse_dbm[self.rows, :1]
        lead_db = TX_POWER_STEP_DB * (victim_power - interferer_power) + shadow_db
        return np.asarray(np.clip(lead_db.round() + LEVELS, 0, 2 * LEVELS), int)


class GatewayTraffic:
    """Call `settle` after `add` and `remove`, before asking anything."""

    def __init__(self, fleet: FleetArrays, setup: FleetSettings) -> None:
        self.fleet = fleet
        spreads_db = fleet.spread_db[fleet.linked, 0]
        fading_db = np.clip(np.median(spreads_db) if len(spreads_db) else 0, *_FADING_RANGE_DB)
        self.kernel: CollisionKernel = collision_kernel(round(float(fading_db) * 2) / 2)
        self.frames = Histogram(fleet)
        """Frames a second, and seconds on air a second."""
        self._downlinks = np.zeros((2, fleet.gateways + 1))
        """The same two, by gateway."""
        self.add(fleet.everyone, setup)
        self.settle()

    def add(self, rows: Ints, setup: FleetSettings, sign: float = 1.0) -> None:
        fleet = self.fleet
        level_dbm = fleet.level_dbm[rows] - TX_POWER_STEP_DB * setup.power[:, None]
        frames_hz = sign * fleet.rate_hz[rows] * fleet.transmissions(rows, setup.nb_trans)
        occupancy = frames_hz * fleet.airtime_s[rows, setup.sf]
        cells = self.frames.row(setup.mask[:, None], fleet.gateway[rows], level_dbm)
        self.frames.add(cells, setup.sf[:, None], frames_hz[:, None], occupancy[:, None])

        # A gateway that sends a downlink hears nothing meanwhile.
        downlinks_hz = sign * fleet.rate_hz[rows] * fleet.downlinks_per_message[rows]
        np.add.at(self._downlinks[0], fleet.gateway[rows, 0], downlinks_hz)
        sending = downlinks_hz * fleet.downlink_airtime_s[setup.sf]
        np.add.at(self._downlinks[1], fleet.gateway[rows, 0], sending)

    def remove(self, rows: Ints, setup: FleetSettings) -> None:
        self.add(rows, setup, -1.0)

    def settle(self) -> None:
        hazard = self.frames.through(self.kernel.by_cell)
        hazard += self._downlinks[:, None, :, None, None]
        self._hazard = hazard.reshape(2, -1, SFS)
        self._offered = self._heard_occupancy().sum(axis=(0, 2))
        self._blocked, self.blocking_slope = blocking(self._offered)

    def utilisation(self) -> Floats:
        """By channel, gateway and SF: seconds of frames that it can hear, in each second."""
        return np.tensordot(self.fleet.channel_shares, self._heard_occupancy(), (0, 0))[:, :-1]

    def _heard_occupancy(self) -> Floats:
        heard: Floats = np.einsum("mgls,ls->mgs", self.frames.sums[1], self.kernel.detected)
        return heard

    def chances(self, trial: TrialSettings) -> ReceptionChances:
        """By link, device, power and SF."""
        fleet, rows = self.fleet, trial.rows
        links = rows, slice(DELIVERING_LINKS)
        gateway = np.ascontiguousarray(fleet.gateway[links].T)[:, :, None]
        level_dbm = np.ascontiguousarray(fleet.worse_dbm[links].T)[:, :, None]
        spread_db = np.ascontiguousarray(fleet.spread_db[links].T)[:, :, None]
        level_dbm = level_dbm - (TX_POWER_STEP_DB * trial.power).astype(np.float32)
        margin_db = level_dbm[..., None] - fleet.floor_dbm[rows, None]

        airtime_s = fleet.airtime_s[rows, None].astype(np.float32)
        cells = self.frames.row(trial.mask[:, None], gateway, level_dbm)
        hazard = self._hazard[0].take(cells, axis=0) * airtime_s
        hazard += self._hazard[1].take(cells, axis=0)
        hazard -= self._own_hazard(trial, airtime_s)
        free = (1 - self._blocked).astype(np.float32)[gateway, None]
        if (peak := fleet.peak_factor[rows, None, None]).max(initial=1) > 1:
            hazard *= peak
            free = 1 - blocking(self._offered[gateway, None] * peak)[0].astype(np.float32)
        destroyed = 1 - free * np.exp(-np.maximum(hazard, 0))
        return ReceptionChances.of(margin_db / spread_db[..., None], destroyed)

    def _own_hazard(self, trial: TrialSettings, airtime_s: Floats) -> Floats:
        fleet, rows, now = self.fleet, trial.rows, trial.now
        lead = trial.lead_bin(fleet, trial.power, now.power[:, None])
        by_rate, by_occupancy = self.kernel.by_difference[:, lead, now.sf[:, None]]
        frames_hz = fleet.rate_hz[rows] * fleet.transmissions(rows, now.nb_trans)
        frames_hz *= self.frames.overlap(trial.mask, now.mask)
        own_airtime_s = fleet.airtime_s[rows, now.sf][:, None, None]
        own = frames_hz[:, None, None] * (airtime_s * by_rate + own_airtime_s * by_occupancy)
        return np.asarray(own, np.float32)

    def frame_loss(self, setup: FleetSettings) -> Floats:
        """Of every device, with the settings that it is on the air with."""
        return np.asarray(self.frame_loss_by_cause(setup).sum(axis=0))

    def frame_loss_by_cause(self, setup: FleetSettings) -> Floats:
        """By cause and device: a weak link, collisions, and gateways that are sending."""
        parts = np.array_split(self.fleet.everyone, len(self.fleet) // 4096 + 1)
        losses = [self._losses_so_far(rows, setup.of(rows)) for rows in parts]
        so_far = np.maximum.accumulate(np.concatenate(losses, axis=1).clip(0, 1))
        return np.diff(so_far.astype(float), axis=0, prepend=0)

    def _losses_so_far(self, rows: Ints, now: FleetSettings) -> Floats:
        """The frame loss with the first cause, the first two, and all three."""
        fleet = self.fleet
        chances = self.chances(TrialSettings.as_they_are(rows, now)).at(now.sf)
        starts_hz, sending = self._downlinks[:, fleet.gateway[rows, :DELIVERING_LINKS].T]
        deaf = (starts_hz * fleet.airtime_s[rows, now.sf] + sending) * fleet.peak_factor[rows]
        collided = np.maximum(1 - (1 - chances.destroyed) * np.exp(np.minimum(deaf, 20)), 0)
        with_collisions = replace(chances, destroyed=collided).frame_loss()
        return np.array([chances.fading_loss(), with_collisions, chances.frame_loss()])
