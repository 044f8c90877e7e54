"""From a queued plan to a solved one: profiles in; assignments, validation and waves out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from chirptune.chirpstack.routes import Routes
from chirptune.planning.guards import SETTLING_FRAMES, fleet_choices
from chirptune.planning.networks import split_by_region
from chirptune.planning.plan import Assignment, Plan
from chirptune.planning.planner import make_plan
from chirptune.planning.request import Limits, PlanRequest
from chirptune.planning.rows import plan_json, unplaced_assignment
from chirptune.profiles.profile import DeviceProfile
from chirptune.rollout.anchor import anchored
from chirptune.rollout.control import Control
from chirptune.rollout.limits import Rules
from chirptune.rollout.route import Abilities, RouteError
from chirptune.rollout.status import Status
from chirptune.rollout.watch import silence_limit_s
from chirptune.rollout.waves import wave_numbers
from chirptune.rollout.worth import is_worth_the_downlinks
from chirptune.runtime.context import Context
from chirptune.runtime.learning import refresh
from chirptune.store.assignments import StoredAssignment
from chirptune.store.controls import load_controls
from chirptune.store.inbox import stale_devices
from chirptune.store.plans import PlanResult, StoredPlan
from chirptune.store.profiles import load_profiles
from chirptune_sim.batch.validation import validate_plan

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
    settings = context.settings
    profiles = _fresh_profiles(context)
    latest_s = max((profile.last_seen_s for profile in profiles), default=0.0)
    gone = [profile for profile in profiles if _is_gone(profile, latest_s)]
    present = [profile for profile in profiles if not _is_gone(profile, latest_s)]
    with context.engine.connect() as connection:
        rules, controls = context.rules(connection), load_controls(connection)
    limits, warnings = _limits(rules, controls, routes, present, latest_s)
    split = split_by_region(present, settings.region, settings.channels_hz, settings.dwell_time)
    requests = (PlanRequest(*network, limits, stored.options) for network in split.networks)
    planned = [
        _plan_region(anchored(request, controls) if stored.periodic else request, stored)
        for request in requests
    ]
    if not profiles:
        warnings.append("No device has been heard yet.")

    why_not = _not_worthwhile_because(planned)
    # The timer applies a plan only in the regions where it is worthwhile.
    held = {p.plan.region for p in planned if stored.periodic and not why_not and not p.worthwhile}
    warnings += [f"{region} gains too little, so it is left as it is." for region in sorted(held)]
    left_out = [unplaced_assignment(profile) for profile in split.unplaced]
    left_out += [replace(unplaced_assignment(p), reason="not heard for a long time") for p in gone]
    rows = [
        *_rows(stored.id, planned, held),
        *(StoredAssignment(stored.id, "", row, None, 0.0, Status.UNCHANGED) for row in left_out),
    ]
    result = PlanResult([region.summary for region in planned], [*warnings, *split.warnings])
    return Solution(result, rows, why_not)


def _fresh_profiles(context: Context) -> list[DeviceProfile]:
    with context.engine.connect() as connection:
        stale = stale_devices(connection, None)
    refresh(context, stale)
    with context.engine.connect() as connection:
        return load_profiles(connection)


def _is_gone(profile: DeviceProfile, latest_s: float) -> bool:
    return latest_s - profile.last_seen_s > max(_GONE_SILENCES * silence_limit_s(profile), _GONE_S)


def _limits(
    rules: Rules,
    controls: Mapping[str, Control],
    routes: Routes | None,
    profiles: Sequence[DeviceProfile],
    latest_s: float,
) -> tuple[dict[str, Limits], list[str]]:
    obstacles, warnings = _obstacles(routes, profiles)
    limits = {}
    for profile in profiles:
        because = obstacles.get(profile.dev_eui)
        if latest_s - profile.last_seen_s > silence_limit_s(profile):
            because = "not heard lately"
        abilities = routes.best_for(profile.device).abilities if routes else Abilities()
        allowed = rules.limits(profile, controls.get(profile.dev_eui), abilities, latest_s)
        limits[profile.dev_eui] = replace(allowed, fixed_because=allowed.fixed_because or because)
    return limits, warnings


def _obstacles(
    routes: Routes | None, profiles: Sequence[DeviceProfile]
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


def _plan_region(request: PlanRequest, stored: StoredPlan) -> _RegionPlan:
    plan = make_plan(request, stored.policy)
    validation = validate_plan(request.region, request.profiles, plan, seed=stored.id)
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


def _rows(
    plan_id: int, planned: Sequence[_RegionPlan], held: set[str]
) -> Iterator[StoredAssignment]:
    """Changes go before mere holds, and frequent senders first, as they show a fault soonest."""
    devices = [
        (row, choices, region.plan.region)
        for region in planned
        for row, choices in zip(region.plan.assignments, fleet_choices(region.request), strict=True)
    ]
    devices.sort(key=lambda device: (not device[0].changed, device[1].profile.period_s))
    waves = wave_numbers(sum(row.changed for row, _, _ in devices))
    for row, choices, region in devices:
        profile = choices.profile
        # Standard ADR is still speeding a new device up, and a hold would stop that.
        settling = not row.changed and profile.session.frames < SETTLING_FRAMES
        wave = None if choices.fixed_because or settling or region in held else next(waves)
        status = Status.SKIPPED if region in held else Status.PLANNED
        status = status if row.changed else Status.UNCHANGED
        yield StoredAssignment(plan_id, region, row, wave, _expected_loss(row, profile), status)


def _expected_loss(row: Assignment, profile: DeviceProfile) -> float:
    """Midway through a rollout, a device lives in neither the old fleet nor the new one."""
    return max(row.loss_after or 0.0, row.loss_before or 0.0, profile.recent_loss)
