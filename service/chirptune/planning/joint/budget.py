"""How much of the batteries a plan may spend, and the price of energy that makes it do so."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.model.fleet import Bools, FleetSettings, Floats
from chirptune.planning.request import NO_LIMITS, PlanRequest
from chirptune.planning.under_adr import AdrEffect, settled_tx_power_index, spare_db
from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune.radio.region import Region
from chirptune.radio.standard_adr import STEP_DB

# Prices are in messages lost for the energy of an average message.
# Below this, energy buys nearly nothing: twice the energy for one more message in 500.
LEAST_PRICE = 0.002
# Above this, many messages would be given up for little battery. The default budget then yields.
_DEAR_PRICE = 0.2
_MOST_PRICE = 10.0
_PRICE_PRECISION = 1.005
# In a small fleet one device's step is much of the budget. The default may be rounded up this far.
_ROUNDING_UP = 1.06

# ADR acts on its luckiest frame and never slows a device, so it keeps creeping faster for weeks.
_FRAMES_OF_TWO_WEEKS = 2000
# A steered device's DR under ADR has most of that creep in it already.
_FRAMES_OF_A_DAY = 100
# By that creep, the devices that are not yet on the fastest DR spend less next week than now.
_NEXT_WEEKS_SHARE = 0.95
# A steered fleet that is this near its default budget is not stirred up to meet it exactly.
_NEAR_BUDGET = (0.9, 1.04)
_STEERED_SHARE = 0.25


@dataclass(frozen=True, slots=True)
class Budget:
    target_w: float
    firm: bool
    """The operator gave it. The default one yields a little."""
    generosity: float
    """The budget over ADR's spending, and at least 1."""
    message_j: float
    """The energy of an average message, as the unit of prices."""

    def for_part(self, present_w: Floats, planned_w: Floats, chosen: Bools) -> "Budget":
        """A fleet over its budget may come down to it by part of a plan at a time."""
        if present_w.sum() <= self.target_w:
            return self
        on_the_way_w = float(np.where(chosen, planned_w, present_w).sum())
        return replace(self, target_w=max(on_the_way_w, self.target_w))

    def price_per_j(self, spent_w: Callable[[float], float]) -> float:
        """The lowest price that keeps the budget, given what each price makes the fleet spend."""

        def affordable(price: float, share: float = 1 + 1e-6) -> bool:
            return spent_w(price / self.message_j) <= self.target_w * share

        low, high = LEAST_PRICE, _MOST_PRICE if self.firm else _DEAR_PRICE
        if affordable(low):
            return low / self.message_j
        while high / low > _PRICE_PRECISION:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if affordable(middle) else (middle, high)
        return (low if not self.firm and affordable(low, _ROUNDING_UP) else high) / self.message_j


def is_steered(choices: Sequence[Choices]) -> bool:
    """Whether a fair part of the fleet follows an earlier plan."""
    steered = [each.limits.dr_under_adr is not None for each in choices if each.rates]
    return sum(steered) >= _STEERED_SHARE * len(steered)


def under_adr(
    region: Region, choices: Sequence[Choices], present: FleetSettings, adr: AdrEffect
) -> FleetSettings:
    """The settings that ChirpStack's ADR gives each device. Where it is at work, the present."""
    settled, rates = present.copy(), region.plannable_data_rates
    for device, each in enumerate(choices):
        profile, steered_from_dr = each.profile, each.limits.dr_under_adr
        dr = profile.settings.dr if steered_from_dr is None else steered_from_dr
        at_work = adr.has_set_powers if dr == rates[-1].dr else adr.has_set_drs
        if not each.rates or dr > rates[-1].dr or (at_work and steered_from_dr is None):
            continue
        frames = _FRAMES_OF_TWO_WEEKS if steered_from_dr is None else _FRAMES_OF_A_DAY
        while dr < rates[-1].dr and spare_db(region, profile, dr, frames) >= STEP_DB:
            dr += 1
        turned_down = settled_tx_power_index(region, spare_db(region, profile, dr))
        settled.sf[device] = SPREADING_FACTORS.index(region.sf(dr))
        settled.power[device] = turned_down if dr == rates[-1].dr else 0
        if steered_from_dr is not None:
            settled.nb_trans[device] = 1
    return settled


def energy_budget(
    request: PlanRequest,
    choices: Sequence[Choices],
    present_w: Floats,
    adr_w: Floats,
    least_w: Floats,
) -> Budget:
    """`least_w` is what each device spends on the cheapest settings that the guards allow."""
    options = request.options
    # What a broken device spends is outside the budget: it is neither scaled nor made up for.
    sound = np.array([profile.fault is None for profile in request.profiles])
    now_w, broken_w = float(present_w[sound].sum()), float(present_w[~sound].sum())
    all_adr_w = float(adr_w[sound].sum())
    if options.energy_budget is not None and not options.budget_from_adr:
        target_w = options.energy_budget * now_w
    else:
        # What an override, a move or a new session costs beyond ADR is not taken from the others.
        exempt = np.array([options.margin_db is not None or _is_held_back(c) for c in choices])
        fastest_dr = request.region.plannable_data_rates[-1].dr
        slower = np.array([profile.settings.dr < fastest_dr for profile in request.profiles])
        next_week_w = adr_w * np.where(slower, _NEXT_WEEKS_SHARE, 1.0)
        due_w = float(np.maximum(next_week_w, least_w * exempt)[sound].sum())
        target_w = (options.energy_budget or 1.0) * due_w
        if is_steered(choices) and _NEAR_BUDGET[0] <= now_w / target_w <= _NEAR_BUDGET[1]:
            target_w = now_w
    return Budget(
        target_w + broken_w,
        firm=options.energy_budget is not None,
        generosity=max(target_w / all_adr_w, 1.0),
        message_j=all_adr_w / sum(1 / p.period_s for p in request.profiles if not p.fault),
    )


def _is_held_back(device: Choices) -> bool:
    bounds = replace(device.limits, can_set_channels=True, dr_under_adr=None)
    return not device.follows_link or bounds != NO_LIMITS
