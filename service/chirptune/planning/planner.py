"""From a request to a plan: guards, a policy, the limit on changes, ladders and the forecast."""

import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from chirptune.errors import InputError
from chirptune.planning import plan_warnings
from chirptune.planning.choices import Choices
from chirptune.planning.guards import fleet_choices
from chirptune.planning.ladders import (
    assumed_outcome,
    assumed_present,
    ladder_for_settings,
    may_move,
    with_rescue,
)
from chirptune.planning.margin import FADING_AWARE, FADING_BLIND
from chirptune.planning.plan import Assignment, BudgetForecast, Plan
from chirptune.planning.policy import Decision, Policy
from chirptune.planning.request import PlanRequest
from chirptune.planning.under_adr import AssumedPower, left_to_adr, read_adr_effect
from chirptune.radio.ladder import Ladder
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

if TYPE_CHECKING:
    from chirptune.planning.model import Prediction
    from chirptune.planning.model.counters import Correction

# By name, because the solver and the compiler take a second to import.
_POLICIES = {
    "min-airtime": "chirptune.planning.balancing.min_airtime:plan_min_airtime",
    "random": "chirptune.planning.balancing.at_random:plan_random",
    "equal-distribution": "chirptune.planning.balancing.equal_distribution:plan_equal_distribution",
    "tiurlikova": "chirptune.planning.balancing.tiurlikova:plan_tiurlikova",
    "approx": "chirptune.planning.balancing.approx:plan_approx",
    "milp": "chirptune.planning.balancing.milp:plan_milp",
    "joint": "chirptune.planning.joint:plan_joint",
}
POLICIES = tuple(_POLICIES)
DEFAULT_POLICY = "joint"

_POSTPONED = "unchanged: other changes come first within the limit"


def check_policy(name: str) -> None:
    if name not in _POLICIES:
        raise InputError(f"unknown policy {name!r}; choose from {', '.join(POLICIES)}")


def choices_for(request: PlanRequest, policy: str) -> list[Choices]:
    return fleet_choices(request, FADING_AWARE if policy == "joint" else FADING_BLIND)


def make_plan(request: PlanRequest, policy: str) -> Plan:
    check_policy(policy)
    options, choices = request.options, choices_for(request, policy)
    adr = read_adr_effect(request.region, request.profiles)
    powers, under_adr = adr.powers, left_to_adr(choices, adr)
    decide: Policy = pkgutil.resolve_name(_POLICIES[policy])
    decision = decide(request, choices)

    pairs = zip(request.profiles, powers, strict=True)
    present = [assumed_present(profile, how.tx_power_index) for profile, how in pairs]
    before = _predict(request, powers, present, under_adr, None)

    def predict_after(rows: Sequence[Assignment]) -> "Prediction":
        still = [now and not row.ladder for now, row in zip(under_adr, rows, strict=True)]
        moved = [row.changed for row in rows]
        return _predict(request, powers, _outcomes(choices, rows), still, before.correction, moved)

    rows = _assignments(request.region, choices, powers, decision)
    after = predict_after(rows)
    gains = (before.device_loss - after.device_loss) / [p.period_s for p in request.profiles]
    limited = _limit_changes(decision, choices, gains.tolist(), options.max_changes)
    if limited is not decision:
        rows = _assignments(request.region, choices, powers, limited)
        after = predict_after(rows)

    losses = zip(
        *(
            loss.tolist()
            for loss in (before.device_loss, after.device_loss, before.unexplained_loss)
        ),
        strict=True,
    )
    assignments = tuple(
        _with_losses(device, row, *loss)
        for device, row, loss in zip(choices, rows, losses, strict=True)
    )
    warnings = (*limited.warnings, *plan_warnings.warnings(choices, assignments))
    if (options.energy_budget is not None or options.compare_budgets) and policy != "joint":
        warnings += (f"The {policy} policy takes no account of the energy budget.",)
    return Plan(
        policy=policy,
        region=request.region.name,
        assignments=assignments,
        before=before.forecast,
        after=after.forecast,
        details=limited.details,
        warnings=warnings,
        budgets=_budget_forecasts(request) if policy == "joint" else (),
    )


