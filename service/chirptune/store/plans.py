"""Stored plans. Any worker may queue one; the leader solves it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import msgspec
from sqlalchemy import Connection, Row, func, select

from chirptune.planning.request import PlanOptions
from chirptune.rollout.health import Effect
from chirptune.rollout.status import UNDER_WAY, PlanState
from chirptune.store.rollout_tables import plans

PLANS_KEPT = 30
MOST_QUEUED_PLANS = 10

UNSOLVED = (PlanState.QUEUED, PlanState.SOLVING)
IN_FORCE = (*UNDER_WAY, PlanState.APPLIED)


class PlanConflictError(Exception):
    """The plan is in no state for this. The message says why."""


@dataclass(frozen=True, slots=True)
class PlanResult:
    regions: list[dict[str, Any]]
    """Each region's `plan_json`, with its `channels_hz` and its `validation`."""
    warnings: list[str]
    """Those that belong to no one region."""


@dataclass(frozen=True, slots=True)
class Effects:
    """What a plan was seen to do."""

    observed: Effect | None = None
    control_group: Effect | None = None


@dataclass(frozen=True, slots=True)
class StoredPlan:
    id: int
    state: PlanState
    note: str
    """Why it is in this state, where that needs saying."""
    policy: str
    options: PlanOptions
    periodic: bool
    apply: bool
    created_s: float
    started_s: float | None
    finished_s: float | None
    wave: int
    """The latest that may go out, from 0."""
    tolerated_silent: int
    """Silent devices that the operator has seen and chosen to go on without."""
    result: PlanResult | None
    paused_s: float | None
    effects: Effects


def queue_plan(
    connection: Connection,
    policy: str,
    options: PlanOptions,
    now_s: float,
    *,
    apply: bool,
    periodic: bool = False,
) -> int:
    if len(plans_in(connection, UNSOLVED)) >= MOST_QUEUED_PLANS:
        raise PlanConflictError(f"{MOST_QUEUED_PLANS} plans are already waiting to be solved")
    insert = plans.insert().values(
        state=PlanState.QUEUED,
        note="",
        policy=policy,
        options=msgspec.json.encode(options).decode(),
        periodic=periodic,
        apply=apply,
        created_s=now_s,
        wave=0,
        tolerated_silent=0,
    )
    plan_id: int = connection.execute(insert.returning(plans.c.id)).scalar_one()
    old = plans.c.id <= plan_id - PLANS_KEPT
    connection.execute(plans.delete().where(old, plans.c.state.not_in((*IN_FORCE, *UNSOLVED))))
    return plan_id


def load_plan(connection: Connection, plan_id: int) -> StoredPlan | None:
    row = connection.execute(select(plans).where(plans.c.id == plan_id)).first()
    return _plan(row) if row else None


def list_plans(connection: Connection, limit: int, offset: int = 0) -> tuple[list[StoredPlan], int]:
    """Newest first, and how many there are."""
    page = select(plans).order_by(plans.c.id.desc()).limit(limit).offset(offset)
    total = connection.scalar(select(func.count()).select_from(plans)) or 0
    return [_plan(row) for row in connection.execute(page)], total


def plans_in(connection: Connection, states: Collection[PlanState]) -> list[StoredPlan]:
    """Oldest first."""
    query = select(plans).where(plans.c.state.in_(states)).order_by(plans.c.id)
    return [_plan(row) for row in connection.execute(query)]


def plan_states(connection: Connection) -> dict[int, PlanState]:
    """Oldest first. It decodes no plan, so every round can ask."""
    query = select(plans.c.id, plans.c.state).order_by(plans.c.id)
    return {plan_id: PlanState(state) for plan_id, state in connection.execute(query)}


def last_periodic_s(connection: Connection, now_s: float) -> float | None:
    """A plan from the future was made while the clock was wrong, and does not count."""
    latest = select(func.max(plans.c.created_s)).where(plans.c.periodic, plans.c.created_s <= now_s)
    created_s: float | None = connection.scalar(latest)
    return created_s


def save_effects(connection: Connection, plan_id: int, effects: Effects) -> None:
    text = msgspec.json.encode(effects).decode()
    connection.execute(plans.update().where(plans.c.id == plan_id).values(effects=text))


def move_plan(
    connection: Connection, plan: StoredPlan, state: PlanState, note: str = "", **columns: object
) -> bool:
    """False, and nothing changes, if someone else has moved the plan since it was read."""
    unmoved = plans.update().where(plans.c.id == plan.id, plans.c.state == plan.state)
    return connection.execute(unmoved.values(state=state, note=note, **columns)).rowcount == 1


def save_result(connection: Connection, plan: StoredPlan, result: PlanResult, note: str) -> bool:
    text = msgspec.json.encode(result).decode()
    return move_plan(connection, plan, PlanState.READY, note, result=text)


def _plan(row: Row[Any]) -> StoredPlan:
    decoded = {
        "state": PlanState(row.state),
        "options": msgspec.json.decode(row.options, type=PlanOptions),
        "result": msgspec.json.decode(row.result or "null", type=PlanResult | None),
        "effects": msgspec.json.decode(row.effects or "{}", type=Effects),
    }
    return StoredPlan(**{**row._asdict(), **decoded})
