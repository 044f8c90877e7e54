"""All the traffic at each gateway, and what it does to a frame."""

from dataclasses import dataclass

import numpy as np

from chirptune.planning.model.collisions import (
    LEVELS,
    SFS,
    Kernel,
    blocking,
    collision_kernel,
    level_bin,
    normal_cdf,
)
from chirptune.planning.model.fleet import Fleet, Floats, Ints, Setup
from chirptune.radio.link_budget import TX_POWER_STEP_DB

# More gateways than this add next to nothing to a device's chances.
DELIVERING_LINKS = 4

# A frame that destroys another at one gateway overlaps it at the next too, and is often strong
# enough there as well. This is how often; treating gateways as independent overrates diversity.
_SHARED_COLLISIONS = 0.25
_FADING_RANGE_DB = (0.5, 6.0)
_TINY = 1e-9
# Smaller products are not worth waking BLAS's threads, which stall on a busy machine.
_WORTH_BLAS = 10_000

# A device asks for a downlink after this many messages, and a gateway that sends hears nothing.
ADR_ACK_LIMIT = 64


class Histogram:
    """Two weights summed by mask, gateway, level and SF."""

    def __init__(self, fleet: Fleet) -> None:
        self._shape = (len(fleet.masks), fleet.gateways + 1, LEVELS, SFS)
        self._overlap = (fleet.channel_shares @ fleet.channel_shares.T).astype(np.float32)
        self.sums = np.zeros((2, *self._shape))

    def row(self, mask: Ints, gateway: Ints, level_dbm: Floats) -> Ints:
        """Where a table has the values for all SFs."""
        return (mask * self._shape[1] + gateway) * LEVELS + level_bin(level_dbm)

    def add(self, rows: Ints, sf: Ints, first: Floats, second: Floats) -> None:
        cells = rows * SFS + sf
        for sums, weights in zip(self.sums, (first, second), strict=True):
            np.add.at(
                sums.reshape(-1), cells.ravel(), np.broadcast_to(weights, cells.shape).ravel()
            )

    def through(self, kernel: Floats) -> Floats:
        """What a frame in each cell meets on its own channels, weighted by a kernel."""
        sums = self.sums.round(14).astype(np.float32).reshape(2, self._shape[0], -1)
        met = np.einsum("mn,wnc->wmc", self._overlap, sums).reshape(2, -1, LEVELS * SFS)
        used = np.flatnonzero(met.any(axis=(0, 1)))
        if met.shape[1] * len(used) > _WORTH_BLAS:
            return (met @ kernel).reshape(2, *self._shape)
        product: Floats = np.einsum("wri,wij->wrj", met[:, :, used], kernel[:, used])
        return product.reshape(2, *self._shape)

    def overlap(self, one_mask: Ints, other_mask: Ints) -> Floats:
        """The chance that two frames are on the same channel."""
        return self._overlap[one_mask, other_mask]


@dataclass(frozen=True, slots=True, eq=False)
class Trial:
    """Settings to try for some devices: by device, every power with every SF, on one mask."""

    rows: Ints
    power: Ints
    """By device and candidate."""
    mask: Ints
    now: Setup
    """Of these devices. A device does not collide with what it sends now."""

    @classmethod
    def as_they_are(cls, rows: Ints, now: Setup) -> "Trial":
        return cls(rows, now.power[:, None], now.mask, now)

    def lead_bin(self, fleet: Fleet, victim_power: Ints, interferer_power: Ints) -> Ints:
        """Where `Kernel.by_difference` has what these devices would do to themselves."""
        shadow_db = fleet.level_dbm[self.rows, :1] - fleet.worse_dbm[self.rows, :1]
        lead_db = TX_POWER_STEP_DB * (victim_power - interferer_power) + shadow_db
        return np.clip(lead_db.round().astype(int) + LEVELS, 0, 2 * LEVELS)


