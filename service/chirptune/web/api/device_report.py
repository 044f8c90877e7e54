"""All that is known of one device, and why it has its settings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from chirptune.planning.choices import Choices
from chirptune.planning.margin import link_margin
from chirptune.planning.networks import NO_REGION, split_by_region
from chirptune.planning.planner import choices_for
from chirptune.planning.request import PlanRequest
from chirptune.profiles.profile import Link, TrafficProfile
from chirptune.radio.region import Region
from chirptune.rollout.limits import Rules
from chirptune.rollout.overrides import Scope, effective_fields
from chirptune.rollout.route import Abilities
from chirptune.rollout.states import DeviceRollout
from chirptune.rollout.status import PlanState
from chirptune.runtime.context import Context
from chirptune.runtime.solver.plan_queue import default_options
from chirptune.store.assignments import StoredAssignment, assignments_of
from chirptune.store.changes import StoredChange, changes_of
from chirptune.store.device_rollouts import load_rollouts
from chirptune.store.plans import IN_FORCE, load_plan, plans_in
from chirptune.web.api import device_views as views
from chirptune.web.api.common import Radio, wall_time
from chirptune.web.api.plan_views import Rung, assignment_view

_UNDER_ADR = "ChirpStack's own ADR chooses its settings"


@dataclass(frozen=True, slots=True)
class _DeviceFacts:
    profile: TrafficProfile
    rollout: DeviceRollout | None
    rows: list[StoredAssignment]
    row_in_force: StoredAssignment | None
    changes: list[StoredChange]
    rules: Rules

    @property
    def steering(self) -> DeviceRollout | None:
        return self.rollout if self.rollout and self.rollout.steered else None


def device_report(
    context: Context,
    connection: Connection,
    profile: TrafficProfile,
    gateway_names: Mapping[str, str],
) -> views.Device:
    facts = _load(context, connection, profile)
    device, now, steering = profile.device, profile.settings, facts.steering
    region = _region(context, facts)
    choices = _choices(context, facts, region)
    rate = region.data_rate(now.dr) if region else None
    sf, link = rate.sf if rate else profile.sf, choices.link
    own = facts.rules.overrides.get((Scope.DEVICE, profile.dev_eui))
    return views.Device(
        dev_eui=profile.dev_eui,
        name=device.name,
        application_name=device.application_name,
        state=steering.status if steering else views.STANDARD_ADR,
        last_seen_at=wall_time(context.clock, profile.last_seen_s),
        dr=now.dr,
        tx_power_index=now.tx_power_index,
        power_known=profile.power_known,
        nb_trans=now.nb_trans,
        adr=profile.adr,
        period_s=profile.period_s,
        frames=profile.frames,
        loss=profile.loss,
        gateways=len(profile.links),
        region=region.name if region else None,
        sf=sf,
        margin_db=round(link.margin_db(sf, now.tx_power_index), 1) if link and sf else None,
        required_margin_db=round(link.required_db, 1) if link else None,
        reason=_reason(facts, choices),
        note=facts.rollout.note if facts.rollout else "",
        settings=_settings(profile, steering),
        profile=_profile(profile),
        links=[
            _link(profile, each, region if link else None, gateway_names[each.gateway_id])
            for each in profile.links
        ],
        plan=_newest_row(context, connection, facts.rows, profile),
        changes=[_change(context, change) for change in facts.changes],
        overrides=own.fields() if own else {},
        effective_overrides=effective_fields(facts.rules.overrides, device),
    )


def _load(context: Context, connection: Connection, profile: TrafficProfile) -> _DeviceFacts:
    dev_eui = profile.dev_eui
    rows = assignments_of(connection, dev_eui)
    standing = [
        plan for plan in plans_in(connection, IN_FORCE) if plan.state is not PlanState.ROLLING_BACK
    ]
    in_force = {plan.id for plan in standing}
    return _DeviceFacts(
        profile=profile,
        rollout=load_rollouts(connection, [dev_eui]).get(dev_eui),
        rows=rows,
        row_in_force=next((row for row in rows if row.plan_id in in_force), None),
        changes=changes_of(connection, dev_eui),
        rules=context.rules(connection, [dev_eui]),
    )


def _region(context: Context, facts: _DeviceFacts) -> Region | None:
    """A plan saw the whole fleet, which may settle what one device's events leave open."""
    settings = context.settings
    name = next((row.region for row in facts.rows if row.region), settings.region)
    split = split_by_region([facts.profile], name, settings.channels_hz, settings.dwell_time)
    return split.networks[0].region if split.networks else None


