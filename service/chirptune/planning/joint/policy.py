"""The steps of the `joint` policy."""

from collections.abc import Iterator, Sequence

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.joint.baseline import settled_under_adr, signs_of_adr
from chirptune.planning.joint.budget import Budget, energy_budget
from chirptune.planning.joint.menu import Menu, build_menu
from chirptune.planning.joint.objective import Objective, build_objective
from chirptune.planning.joint.reasons import POSTPONED, UNCHANGED, explain
from chirptune.planning.joint.search import Search
from chirptune.planning.model.air import Air
from chirptune.planning.model.fleet import Bools, Fleet, Setup, as_arrays
from chirptune.planning.model.prediction import DAY_S
from chirptune.planning.policy import Decision
from chirptune.planning.request import PlanRequest
from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

# Links drift with weather and seasons, beyond what a few days of frames show.
_DRIFT_DB = 1.0
# No device spends more than this many times what ChirpStack's ADR would have it spend. A budget
# above ADR's raises the cap in proportion.
_DEVICE_ENERGY_CAP = 3.0


def plan_joint(request: PlanRequest, choices: Sequence[Choices]) -> Decision:
    region = request.region
    current = [each.profile.settings for each in choices]
    if not any(each.rates for each in choices):
        return Decision(current, [UNCHANGED] * len(choices))

    masks = dict.fromkeys(mask for each in choices for mask in each.channel_sets)
    fleet, present = as_arrays(region, request.profiles, current, list(masks))
    fleet = fleet.with_more_spread(_DRIFT_DB)
    baseline = settled_under_adr(region, choices, present)
    signs = signs_of_adr(region, choices)
    menu = build_menu(fleet, choices)
    endangered = ~menu.allows(present)
    objective = build_objective(fleet, choices, present, baseline)
    budget = energy_budget(request, choices, fleet, menu, present, baseline, signs)
    baseline_w = fleet.energy_w(baseline)
    generosity = max(budget.target_w / baseline_w.sum(), 1.0)
    menu.cap_energy(_DEVICE_ENERGY_CAP * generosity * baseline_w / fleet.rate_hz)

    most_changes = request.options.max_changes
    planned, postponed = _search(fleet, menu, objective, present, budget, most_changes, endangered)

    frame_loss = objective.frame_loss(fleet.everyone, Air(fleet, planned).frame_loss(planned))
    settings = _as_settings(region, fleet, current, present, planned)
    reasons = [
        POSTPONED if later else explain(each, new, SPREADING_FACTORS[sf], loss)
        for each, new, sf, loss, later in zip(
            choices, settings, planned.sf, frame_loss.tolist(), postponed, strict=True
        )
    ]
    details = {
        "energy_budget_j_per_day": float(budget.target_w) * DAY_S,
        "standard_adr_j_per_day": float(baseline_w.sum()) * DAY_S,
    }
    spent_w = float(fleet.energy_w(planned).sum())
    warnings = _warnings(
        spent_w / budget.target_w, int(postponed.sum()), int(signs.turned_down.sum())
    )
    return Decision(settings, reasons, details, tuple(warnings))


def _search(
    fleet: Fleet,
    menu: Menu,
    objective: Objective,
    present: Setup,
    budget: Budget,
    most_changes: int | None,
    endangered: Bools,
) -> tuple[Setup, Bools]:
    """The plan, and the devices that the limit on changes keeps out of it."""
    search = Search(fleet, menu, objective, present, menu.free)
    planned = search.run(budget)
    changed = planned.differs(present)
    if most_changes is None or changed.sum() <= most_changes:
        return planned, np.zeros_like(changed)

    order = np.lexsort((-search.gains(), ~endangered, ~changed))
    chosen = np.zeros_like(changed)
    chosen[order[:most_changes]] = True
    if not chosen.any():
        return present, changed
    # Their best settings differ among devices that stay as they are, so search again.
    present_w = fleet.energy_w(present)
    if present_w.sum() > budget.target_w:
        budget = budget.at_least(np.where(chosen, fleet.energy_w(planned), present_w).sum())
    return Search(fleet, menu, objective, present, chosen).run(budget), changed & ~chosen


def _as_settings(
    region: Region, fleet: Fleet, current: Sequence[RadioSettings], present: Setup, planned: Setup
) -> list[RadioSettings]:
    settings = list(current)
    for device in np.flatnonzero(planned.differs(present)):
        settings[device] = RadioSettings(
            dr=region.dr(SPREADING_FACTORS[planned.sf[device]]),
            tx_power_index=int(planned.power[device]),
            nb_trans=int(planned.nb_trans[device]),
            channels_hz=fleet.masks[planned.mask[device]],
        )
    return settings


def _warnings(share_of_budget: float, postponed: int, turned_down: int) -> Iterator[str]:
    if share_of_budget > 1.005:
        cause = "within the limit on changes" if postponed else "to keep every link safe"
        yield f"This plan spends {share_of_budget:.2f} times the energy budget {cause}."
    if postponed:
        yield f"The limit on changes leaves {postponed:,} for later."
    if turned_down:
        yield (
            f"ChirpStack's ADR has probably turned down many of {turned_down:,} devices whose "
            "power is unknown. They are planned as if at full power, which is safe but costs "
            "energy. Once this plan is applied their power is known, and the next does better."
        )
