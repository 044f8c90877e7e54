"""Best response: each device in turn takes the option that costs the whole network least.

An option costs the device's own lost messages, the messages that it destroys for others, and its
energy at a price. The price is set anew after each sweep so that the fleet keeps its budget.
"""

from typing import NamedTuple

import numpy as np

from chirptune.planning.joint.budget import Budget
from chirptune.planning.joint.candidates import Candidates
from chirptune.planning.joint.costs import (
    DeviceProtection,
    OptionCosts,
    battery_j,
    cost_options,
    either_loss,
)
from chirptune.planning.joint.interference_cost import InterferenceCost
from chirptune.planning.joint.pinning import deal_masks, few_best_moves
from chirptune.planning.model.fleet import Bools, FleetArrays, FleetSettings, Floats, Ints
from chirptune.planning.model.gateway_traffic import GatewayTraffic, TrialSettings

# Devices of one batch move at once, blind to each other. More batches overshoot less.
_BATCHES = 24
_MOST_SWEEPS = 16
_SETTLED_SHARE = 0.005


class ChangeThreshold(NamedTuple):
    """A change takes a downlink and a risk, so it must save at least this much."""

    share: float
    """Of the device's cost."""
    loss: float
    """On top, in messages for each one sent."""

    def discounted(self, cost: Floats) -> Floats:
        return cost * (1 - self.share) - self.loss


_FIRST_PLAN = ChangeThreshold(0.02, 0.0001)
# A planned fleet in which few devices clear this higher bar is near its best, and is left in peace.
_SETTLED_FLEET = ChangeThreshold(0.3, 0.002)
_FEW = 0.07
# Within the search a move must save this share, against dithering.
_WORTH_A_MOVE = 0.01


