"""Making plans, applying them, and taking them back."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection

from chirptune.planning.planner import POLICIES, check_policy
from chirptune.planning.request import MOST_COMPARED_BUDGETS
from chirptune.radio.energy import RadioChip
from chirptune.rollout.status import Status
from chirptune.runtime.context import Context
from chirptune.runtime.solver.plan_queue import default_options
from chirptune.store import commands, plans
from chirptune.store.assignments import list_assignments
from chirptune.store.database import in_batches
from chirptune.store.device_rollouts import count_steered
from chirptune.store.plans import PlanConflictError, StoredPlan
from chirptune.store.profiles import load_profiles
from chirptune.web.api.common import EVERYTHING, LARGEST_INTEGER, AppContext, Limit, Offset, Page
from chirptune.web.api.plan_views import Assignment, Plan, assignment_view, plan_view

router = APIRouter(tags=["plans"])


class NewPlan(BaseModel):
    """What is left out, or null, comes from the service's settings."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    policy: Annotated[str | None, Field(description=f"One of {', '.join(POLICIES)}.")] = None
    apply: Annotated[bool | None, Field(description="Unless true, it is a dry run.")] = None
    energy_budget: Annotated[
        float | None, Field(gt=0, description="Times the fleet's present battery use.")
    ] = None
    budget_from_adr: Annotated[
        bool | None, Field(description="Count budgets from what ChirpStack's ADR would spend.")
    ] = None
    compare_budgets: Annotated[
        list[Annotated[float, Field(gt=0)]] | None,
        Field(max_length=MOST_COMPARED_BUDGETS, description="Other budgets to forecast."),
    ] = None
    radio_chip: RadioChip | None = None
    pin_channels: bool | None = None
    max_changes: Annotated[int | None, Field(ge=0, le=LARGEST_INTEGER)] = None


class Release(BaseModel):
    devices: int = Field(description="Those that are yet to return to standard ADR.")


@router.post("/plans", status_code=202)
def create_plan(
    context: AppContext, request: Request, response: Response, body: NewPlan | None = None
) -> Plan:
    """Queue a plan. Follow its `state` at the address in `Location`."""
    body = body or NewPlan()
    policy = context.settings.policy if body.policy is None else body.policy
    check_policy(policy)
    if body.apply:
        _need_chirpstack(context)
    given = body.model_dump(exclude={"policy", "apply"}, exclude_none=True)
    given["compare_budgets"] = tuple(body.compare_budgets or ())
    options = replace(default_options(context.settings), **given)
    with context.engine.begin() as connection:
        now_s = context.clock.now_s()
        plan_id = plans.queue_plan(connection, policy, options, now_s, apply=bool(body.apply))
        response.headers["Location"] = request.url_for("get_plan", plan_id=plan_id).path
        return plan_view(connection, context.clock, _stored(connection, plan_id))


@router.get("/plans")
def list_plans(context: AppContext, limit: Limit = EVERYTHING, offset: Offset = 0) -> Page[Plan]:
    """The plans that are kept, newest first."""
    with context.engine.connect() as connection:
        found, total = plans.list_plans(connection, limit, offset)
        return Page(items=[plan_view(connection, context.clock, p) for p in found], total=total)


@router.get("/plans/{plan_id}")
def get_plan(context: AppContext, plan_id: int) -> Plan:
    """A plan's state, prediction, validation and rollout progress."""
    with context.engine.connect() as connection:
        return plan_view(connection, context.clock, _stored(connection, plan_id))


@router.get("/plans/{plan_id}/assignments")
def get_assignments(
    context: AppContext,
    plan_id: int,
    limit: Limit = EVERYTHING,
    offset: Offset = 0,
    status: Status | None = None,
    changed: bool | None = None,
) -> Page[Assignment]:
    """A row for every device, by DevEUI. Without `limit`, all of them."""
    with context.engine.connect() as connection:
        plan = _stored(connection, plan_id)
        rows, total = list_assignments(connection, plan.id, limit, offset, status, changed)
        items: list[Assignment] = []
        # A call with no limit lists the whole fleet, whose profiles are too large to hold at once.
        for batch in in_batches(rows):
            found = load_profiles(connection, (row.assignment.dev_eui for row in batch))
            profiles = {profile.dev_eui: profile for profile in found}
            items += (
                assignment_view(context.clock, row, profiles.get(row.assignment.dev_eui))
                for row in batch
            )
    return Page(items=items, total=total)


@router.post("/plans/{plan_id}/apply", status_code=202)
def apply_plan(context: AppContext, plan_id: int) -> Plan:
    """Start the rollout, or resume a paused one. An unsolved plan starts once it is solved."""
    with context.engine.begin() as connection:
        plan = _stored(connection, plan_id)
        _need_chirpstack(context)
        commands.apply_plan(connection, plan.id, context.clock.now_s())
        return plan_view(connection, context.clock, _stored(connection, plan_id))


@router.post("/plans/{plan_id}/cancel", status_code=202)
def cancel_plan(context: AppContext, plan_id: int) -> Plan:
    """Drop a plan that has not gone out, or stop a rollout where it is."""
    with context.engine.begin() as connection:
        commands.cancel_plan(connection, _stored(connection, plan_id).id, context.clock.now_s())
        return plan_view(connection, context.clock, _stored(connection, plan_id))


@router.post("/plans/{plan_id}/rollback", status_code=202)
def roll_back_plan(context: AppContext, plan_id: int) -> Plan:
    """Stop the plan in force, and restore the settings that its devices had before it."""
    with context.engine.begin() as connection:
        plan = _stored(connection, plan_id)
        _need_chirpstack(context)
        commands.roll_back_plan(connection, plan.id, "an operator asked for it")
        return plan_view(connection, context.clock, _stored(connection, plan_id))


@router.post("/release", status_code=202)
def release_fleet(context: AppContext) -> Release:
    """Hand every device back to standard ADR."""
    _need_chirpstack(context)
    with context.engine.begin() as connection:
        commands.release_fleet(connection, context.clock.now_s())
        return Release(devices=sum(count_steered(connection).values()))


def _stored(connection: Connection, plan_id: int) -> StoredPlan:
    plan = plans.load_plan(connection, plan_id) if 0 < plan_id <= LARGEST_INTEGER else None
    if plan is None:
        raise HTTPException(404, f"there is no plan {plan_id}")
    return plan


def _need_chirpstack(context: Context) -> None:
    if context.settings.chirpstack_url is None:
        raise PlanConflictError(
            "CHIRPTUNE_CHIRPSTACK_URL is not set, so plans can be made but no device can be changed"
        )
