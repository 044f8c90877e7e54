"""The steps of the `joint` policy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.joint.budget import energy_budget, is_steered, under_adr
from chirptune.planning.joint.budget_report import BudgetReport
from chirptune.planning.joint.candidates import Candidates, build_candidates
from chirptune.planning.joint.costs import DeviceProtection, battery_j, either_loss, unmodelled_loss
from chirptune.planning.joint.reasons import POSTPONED, UNCHANGED, explain
from chirptune.planning.joint.rungs import best_rungs
from chirptune.planning.joint.search import Search
from chirptune.planning.ladders import level_snr_db
from chirptune.planning.model.fleet import (
    Bools,
    FleetArrays,
    FleetSettings,
    Floats,
    Ints,
    as_arrays,
)
from chirptune.planning.model.gateway_traffic import GatewayTraffic
from chirptune.planning.model.prediction import DAY_S, straying_db
from chirptune.planning.policy import Decision
from chirptune.planning.request import PlanRequest
from chirptune.planning.under_adr import AssumedPower, left_to_adr, read_adr_effect
from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune.radio.ladder import Ladder
from chirptune.radio.link_budget import TX_POWER_STEP_DB
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

# The search assumes this much more fading than the forecast, as too little margin costs more than
# too much, and real links have deeper tails than the model's.
_CAUTION_DB = 2.0


def plan_joint(request: PlanRequest, choices: Sequence[Choices]) -> Decision:
    region, options = request.region, request.options
    current = [each.profile.settings for each in choices]
    if not any(each.rates for each in choices):
        return Decision(current, [UNCHANGED] * len(choices))

    adr = read_adr_effect(region, request.profiles)
    steps_down = [power.tx_power_index for power in adr.powers]
    masks = list(dict.fromkeys(mask for each in choices for mask in each.channel_sets))
    fleet, present = as_arrays(
        region, request.profiles, current, masks, steps_down, options.radio_chip
    )
    present.power[:] += steps_down
    candidates = build_candidates(fleet, choices, present, np.array(steps_down))
    unmodelled = unmodelled_loss(fleet, choices, present, left_to_adr(choices, adr))
    fading_now = GatewayTraffic(fleet, present).frame_loss_by_cause(present)[0]
    fleet = fleet.with_more_spread(np.hypot(straying_db(fleet), _CAUTION_DB))
    frame_loss_now = either_loss(GatewayTraffic(fleet, present).frame_loss(present), unmodelled)

    present_w = fleet.battery_w(present)
    with_adr = under_adr(region, choices, present, adr)
    adr_w = fleet.battery_w(with_adr)
    budget = energy_budget(request, choices, present_w, adr_w, _least_w(fleet, candidates))
    protection = DeviceProtection(
        candidates=candidates,
        under_adr=with_adr,
        generosity=budget.generosity,
        fading_loss=fading_now,
        keeps_delivery=options.energy_budget is None or budget.target_w >= present_w.sum() * 0.999,
    )

    search = Search(fleet, candidates, unmodelled, protection, present, candidates.free)
    planned = search.run(budget, is_steered(choices))
    postponed = _beyond_limit(search, ~candidates.allows(present), options.max_changes)
    if postponed.any():
        # The best settings of the others differ now that these stay, so search again.
        chosen = planned.differs(present) & ~postponed
        part = budget.for_part(present_w, fleet.battery_w(planned), chosen)
        search = Search(fleet, candidates, unmodelled, protection, present, chosen)
        planned = search.run(part, planned_before=False)

    frame_loss = either_loss(GatewayTraffic(fleet, planned).frame_loss(planned), unmodelled)
    settings = _as_settings(region, fleet, choices, present, planned, np.array(steps_down))
    reasons = [
        POSTPONED if later else explain(region, each, new, loss)
        for each, new, loss, later in zip(choices, settings, frame_loss, postponed, strict=True)
    ]
    report = BudgetReport(
        loss_now=_mean_loss(fleet, frame_loss_now, present),
        loss=_mean_loss(fleet, frame_loss, planned),
        share_of_budget=float(fleet.battery_w(planned).sum() / budget.target_w),
        price=search.price_per_j * budget.message_j,
        default_budget=options.energy_budget is None,
        postponed=int(postponed.sum()),
    )
    transmit_share = fleet.transmit_w(planned).sum() / fleet.battery_w(planned).sum()
    details = {
        "battery_budget_j_per_day": float(budget.target_w) * DAY_S,
        "standard_adr_battery_j_per_day": float(adr_w.sum()) * DAY_S,
        "energy_budget_j_per_day": float(budget.target_w * transmit_share) * DAY_S,
        "standard_adr_j_per_day": float(fleet.transmit_w(with_adr).sum()) * DAY_S,
    }
    # A full ladder may move a device of uncertain power, which a limit on changes must count.
    laddered = planned.differs(present) if options.max_changes is not None else candidates.free
    ladders = _ladders(region, search, choices, adr.powers, laddered)
    return Decision(settings, reasons, details, tuple(report.warnings()), ladders)


def _least_w(fleet: FleetArrays, candidates: Candidates) -> Floats:
    """On the cheapest settings that the guards allow. 0 for a fixed device."""
    nb_trans = np.arange(1, candidates.shape[2] + 1, dtype=np.float32)
    energy_j = battery_j(
        fleet, fleet.everyone, np.broadcast_to(nb_trans, (len(fleet), *candidates.shape))
    )
    least_j = energy_j.min(axis=1, where=candidates.allowed, initial=np.inf)
    return np.where(candidates.free, least_j, 0.0) * fleet.rate_hz


def _beyond_limit(search: Search, endangered: Bools, most: int | None) -> Bools:
    """The changes that must wait. Devices outside their guards go first, then the most gain."""
    waiting = search.setup.differs(search.present)
    waiting[np.lexsort((-search.gains(), ~endangered, ~waiting))[:most]] = False
    return waiting


def _mean_loss(fleet: FleetArrays, frame_loss: Floats, setup: FleetSettings) -> float:
    return float(np.average(frame_loss**setup.nb_trans, weights=fleet.rate_hz * fleet.linked))


def _as_settings(
    region: Region,
    fleet: FleetArrays,
    choices: Sequence[Choices],
    present: FleetSettings,
    planned: FleetSettings,
    steps_down: Ints,
) -> list[RadioSettings]:
    """An assumed power is never shown: such a row counts its power from the present one."""
    settings = [each.profile.settings for each in choices]
    for device in np.flatnonzero(planned.differs(present)).tolist():
        steps = steps_down[device] if choices[device].follows_link else 0
        settings[device] = replace(
            settings[device],
            dr=region.dr(SPREADING_FACTORS[planned.sf[device]]),
            tx_power_index=max(int(planned.power[device] - steps), 0),
            nb_trans=int(planned.nb_trans[device]),
            channels_hz=fleet.masks[planned.mask[device]],
        )
    return settings


def _ladders(
    region: Region,
    search: Search,
    choices: Sequence[Choices],
    powers: Sequence[AssumedPower],
    wanted: Bools,
) -> list[Ladder | None]:
    rows = [device for device in np.flatnonzero(wanted).tolist() if choices[device].follows_link]
    ladders: list[Ladder | None] = [None] * len(choices)
    if not rows:
        return ladders
    level_db = [
        level_snr_db(choices[device].profile)
        + int(TX_POWER_STEP_DB) * powers[device].tx_power_index
        for device in rows
    ]
    uncertain = np.array([powers[device].uncertain for device in rows])
    all_rungs = best_rungs(region, search, np.array(rows), np.array(level_db), uncertain)
    for device, rungs in zip(rows, all_rungs, strict=True):
        ladders[device] = Ladder(rungs, choices[device].profile.links[0].noise_dbm)
    return ladders