def _budget_forecasts(request: PlanRequest) -> tuple[BudgetForecast, ...]:
    forecasts = []
    for ratio in sorted(set(request.options.compare_budgets)):
        options = replace(request.options, energy_budget=ratio, compare_budgets=())
        plan = make_plan(replace(request, options=options), "joint")
        forecasts.append(BudgetForecast(ratio, plan.after))
    return tuple(forecasts)


def _predict(
    request: PlanRequest,
    powers: Sequence[AssumedPower],
    settings: Sequence[RadioSettings],
    under_adr: Sequence[bool],
    correction: "Correction | None",
    moved: Sequence[bool] = (),
) -> "Prediction":
    from chirptune.planning.model import predict

    steps_down = [power.tx_power_index for power in powers]
    region, chip = request.region, request.options.radio_chip
    return predict(
        region, request.profiles, settings, steps_down, chip, under_adr, correction, moved
    )


def _outcomes(choices: Sequence[Choices], rows: Sequence[Assignment]) -> list[RadioSettings]:
    return [assumed_outcome(one.profile, row) for one, row in zip(choices, rows, strict=True)]


def _limit_changes(
    decision: Decision, choices: Sequence[Choices], gains: Sequence[float], most: int | None
) -> Decision:
    """Devices that the guards want moved go first, then those that gain the most messages."""
    current = [device.profile.settings for device in choices]
    changed = [i for i, settings in enumerate(decision.settings) if settings != current[i]]
    if most is None or len(changed) <= most:
        return decision
    changed.sort(key=lambda i: (choices[i].allows(current[i]), -gains[i]))
    settings, reasons = list(decision.settings), list(decision.reasons)
    for i in changed[most:]:
        settings[i], reasons[i] = current[i], _POSTPONED
    warning = f"The limit on changes leaves {len(changed) - most} of {len(changed)} for later."
    # What the policy reported, such as a proven optimum, is no longer true of this plan.
    return Decision(settings, reasons, warnings=(*decision.warnings, warning))


def _assignments(
    region: Region, choices: Sequence[Choices], powers: Sequence[AssumedPower], decision: Decision
) -> list[Assignment]:
    ladders = decision.ladders or [None] * len(choices)
    columns = zip(choices, powers, decision.settings, decision.reasons, ladders, strict=True)
    return [_assignment(region, *row) for row in columns]


def _assignment(
    region: Region,
    device: Choices,
    power: AssumedPower,
    settings: RadioSettings,
    reason: str,
    ladder: Ladder | None,
) -> Assignment:
    profile, rate = device.profile, region.data_rate(settings.dr)
    same = settings == profile.settings
    # Standard ADR is still speeding a new device up, and a ladder would stop that.
    if device.rates and not (same and device.settling):
        ladder = with_rescue(
            region, device, ladder or ladder_for_settings(region, device, settings, power)
        )
    moves = bool(same and ladder and power.uncertain and may_move(region, ladder, profile))
    if ladder and power.uncertain and (moves or not same):
        how = "sets it by the true level" if device.follows_link else "sets the planned one"
        reason = "; ".join(
            [*([] if same else [reason]), f"its power is unknown, and the plugin {how}"]
        )
    return Assignment(
        dev_eui=profile.dev_eui,
        current=profile.settings,
        settings=settings,
        sf=rate.sf if rate else None,
        reason="; ".join(filter(None, (device.fixed_because or reason, device.caveat))),
        margin_db=device.link.margin_db(rate.sf, settings.tx_power_index)
        if device.link and rate
        else None,
        ladder=ladder,
        power_known=profile.power_known,
        assumed_tx_power_index=power.tx_power_index,
        ladder_may_move=moves,
    )


def _with_losses(
    device: Choices, row: Assignment, before: float, after: float, unexplained: float
) -> Assignment:
    reason = row.reason
    if plan_warnings.suspects_channel_mismatch(device, before - unexplained):
        reason += f"; {plan_warnings.CHANNEL_MISMATCH}"
    return replace(
        row, reason=reason, loss_before=before, loss_after=after, unexplained_loss=unexplained
    )
