"""How much transmit energy a plan may spend, and the price that makes it do so."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.joint.baseline import Signs, is_planned, settled_under_adr
from chirptune.planning.joint.menu import Menu
from chirptune.planning.model.fleet import Bools, Fleet, Floats, Setup
from chirptune.planning.request import Limits, PlanRequest
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region

# Prices are in messages lost for the energy of an average message.
# Below this, energy buys nearly nothing: twice the energy for one more message in 500.
LEAST_PRICE = 0.002
# Above this, other devices would pay in messages for what the guards make some devices spend.
_DEAR_PRICE = 0.15
_MOST_PRICE = 1000.0
_PRICE_PRECISION = 1.005

# Where ADR leaves a device is luck by about this much. The error that this puts on the estimate
# of its energy is held in reserve, where there are enough devices to share the saving.
_LINK_NOISE_DB = 0.75
_RESERVE_ERRORS = 1.5
_MOST_RESERVE = 0.1
# Of what lies above the cheapest safe plan, whose last joules buy the most.
_MOST_ROOM = 0.45
_DEVICES_TO_SPREAD_A_RESERVE = 50
# A planned fleet is not stirred up to spend this last share of its budget.
_NOT_WORTH_SPENDING = 0.1

_NO_LIMITS = Limits()


@dataclass(frozen=True, slots=True)
class Budget:
    target_w: float
    limit_w: float
    """Spent only if the target cannot be kept at a bearable price."""
    message_j: float
    """The energy of an average message, as the unit of prices."""

    def for_part(self, present_w: Floats, planned_w: Floats, chosen: Bools) -> "Budget":
        """A fleet over its budget may come down to it by part of a plan at a time."""
        if present_w.sum() <= self.target_w:
            return self
        on_the_way_w = max(float(np.where(chosen, planned_w, present_w).sum()), self.target_w)
        return replace(self, target_w=on_the_way_w, limit_w=max(on_the_way_w, self.limit_w))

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
    signs: Signs,
) -> Budget:
    region = request.region
    present_w, baseline_w = fleet.energy_w(present), fleet.energy_w(baseline)
    message_j = float(baseline_w.sum() / fleet.rate_hz.sum())
    if (ratio := request.options.energy_budget) is not None:
        return Budget(ratio * present_w.sum(), ratio * present_w.sum(), message_j)

    weaker = settled_under_adr(region, choices, present, stronger_db=-_LINK_NOISE_DB)
    error_w = float(np.linalg.norm(fleet.energy_w(weaker) - baseline_w))
    least_w = menu.least_energy_j * fleet.rate_hz
    by_choice = np.array([_held_back(request, each.profile) for each in choices])
    baseline_w = np.maximum(baseline_w, least_w * by_choice)
    target_w = baseline_w.sum()
    if menu.free.sum() >= _DEVICES_TO_SPREAD_A_RESERVE:
        room_w = max(target_w - least_w.sum(), 0.0)
        target_w -= min(_RESERVE_ERRORS * error_w, _MOST_RESERVE * target_w, _MOST_ROOM * room_w)
    # An estimate that moves within its error is no reason to change any settings.
    spare_w = max(2 * error_w, _NOT_WORTH_SPENDING * target_w) if is_planned(choices) else 0.0
    if target_w - spare_w <= present_w.sum() <= target_w + 2 * error_w:
        target_w = present_w.sum()
    if signs.at_work:
        spent_w = _spent_by_adr_w(region, choices, fleet, present, signs.turned_down)
        target_w = spent_w if signs.turned_down.any() else max(spent_w, target_w)

    constrained = np.array([each.caveat is not None for each in choices]) | ~menu.allows(present)
    limit_w = np.maximum(baseline_w, least_w * constrained).sum()
    return Budget(target_w, max(limit_w, target_w), message_j)


def _held_back(request: PlanRequest, profile: DeviceProfile) -> bool:
    """What an override or a moving device costs beyond ADR is not taken from the others."""
    if profile.mobile or request.options.margin_db is not None:
        return True
    limits = request.limits.get(profile.dev_eui)
    return limits is not None and replace(limits, can_set_channels=True) != _NO_LIMITS


def _spent_by_adr_w(
    region: Region, choices: Sequence[Choices], fleet: Fleet, present: Setup, turned_down: Bools
) -> float:
    """Where ADR is at work, what it spends today beats an estimate of where it will settle."""
    any_power = fleet.draw_w[: region.max_tx_power_index + 1].mean() / fleet.draw_w[0]
    present_w = fleet.energy_w(present) * np.where(turned_down, any_power, 1.0)
    # Known settings may be a plan's, so they count only as far as ADR could be spending as much.
    known = np.array([each.profile.power_known for each in choices])
    so_far_w = fleet.energy_w(settled_under_adr(region, choices, present, so_far=True))
    return float(present_w[~known].sum() + min(present_w[known].sum(), so_far_w[known].sum()))
