"""From a queued plan to a solved one: profiles in; assignments, validation and waves out."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain, repeat

from chirptune.chirpstack.routes import Routes
from chirptune.planning.isolation import REGION_FAILED, plan_each_region
from chirptune.planning.networks import NO_REGION, split_by_region
from chirptune.planning.plan import Assignment, Plan
from chirptune.planning.planner import make_plan
from chirptune.planning.request import Limits, PlanRequest
from chirptune.planning.rows import plan_json, unplaced_assignment
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.ladder import Ladder
from chirptune.rollout.auto_apply import is_worth_the_downlinks
from chirptune.rollout.limits import Rules
from chirptune.rollout.route import Abilities, RouteError
from chirptune.rollout.silence import silence_limit_s
from chirptune.rollout.states import DeviceRollout
from chirptune.rollout.status import Status
from chirptune.rollout.waves import cohort_of, wave_numbers
from chirptune.runtime.context import Context
from chirptune.runtime.learning import fresh_profiles
from chirptune.store.assignments import StoredAssignment
from chirptune.store.device_rollouts import load_rollouts
from chirptune.store.plans import PlanResult, StoredPlan
from chirptune_sim.batch.validation import validate_plan

_log = logging.getLogger(__name__)

# Silent this many times longer than is ordinary for it, and for a week, a device is no load.
_GONE_SILENCES = 3
_GONE_S = 7 * 86_400.0


@dataclass(frozen=True, slots=True)
class Solution:
    result: PlanResult
    rows: list[StoredAssignment]
    not_worthwhile_because: str | None
    """Why the timer must not apply it."""


@dataclass(frozen=True, slots=True)
class _RegionPlan:
    request: PlanRequest
    plan: Plan
    summary: dict[str, object]
    validates_better: bool

    @property
    def worthwhile(self) -> bool:
        return self.validates_better and is_worth_the_downlinks(self.plan)


def solve(context: Context, routes: Routes | None, stored: StoredPlan) -> Solution:
    settings, profiles = context.settings, fresh_profiles(context)
    latest_s = max((profile.last_seen_s for profile in profiles), default=0.0)
    gone = [profile for profile in profiles if _is_gone(profile, latest_s)]
    present = [profile for profile in profiles if not _is_gone(profile, latest_s)]
    with context.engine.connect() as connection:
        rules, rollouts = context.rules(connection), load_rollouts(connection)
    limits, warnings = _limits(rules, rollouts, routes, present, latest_s)
    split = split_by_region(present, settings.region, settings.channels_hz, settings.dwell_time)
    requests = (PlanRequest(*network, limits, stored.options) for network in split.networks)
    ladders = {eui: r.goal.ladder for eui, r in rollouts.items() if r.goal and r.goal.ladder}
    planned, failures = plan_each_region(requests, partial(_plan_region, stored, ladders))
    if not profiles:
        warnings.append("No device has been heard yet.")

    left_out = [(split.unplaced, NO_REGION), (gone, "not heard for a long time")]
    rows = []
    for failure in failures:
        _log.error("%s", failure.warning, exc_info=failure.error)
        warnings.append(failure.warning)
        left_out.append((failure.request.profiles, REGION_FAILED))
    for devices, reason in left_out:
        unplaced = (unplaced_assignment(profile, reason) for profile in devices)
        rows += [StoredAssignment(stored.id, "", r, None, 0.0, Status.UNCHANGED) for r in unplaced]

    why_not = _not_worthwhile_because(planned)
    for region in planned:
        # The timer applies a plan only in the regions where it is worthwhile.
        if skipped := stored.periodic and not why_not and not region.worthwhile:
            warnings.append(f"{region.plan.region} gains too little, so it is left as it is.")
        rows += _rows(stored.id, region, skipped=skipped)
    result = PlanResult([region.summary for region in planned], [*warnings, *split.warnings])
    return Solution(result, rows, why_not)


def _is_gone(profile: TrafficProfile, latest_s: float) -> bool:
    return latest_s - profile.last_seen_s > max(_GONE_SILENCES * silence_limit_s(profile), _GONE_S)


def _limits(
    rules: Rules,
    rollouts: Mapping[str, DeviceRollout],
    routes: Routes | None,
    profiles: Sequence[TrafficProfile],
    latest_s: float,
) -> tuple[dict[str, Limits], list[str]]:
    obstacles, warnings = _obstacles(routes, profiles)
    limits = {}
    for profile in profiles:
        because = obstacles.get(profile.dev_eui)
        if latest_s - profile.last_seen_s > silence_limit_s(profile):
            because = "not heard lately"
        abilities = routes.best_for(profile.device).abilities if routes else Abilities()
        allowed = rules.limits(profile, rollouts.get(profile.dev_eui), abilities, latest_s)
        limits[profile.dev_eui] = replace(allowed, fixed_because=allowed.fixed_because or because)
    return limits, warnings


def _obstacles(
    routes: Routes | None, profiles: Sequence[TrafficProfile]
) -> tuple[dict[str, str], list[str]]:
    """Where no device can be steered yet, the plan shows what steering them would gain."""
    if routes is None:
        return {}, []
    try:
        answers = {p.dev_eui: routes.best_for(p.device).off_limits(p) for p in profiles}
    except RouteError as error:
        return {}, [f"Planned as if every device can be steered, because {error}."]
    obstacles = {dev_eui: why for dev_eui, why in answers.items() if why}
    if obstacles and len(obstacles) == len(answers):
        return {}, [f"No device can be steered yet: {next(iter(obstacles.values()))}."]
    return obstacles, []


def _plan_region(
    stored: StoredPlan, ladders: Mapping[str, Ladder], request: PlanRequest
) -> _RegionPlan:
    plan = make_plan(request, stored.policy)
    validation = validate_plan(
        request.region, request.profiles, plan, stored.id, ladders, stored.options.radio_chip
    )
    summary = plan_json(plan) | {
        "channels_hz": list(request.region.channels_hz),
        "validation": asdict(validation),
    }
    return _RegionPlan(request, plan, summary, validation.better)


def _not_worthwhile_because(planned: Sequence[_RegionPlan]) -> str | None:
    if any(region.worthwhile for region in planned):
        return None
    if not any(row.changed for region in planned for row in region.plan.assignments):
        return "it changes nothing"
    if not any(region.validates_better for region in planned):
        return "it is no better in simulation"
    return "its gain is not worth its downlinks"


def _rows(plan_id: int, region: _RegionPlan, *, skipped: bool) -> Iterator[StoredAssignment]:
    """In each cohort, sure changes and frequent senders go first, as they show a fault soonest."""
    devices = [
        (row, profile, cohort_of(profile))
        for row, profile in zip(region.plan.assignments, region.request.profiles, strict=True)
    ]
    devices.sort(key=lambda d: (not d[0].changed, d[0].settings == d[0].current, d[1].period_s))
    changes = Counter(cohort for row, _, cohort in devices if row.changed)
    waves = {cohort: _waves(changes[cohort]) for cohort in {cohort for *_, cohort in devices}}
    for row, profile, cohort in devices:
        status = Status.SKIPPED if skipped else Status.PLANNED
        yield StoredAssignment(
            plan_id,
            region.plan.region,
            row,
            wave=None if skipped or row.ladder is None else next(waves[cohort]),
            expected_loss=_expected_loss(row, profile),
            status=status if row.changed else Status.UNCHANGED,
            cohort=cohort,
            gateway_id=profile.links[0].gateway_id if profile.links else "",
            counted_loss=profile.recent_loss,
        )


def _waves(changes: int) -> Iterator[int]:
    """Unchanged devices get their ladders last, as until then they are the comparison."""
    numbers = list(wave_numbers(changes))
    return chain(numbers, repeat(numbers[-1] + 1 if numbers else 0))


def _expected_loss(row: Assignment, profile: TrafficProfile) -> float:
    """Midway through a rollout, a device lives in neither the old fleet nor the new one."""
    return max(row.loss_after or 0.0, row.loss_before or 0.0, profile.recent_loss)