class Search:
    def __init__(
        self,
        fleet: FleetArrays,
        candidates: Candidates,
        unmodelled_loss: Floats,
        protection: DeviceProtection,
        present: FleetSettings,
        movable: Bools,
    ) -> None:
        self.fleet, self.candidates, self._unmodelled_loss = fleet, candidates, unmodelled_loss
        self.protection, self.present, self._movable = protection, present, movable
        self._present_option = candidates.option(present)
        self.setup = present.copy()
        self.setup.mask[:] = deal_masks(fleet, candidates, present, movable)
        self.price_per_j = 0.0
        self.change_threshold = _SETTLED_FLEET
        self._traffic = GatewayTraffic(fleet, self.setup)
        self._interference = InterferenceCost(self._traffic)
        self._costs = np.zeros(candidates.allowed.shape, np.float32)
        """By device and option, for one message, without energy; as of the device's last turn."""
        self._energy_j = np.zeros_like(self._costs)
        self._present_cost = np.zeros(len(fleet))
        self._batches = [fleet.everyone[i::_BATCHES] for i in range(min(_BATCHES, len(fleet)))]

    def run(self, budget: Budget, planned_before: bool) -> FleetSettings:
        movable = np.flatnonzero(self._movable)
        if not len(movable):
            return self.setup
        for rows in self._batches:
            self._enter_loss_sensitivity(rows)
        self._interference.settle()
        for rows in self._batches:
            self._update_costs(rows)
        self.price_per_j = budget.price_per_j(self._spent_w)
        restless = self._best(movable, self.price_per_j) != self._present_option[movable]
        if not planned_before or restless.sum() > _FEW * len(movable):
            self.change_threshold = _FIRST_PLAN
            self.price_per_j = budget.price_per_j(self._spent_w)

        boldness, last_surprise = 1.0, 1.0
        for _ in range(_MOST_SWEEPS):
            before, expected_w = self.setup.copy(), self._spent_w(self.price_per_j)
            for rows in self._batches:
                self._take_turn(rows)
            fitting_price = budget.price_per_j(self._spent_w)
            surprise = self.fleet.battery_w(self.setup).sum() / expected_w
            moved = self.setup.differs(before).sum() / len(movable)
            if moved <= _SETTLED_SHARE and abs(surprise - 1) <= _SETTLED_SHARE:
                break
            # Costs hold for one device's move. When many move, the fleet spends otherwise.
            if (surprise - 1) * (last_surprise - 1) < 0:
                boldness /= 2
            correction = min(max(surprise, 0.5), 2.0) ** boldness
            self.price_per_j, last_surprise = fitting_price * correction, surprise
        self.price_per_j = fitting_price
        best = self._best(movable, fitting_price)
        self.setup.put(movable, self.candidates.setup(best, self.setup.mask[movable]))
        return self.setup

    def gains(self) -> Floats:
        """What each device's change is worth, in messages a second."""
        everyone = self.fleet.everyone
        totals = self._costs + np.float32(self.price_per_j) * self._energy_j
        present_j = self.fleet.battery_w(self.present) / self.fleet.rate_hz
        staying = self._present_cost + self.price_per_j * present_j
        moving = np.where(self._movable, totals[everyone, self.candidates.option(self.setup)], 0.0)
        return np.asarray((staying - moving) * self.fleet.rate_hz)

    def _take_turn(self, batch: Ints) -> None:
        rows = batch[self._movable[batch]]
        before = self.setup.of(batch)
        if len(rows):
            mask = self._better_masks(rows)
            self._update_costs(rows, mask)
            self.setup.mask[rows] = mask
            self.setup.put(rows, self.candidates.setup(self._best(rows, self.price_per_j), mask))
            self._traffic.remove(batch, before)
            self._traffic.add(batch, self.setup.of(batch))
            self._traffic.settle()
        self._interference.remove(batch, before)
        self._enter_loss_sensitivity(batch)
        self._interference.settle()

    def _enter_loss_sensitivity(self, rows: Ints) -> None:
        now = self.setup.of(rows)
        chances = self._traffic.chances(TrialSettings.as_they_are(rows, now)).at(now.sf)
        frame_loss = either_loss(chances.frame_loss(), self._unmodelled_loss[rows])
        by_frame_loss = now.nb_trans * frame_loss ** (now.nb_trans - 1)
        weight = self.fleet.rate_hz[rows]
        self._interference.add(rows, now, (weight * by_frame_loss * chances.frame_loss_slope()).T)

    def cost_options(self, rows: Ints, steps_down: Ints, mask: Ints | None = None) -> OptionCosts:
        """At each of these many power steps below the devices' levels, with the fleet as it is."""
        now = self.setup.of(rows)
        trial = TrialSettings(rows, steps_down, now.mask if mask is None else mask, now)
        return cost_options(
            self._traffic,
            self._interference,
            self._unmodelled_loss,
            trial,
            self.candidates.shape[2],
        )

    def _update_costs(self, rows: Ints, mask: Ints | None = None) -> None:
        cost, transmissions = self.cost_options(
            rows, np.arange(self.candidates.shape[0])[None], mask
        )
        costs, option = cost.reshape(len(rows), -1), self._present_option[rows]
        left_alone = np.where(option >= 0, costs[np.arange(len(rows)), option], 1.0)
        self._present_cost[rows] = left_alone
        self._energy_j[rows] = energy_j = battery_j(self.fleet, rows, transmissions)
        allowed = self.candidates.allowed[rows]
        self._costs[rows] = self.protection.restrict(rows, costs, energy_j, allowed, left_alone)

    def _best(self, rows: Ints, price_per_j: float) -> Ints:
        totals = self._energy_j[rows]
        totals *= np.float32(price_per_j)
        totals += self._costs[rows]
        now = self.setup.of(rows)
        latest = self.candidates.option(now)
        listed = np.flatnonzero(latest >= 0)
        totals[listed, latest[listed]] *= 1 - _WORTH_A_MOVE
        present = self._present_option[rows]
        may_stay = np.flatnonzero((present >= 0) & (now.mask == self.present.mask[rows]))
        stay = may_stay, present[may_stay]
        totals[stay] = self.change_threshold.discounted(totals[stay])
        return np.asarray(totals.argmin(axis=1))

    def _spent_w(self, price_per_j: float) -> float:
        spent_w = self.fleet.battery_w(self.present)[~self._movable].sum()
        for batch in self._batches:
            rows = batch[self._movable[batch]]
            energy_j = self._energy_j[rows, self._best(rows, price_per_j)]
            spent_w += energy_j @ self.fleet.rate_hz[rows]
        return float(spent_w)

    def _better_masks(self, rows: Ints) -> Ints:
        now, allowed = self.setup.of(rows), self.candidates.allowed_masks[rows]
        if allowed.sum(axis=1).max() <= 1:
            return now.mask
        devices = np.arange(len(rows))
        repeats = np.minimum(now.nb_trans, self.candidates.shape[2]) - 1
        costs = np.full(allowed.shape, np.inf)
        for mask in np.flatnonzero(allowed.any(axis=0)):
            cost = self.cost_options(rows, now.power[:, None], np.full(len(rows), mask)).cost
            costs[:, mask] = cost[devices, 0, now.sf, repeats]
        costs[~allowed] = np.inf
        unchanged = ~now.differs(self.present.of(rows))
        staying = costs[devices, now.mask]
        costs[devices, now.mask] = np.where(
            unchanged, self.change_threshold.discounted(staying), staying * (1 - _WORTH_A_MOVE)
        )
        return few_best_moves(self.fleet.gateway[rows, 0], now.mask, costs)