@dataclass(frozen=True, slots=True, eq=False)
class Chances:
    """By link, then whatever else."""

    detected: Floats
    destroyed: Floats
    """Of the frames detected: by a collision, or for want of a demodulator."""

    def at(self, sf: Ints) -> "Chances":
        """Of a trial with one power: by link and device."""
        devices = np.arange(len(sf))
        return Chances(self.detected[:, devices, 0, sf], self.destroyed[:, devices, 0, sf])

    def frame_loss(self) -> Floats:
        too_weak, destroyed, _, _ = self._ways_to_fail()
        return too_weak + destroyed

    def frame_loss_slope(self) -> Floats:
        """How fast the frame loss grows with the hazard on each link."""
        too_weak, destroyed, fails, fails_too = self._ways_to_fail()
        arrives = self.detected * (1 - self.destroyed)
        first = arrives[:1] * fails_too.prod(axis=0)
        others = arrives[1:] * too_weak / (fails + _TINY)
        others += (1 - fails_too) * destroyed / (fails_too + _TINY)
        return np.concatenate([first, others])

    def _ways_to_fail(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By its fate on the best link; and on the others, its chance to fail in each case."""
        detected, destroyed = self.detected, self.destroyed
        fails = 1 - detected[1:] * (1 - destroyed[1:])
        shared = _SHARED_COLLISIONS * np.minimum(destroyed[1:] / (destroyed[0] + _TINY), 1)
        fails_too = fails + (1 - fails) * shared
        return (
            (1 - detected[0]) * fails.prod(axis=0),
            detected[0] * destroyed[0] * fails_too.prod(axis=0),
            fails,
            fails_too,
        )


class Air:
    """Call `settle` after `add` and `remove`, before asking anything."""

    def __init__(self, fleet: Fleet, setup: Setup) -> None:
        self.fleet = fleet
        spreads_db = fleet.spread_db[fleet.linked, 0]
        fading_db = np.clip(np.median(spreads_db) if len(spreads_db) else 0, *_FADING_RANGE_DB)
        self.kernel: Kernel = collision_kernel(round(float(fading_db) * 2) / 2)
        self.traffic = Histogram(fleet)
        """Frames a second, and seconds on air a second."""
        self._downlinks = np.zeros((2, fleet.gateways + 1))
        """The same two, by gateway."""
        self.add(fleet.everyone, setup)
        self.settle()

    def add(self, rows: Ints, setup: Setup, sign: float = 1.0) -> None:
        fleet = self.fleet
        level_dbm = fleet.level_dbm[rows] - TX_POWER_STEP_DB * setup.power[:, None]
        frames_hz = sign * fleet.rate_hz[rows] * setup.nb_trans
        occupancy = frames_hz * fleet.airtime_s[rows, setup.sf]
        cells = self.traffic.row(setup.mask[:, None], fleet.gateway[rows], level_dbm)
        self.traffic.add(cells, setup.sf[:, None], frames_hz[:, None], occupancy[:, None])

        downlinks_hz = sign * fleet.rate_hz[rows] / ADR_ACK_LIMIT
        np.add.at(self._downlinks[0], fleet.gateway[rows, 0], downlinks_hz)
        sending = downlinks_hz * fleet.downlink_airtime_s[setup.sf]
        np.add.at(self._downlinks[1], fleet.gateway[rows, 0], sending)

    def remove(self, rows: Ints, setup: Setup) -> None:
        self.add(rows, setup, -1.0)

    def settle(self) -> None:
        hazard = self.traffic.through(self.kernel.by_cell)
        hazard += self._downlinks[:, None, :, None, None]
        self._hazard = hazard.reshape(2, -1, SFS)
        self._blocked, self.blocking_slope = blocking(self._heard_occupancy().sum(axis=(0, 2)))

    def max_utilisation(self) -> float:
        """Of the busiest gateway, channel and SF."""
        by_channel = np.tensordot(self.fleet.channel_shares, self._heard_occupancy(), (0, 0))
        return float(by_channel[:, :-1].max(initial=0.0))

    def _heard_occupancy(self) -> Floats:
        heard: Floats = np.einsum("mgls,ls->mgs", self.traffic.sums[1], self.kernel.detected)
        return heard

    def chances(self, trial: Trial) -> Chances:
        """By link, device, power and SF."""
        fleet, rows = self.fleet, trial.rows
        gateway, level_dbm, spread_db = (
            np.ascontiguousarray(column[rows, :DELIVERING_LINKS].T)[:, :, None]
            for column in (fleet.gateway, fleet.worse_dbm, fleet.spread_db)
        )
        level_dbm = level_dbm - (TX_POWER_STEP_DB * trial.power).astype(np.float32)
        margin_db = level_dbm[..., None] - fleet.floor_dbm[rows, None]

        airtime_s = fleet.airtime_s[rows, None].astype(np.float32)
        cells = self.traffic.row(trial.mask[:, None], gateway, level_dbm)
        hazard = self._hazard[0].take(cells, axis=0) * airtime_s
        hazard += self._hazard[1].take(cells, axis=0)
        hazard -= self._own_hazard(trial, airtime_s)
        free = (1 - self._blocked).astype(np.float32)[gateway, None]
        destroyed = 1 - free * np.exp(-np.maximum(hazard, 0))
        return Chances(normal_cdf(margin_db / spread_db[..., None]), destroyed)

    def _own_hazard(self, trial: Trial, airtime_s: Floats) -> Floats:
        fleet, rows, now = self.fleet, trial.rows, trial.now
        lead = trial.lead_bin(fleet, trial.power, now.power[:, None])
        by_rate, by_occupancy = self.kernel.by_difference[:, lead, now.sf[:, None]]
        frames_hz = fleet.rate_hz[rows] * now.nb_trans * self.traffic.overlap(trial.mask, now.mask)
        own_airtime_s = fleet.airtime_s[rows, now.sf][:, None, None]
        own = frames_hz[:, None, None] * (airtime_s * by_rate + own_airtime_s * by_occupancy)
        return np.asarray(own, np.float32)

    def frame_loss(self, setup: Setup) -> Floats:
        """Of every device, with the settings that it is on the air with."""
        losses = [
            self.chances(Trial.as_they_are(rows, setup.of(rows))).at(setup.sf[rows]).frame_loss()
            for rows in np.array_split(self.fleet.everyone, len(self.fleet) // 4096 + 1)
        ]
        return np.clip(np.concatenate(losses), 0, 1, dtype=float)
