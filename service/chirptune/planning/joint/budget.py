"""How much transmit energy a plan may spend, and the price that makes it do so."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.joint.baseline import settled_under_adr
from chirptune.planning.joint.menu import Menu
from chirptune.planning.model.fleet import Bools, Fleet, Setup
from chirptune.planning.request import PlanRequest

# Prices are in messages lost for the energy of an average message.
# Below this, energy buys nearly nothing: twice the energy for one more message in 500.
LEAST_PRICE = 0.002
# Above this, other devices would pay in messages for what the guards make some devices spend.
_DEAR_PRICE = 0.15
_MOST_PRICE = 1000.0
_PRICE_PRECISION = 1.005

# About how far a link's estimate moves from one plan to the next.
_LINK_NOISE_DB = 0.75


@dataclass(frozen=True, slots=True)
class Budget:
    target_w: float
    limit_w: float
    """Spent only if the target cannot be kept at a bearable price."""
    message_j: float
    """The energy of an average message, as the unit of prices."""

    def at_least(self, energy_w: float) -> "Budget":
        return replace(
            self, target_w=max(self.target_w, energy_w), limit_w=max(self.limit_w, energy_w)
        )

    def price_per_j(self, spent_w: Callable[[float], float]) -> float:
        """The lowest price that keeps the budget, given what each price makes the fleet spend."""

        def affordable(price: float) -> bool:
            allowed_w = self.limit_w if price >= _DEAR_PRICE else self.target_w
            return spent_w(price / self.message_j) <= allowed_w * (1 + 1e-6)

        low, high = LEAST_PRICE, _MOST_PRICE
        if affordable(low):
            return low / self.message_j
        while high / low > _PRICE_PRECISION:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if affordable(middle) else (middle, high)
        return high / self.message_j


def energy_budget(
    request: PlanRequest,
    choices: Sequence[Choices],
    fleet: Fleet,
    menu: Menu,
    present: Setup,
    baseline: Setup,
    turned_down: Bools,
) -> Budget:
    present_w, baseline_w = fleet.energy_w(present), fleet.energy_w(baseline)
    message_j = float(baseline_w.sum() / fleet.rate_hz.sum())
    if (ratio := request.options.energy_budget) is not None:
        return Budget(ratio * present_w.sum(), ratio * present_w.sum(), message_j)

    # Each device of a small fleet moves the estimate. That is no reason to change the settings.
    weaker_w = fleet.energy_w(settled_under_adr(request.region, choices, present, -_LINK_NOISE_DB))
    noise_w = np.linalg.norm(weaker_w - baseline_w)

    any_power_w = fleet.draw_w[: request.region.max_tx_power_index + 1].mean()
    likely_w = np.where(turned_down, baseline_w * any_power_w / fleet.draw_w[0], baseline_w)
    constrained = np.array([each.caveat is not None for each in choices]) | ~menu.allows(present)
    forced_w = np.where(constrained, menu.least_energy_j * fleet.rate_hz, 0.0)
    budget = Budget(likely_w.sum(), np.maximum(baseline_w, forced_w).sum(), message_j)
    if present_w.sum() <= budget.target_w + 2 * noise_w:
        return budget.at_least(present_w.sum())
    return budget
