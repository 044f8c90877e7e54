"""The steps of the `joint` policy."""

from collections.abc import Sequence

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.joint.baseline import is_planned, settled_under_adr, signs_of_adr
from chirptune.planning.joint.budget import energy_budget
from chirptune.planning.joint.menu import build_menu
from chirptune.planning.joint.objective import build_objective
from chirptune.planning.joint.outcome import Outcome
from chirptune.planning.joint.reasons import POSTPONED, UNCHANGED, explain
from chirptune.planning.joint.search import Search
from chirptune.planning.model.air import Air
from chirptune.planning.model.fleet import Bools, Fleet, Floats, Setup, as_arrays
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
    modelled_now = Air(fleet, present).frame_loss(present)
    objective = build_objective(fleet, choices, present, modelled_now, baseline)
    budget = energy_budget(request, choices, fleet, menu, present, baseline, signs)
    baseline_w = fleet.energy_w(baseline)
    generosity = max(budget.target_w / baseline_w.sum(), 1.0)
    menu.cap_energy(_DEVICE_ENERGY_CAP * generosity * baseline_w / fleet.rate_hz)

    search = Search(fleet, menu, objective, present, menu.free)
    planned = search.run(budget, is_planned(choices))
    postponed = _beyond_limit(search, present, endangered, request.options.max_changes)
    if postponed.any():
        # The best settings of the others differ now that these stay, so search again.
        chosen = planned.differs(present) & ~postponed
        part = budget.for_part(fleet.energy_w(present), fleet.energy_w(planned), chosen)
        planned = Search(fleet, menu, objective, present, chosen).run(part, planned_before=False)

    frame_loss = objective.frame_loss(fleet.everyone, Air(fleet, planned).frame_loss(planned))
    settings = _as_settings(region, fleet, current, present, planned)
    reasons = [
        POSTPONED if later else explain(region, each, new, loss)
        for each, new, loss, later in zip(choices, settings, frame_loss, postponed, strict=True)
    ]
    details = {
        "energy_budget_j_per_day": float(budget.target_w) * DAY_S,
        "standard_adr_j_per_day": float(baseline_w.sum()) * DAY_S,
    }
    outcome = Outcome(
        loss_now=_mean_loss(fleet, objective.frame_loss(fleet.everyone, modelled_now), present),
        loss=_mean_loss(fleet, frame_loss, planned),
        share_of_budget=float(fleet.energy_w(planned).sum() / budget.target_w),
        price=search.price_per_j * budget.message_j,
        default_budget=request.options.energy_budget is None,
        postponed=int(postponed.sum()),
        turned_down=int(signs.turned_down.sum()),
    )
    return Decision(settings, reasons, details, tuple(outcome.warnings()))


def _beyond_limit(search: Search, present: Setup, endangered: Bools, most: int | None) -> Bools:
    """The changes that must wait. Devices outside their guards go first, then the most gain."""
    waiting = search.setup.differs(present)
    waiting[np.lexsort((-search.gains(), ~endangered, ~waiting))[:most]] = False
    return waiting


def _mean_loss(fleet: Fleet, frame_loss: Floats, setup: Setup) -> float:
    return float(np.average(frame_loss**setup.nb_trans, weights=fleet.rate_hz * fleet.linked))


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