def _choices(context: Context, facts: _DeviceFacts, region: Region | None) -> Choices:
    """What the next plan's guards would make of it."""
    profile, settings = facts.profile, context.settings
    if region is None:
        return Choices(profile, NO_REGION)
    limits = facts.rules.limits(profile, facts.rollout, Abilities(), context.clock.now_s())
    request = PlanRequest(region, [profile], {profile.dev_eui: limits}, default_options(settings))
    return choices_for(request, settings.policy)[0]


def _reason(facts: _DeviceFacts, choices: Choices) -> str:
    if rollout := facts.steering:
        row = next((row for row in facts.rows if row.plan_id == rollout.plan_id), None)
        if row and rollout.goal and row.assignment.settings == rollout.goal.settings:
            return row.assignment.reason
        return rollout.note or f"plan {rollout.plan_id} chose them"
    if not facts.profile.adr:
        return "ADR is off on the device, so it chooses its own settings"
    why = choices.fixed_because or _why_unsteered(facts)
    return "; ".join(part for part in (f"{_UNDER_ADR}: {why}", choices.caveat) if part)


def _why_unsteered(facts: _DeviceFacts) -> str:
    row = facts.row_in_force
    if row is None:
        return "no plan in force includes it"
    if row.wave is None:
        return f"plan {row.plan_id} leaves it alone ({row.assignment.reason})"
    return row.note or f"plan {row.plan_id} reaches it in wave {row.wave + 1}"


def _settings(profile: TrafficProfile, rollout: DeviceRollout | None) -> views.DeviceSettings:
    goal = rollout.goal if rollout else None
    rungs = goal.ladder.rungs if goal and goal.ladder else None
    return views.DeviceSettings(
        current=Radio.model_validate(profile.settings),
        desired=Radio.model_validate(goal.settings) if goal else None,
        desired_power_known=bool(goal and goal.power_known),
        ladder=[Rung(**rung._asdict()) for rung in rungs] if rungs else None,
    )


def _profile(profile: TrafficProfile) -> views.Profile:
    device, session = profile.device, profile.session
    return views.Profile(
        tenant_name=device.tenant_name,
        device_profile_id=device.device_profile_id,
        device_profile_name=device.device_profile_name,
        tags=dict(device.tags),
        dev_addr=session.dev_addr,
        f_cnt=session.f_cnt,
        carriage=profile.carriage,
        periodic=profile.periodic,
        mobile=profile.mobile,
        mean_payload_bytes=profile.mean_payload_bytes,
        max_payload_bytes=profile.max_payload_bytes,
        missed_frames=profile.missed_frames,
        recent_loss=profile.recent_loss,
        weak_link_loss=profile.weak_link_loss,
        power_known=profile.power_known,
        channels_seen_hz=list(profile.channels_seen_hz),
    )


def _link(profile: TrafficProfile, link: Link, region: Region | None, name: str) -> views.Link:
    margin_db, now = None, profile.settings
    if region is not None:
        alone = link_margin(region, replace(profile, links=(link,)), base_db=0.0)
        margin_db = round(alone.margin_db(region.sf(now.dr), now.tx_power_index), 1)
    return views.Link(
        gateway_id=link.gateway_id,
        gateway_name=name,
        level_dbm=round(link.level_dbm, 1),
        spread_db=round(link.spread_db, 1),
        shadow_db=round(link.shadow_db, 1),
        samples=link.samples,
        margin_db=margin_db,
    )


def _newest_row(
    context: Context, connection: Connection, rows: list[StoredAssignment], profile: TrafficProfile
) -> views.PlanRow | None:
    plan = load_plan(connection, rows[0].plan_id) if rows else None
    if plan is None:
        return None
    assignment = assignment_view(context.clock, rows[0], profile)
    return views.PlanRow(id=plan.id, state=plan.state, assignment=assignment)


def _change(context: Context, change: StoredChange) -> views.Change:
    return views.Change(
        time=wall_time(context.clock, change.time_s),
        plan_id=change.plan_id,
        what=change.what,
        why=change.why,
        settings=Radio.model_validate(change.settings) if change.settings else None,
        power_known=change.power_known,
    )
