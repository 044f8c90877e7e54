"""The network at a glance: how it stands now, and its delivery over time."""

import math
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from chirptune import __version__
from chirptune.clock import Clock
from chirptune.planning.planner import POLICIES
from chirptune.rollout.auto_apply import AutoApplyState
from chirptune.rollout.status import Status
from chirptune.runtime.gain import WaitingGain, plan_age_s, waiting_gain
from chirptune.store.delivery import BUCKET_S, RETENTION_S, Delivery, delivery_over_time
from chirptune.store.device_rollouts import count_steered
from chirptune.store.events import last_event_s
from chirptune.store.flags import Flag, is_raised, load_auto_apply
from chirptune.store.overview import count_by_dr
from chirptune.store.plans import IN_FORCE, StoredPlan, list_plans, plans_in
from chirptune.web.api.common import EVERYTHING, AppContext, Limit, Offset, Page, wall_time
from chirptune.web.api.plan_views import PlanBrief, plan_brief

router = APIRouter(tags=["overview"])

_HOUR_S = 3_600
_FEWEST_POINTS, _MOST_POINTS = 12, 96
# With fewer, a point would show more of chance than of the network.
_MESSAGES_PER_POINT = 1_500


class Overview(BaseModel):
    version: str
    problems: list[str] = Field(description="Those of `/readyz`.")
    feed_silent: bool = Field(description="No events arrive, so plans and rollouts are frozen.")
    releasing: bool = Field(description="Devices are being handed back to standard ADR.")
    can_apply: bool = Field(description="Whether the service has a ChirpStack to write to.")
    policy: str
    policies: list[str]
    last_event_at: datetime | None
    devices: int
    devices_by_dr: dict[int, int]
    steered: dict[Status, int] = Field(description="Those not under standard ADR, by status.")
    newest_plan: PlanBrief | None
    plan_in_force: PlanBrief | None
    plan_age_s: float | None = Field(description="Since the plan in force was made.")
    waiting_gain: WaitingGain | None = Field(description="Of a newer plan that is not applied.")
    auto_apply: AutoApplyState = Field(description="Whether the timer may apply its plans.")


class Period(BaseModel):
    start_at: datetime
    end_at: datetime
    heard: int
    missed: int = Field(description="By gaps in frame counters.")


class DeliveryOverTime(Page[Period]):
    rollouts: list[PlanBrief] = Field(description="The plans that were going out in this time.")


@router.get("/overview")
def get_overview(context: AppContext, request: Request) -> Overview:
    """What needs attention, and how many devices are in which state."""
    clock, settings = context.clock, context.settings
    with context.engine.connect() as connection:
        by_dr, latest_s = count_by_dr(connection), last_event_s(connection)
        newest, in_force = list_plans(connection, 1)[0], plans_in(connection, IN_FORCE)
        return Overview(
            version=__version__,
            problems=request.app.state.problems(),
            feed_silent=is_raised(connection, Flag.FEED_SILENT),
            releasing=is_raised(connection, Flag.RELEASING),
            can_apply=settings.chirpstack_url is not None,
            policy=settings.policy,
            policies=list(POLICIES),
            last_event_at=None if latest_s is None else wall_time(clock, latest_s),
            devices=sum(by_dr.values()),
            devices_by_dr=by_dr,
            steered=count_steered(connection),
            newest_plan=plan_brief(clock, newest[0]) if newest else None,
            plan_in_force=plan_brief(clock, in_force[-1]) if in_force else None,
            plan_age_s=plan_age_s(connection, clock.now_s()),
            waiting_gain=waiting_gain(connection),
            auto_apply=load_auto_apply(connection).state(settings.auto_apply, clock.now_s()),
        )


@router.get("/delivery")
def get_delivery(
    context: AppContext,
    hours: Annotated[int, Query(ge=1, le=RETENTION_S // _HOUR_S)] = 24,
    limit: Limit = EVERYTHING,
    offset: Offset = 0,
) -> DeliveryOverTime:
    """The fleet's messages in the last `hours`, oldest first. A period with none is absent."""
    clock, now_s = context.clock, context.clock.now_s()
    since_s = now_s - hours * _HOUR_S
    with context.engine.connect() as connection:
        width_s = _width_s(delivery_over_time(connection, since_s))
        periods = delivery_over_time(connection, since_s, width_s)
        rollouts = _rollouts(connection, since_s)
    return DeliveryOverTime(
        items=[_period(clock, each, width_s) for each in periods[offset : offset + limit]],
        total=len(periods),
        rollouts=[plan_brief(clock, plan) for plan in rollouts],
    )


def _width_s(finest: list[Delivery]) -> int:
    if not finest:
        return BUCKET_S
    buckets = (finest[-1].start_s - finest[0].start_s) // BUCKET_S + 1
    messages = sum(each.heard + each.missed for each in finest)
    points = min(max(messages // _MESSAGES_PER_POINT, _FEWEST_POINTS), _MOST_POINTS)
    return BUCKET_S * math.ceil(buckets / points)


def _period(clock: Clock, delivery: Delivery, width_s: int) -> Period:
    return Period(
        start_at=wall_time(clock, delivery.start_s),
        end_at=wall_time(clock, delivery.start_s + width_s),
        heard=delivery.heard,
        missed=delivery.missed,
    )


def _rollouts(connection: Connection, since_s: float) -> list[StoredPlan]:
    started = [p for p in list_plans(connection, EVERYTHING)[0] if p.started_s is not None]
    return [plan for plan in reversed(started) if (plan.finished_s or math.inf) >= since_s]
