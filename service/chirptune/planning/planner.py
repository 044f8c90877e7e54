"""From a request to a plan: guards, a policy, the limit on changes, and the forecast."""

import pkgutil
from collections.abc import Sequence

from chirptune.errors import InputError
from chirptune.planning import findings
from chirptune.planning.choices import Choices
from chirptune.planning.guards import fleet_choices
from chirptune.planning.margin import FADING_AWARE, FADING_BLIND
from chirptune.planning.plan import Assignment, Plan
from chirptune.planning.policy import Decision, Policy
from chirptune.planning.request import PlanRequest
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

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
    from chirptune.planning.model import predict

    check_policy(policy)
    region, profiles = request.region, request.profiles
    choices = choices_for(request, policy)
    decide: Policy = pkgutil.resolve_name(_POLICIES[policy])
    decision = decide(request, choices)

    before = predict(region, profiles, [profile.settings for profile in profiles])
    after = predict(region, profiles, decision.settings)
    gains = [
        (loss_before - loss_after) / profile.period_s
        for profile, loss_before, loss_after in zip(
            profiles, before.device_loss, after.device_loss, strict=True
        )
    ]
    limited = _limit_changes(decision, choices, gains, request.options.max_changes)
    if limited is not decision:
        after = predict(region, profiles, limited.settings)

    assignments = tuple(
        _assignment(region, *row)
        for row in zip(
            choices,
            limited.settings,
            limited.reasons,
            before.device_loss,
            after.device_loss,
            strict=True,
        )
    )
    warnings = (*limited.warnings, *findings.warnings(choices, assignments))
    if request.options.energy_budget is not None and policy != "joint":
        warnings += (f"The {policy} policy takes no account of the energy budget.",)
    return Plan(
        policy, region.name, assignments, before.forecast, after.forecast, limited.details, warnings
    )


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


def _assignment(
    region: Region,
    device: Choices,
    settings: RadioSettings,
    reason: str,
    loss_before: float,
    loss_after: float,
) -> Assignment:
    profile = device.profile
    rate = region.data_rate(settings.dr)
    sf = rate.sf if rate else None
    mismatch = findings.suspects_channel_mismatch(device, loss_before)
    parts = (device.fixed_because or reason, device.caveat, mismatch and findings.CHANNEL_MISMATCH)
    return Assignment(
        dev_eui=profile.dev_eui,
        current=profile.settings,
        settings=settings,
        sf=sf,
        reason="; ".join(part for part in parts if part),
        margin_db=device.link.margin_db(sf, settings.tx_power_index)
        if device.link and sf
        else None,
        loss_before=float(loss_before),
        loss_after=float(loss_after),
    )
