"""An operator's commands. Any worker records them here, and the leader carries them out."""

from dataclasses import replace

from sqlalchemy import Connection

from chirptune.rollout.auto_apply import AutoApply
from chirptune.rollout.status import PlanState
from chirptune.store.assignments import cancel_rows, start_rows, wave_progress
from chirptune.store.database import facts, upsert
from chirptune.store.flags import Flag, is_raised, load_auto_apply, save_auto_apply, set_flag
from chirptune.store.plans import (
    IN_FORCE,
    UNSOLVED,
    PlanConflictError,
    StoredPlan,
    load_plan,
    move_plan,
    plans_in,
)


def apply_plan(connection: Connection, plan_id: int, now_s: float) -> None:
    """Start a plan, resume a paused one, or have an unsolved one start once it is solved."""
    plan = _locked_plan(connection, plan_id)
    if is_raised(connection, Flag.RELEASING):
        raise PlanConflictError("devices are being handed back to standard ADR; wait for that")
    if plan.state in UNSOLVED:
        move_plan(connection, plan, plan.state, apply=True, periodic=False)
    elif plan.state is PlanState.PAUSED:
        cohorts = wave_progress(connection, plan.id).values()
        stranded = sum(wave.stranded for waves in cohorts for wave in waves.values())
        move_plan(connection, plan, PlanState.ROLLING_OUT, tolerated_silent=stranded, paused_s=None)
    elif plan.state is PlanState.READY:
        start_plan(connection, plan, now_s)
    elif plan.state not in (PlanState.ROLLING_OUT, PlanState.APPLIED):
        raise PlanConflictError(f"plan {plan.id} is {plan.state}: make a new plan")
    save_auto_apply(connection, AutoApply())


def cancel_plan(connection: Connection, plan_id: int, now_s: float) -> None:
    """A plan that is going out stops where it is. Its changed devices keep their ladders."""
    plan = _locked_plan(connection, plan_id)
    if plan.state in (*UNSOLVED, PlanState.READY):
        move_plan(connection, plan, PlanState.CANCELLED, "an operator cancelled it", apply=False)
    elif plan.state in (PlanState.ROLLING_OUT, PlanState.PAUSED):
        why = "an operator stopped it before it had reached every device"
        move_plan(connection, plan, PlanState.APPLIED, why, finished_s=now_s, paused_s=None)
        cancel_rows(connection, plan.id)
        _suspend_auto_apply(connection)
    elif plan.state is not PlanState.CANCELLED:
        raise PlanConflictError(f"plan {plan.id} is {plan.state}, so there is nothing to cancel")


def roll_back_plan(connection: Connection, plan_id: int, why: str) -> None:
    """For an operator, whose choice the timer must not undo."""
    begin_rollback(connection, _locked_plan(connection, plan_id), why)
    _suspend_auto_apply(connection)


def begin_rollback(connection: Connection, plan: StoredPlan, why: str) -> None:
    if plan.state in (PlanState.ROLLING_BACK, PlanState.ROLLED_BACK):
        return
    if plan.state not in IN_FORCE:
        raise PlanConflictError(
            f"plan {plan.id} is {plan.state}; only the plan in force rolls back"
        )
    move_plan(connection, plan, PlanState.ROLLING_BACK, why, finished_s=None)
    cancel_rows(connection, plan.id)


def release_fleet(connection: Connection, now_s: float) -> None:
    """Hand every device back to standard ADR."""
    lock_plans(connection)
    why = "every device was handed back to standard ADR"
    for plan in plans_in(connection, IN_FORCE):
        _supersede(connection, plan, why, now_s)
    for plan in plans_in(connection, UNSOLVED):
        move_plan(connection, plan, plan.state, apply=False)
    set_flag(connection, Flag.RELEASING, True)
    _suspend_auto_apply(connection)


def lock_plans(connection: Connection) -> None:
    """Until this transaction ends, no other moves a plan."""
    upsert(connection, facts, [{"name": "plan_lock", "value": ""}])


def start_plan(connection: Connection, plan: StoredPlan, now_s: float) -> None:
    for other in plans_in(connection, IN_FORCE):
        if other.state is PlanState.ROLLING_BACK:
            raise PlanConflictError(f"plan {other.id} is still rolling back; wait for that")
        if other.id > plan.id:
            raise PlanConflictError(f"the newer plan {other.id} is in force: make a new plan")
        _supersede(connection, other, f"plan {plan.id} took its place", now_s)
    move_plan(connection, plan, PlanState.ROLLING_OUT, apply=True, started_s=now_s)
    start_rows(connection, plan.id)


def _suspend_auto_apply(connection: Connection) -> None:
    save_auto_apply(connection, replace(load_auto_apply(connection), suspended=True))


def _supersede(connection: Connection, plan: StoredPlan, why: str, now_s: float) -> None:
    move_plan(connection, plan, PlanState.SUPERSEDED, why, finished_s=plan.finished_s or now_s)
    cancel_rows(connection, plan.id)


def _locked_plan(connection: Connection, plan_id: int) -> StoredPlan:
    lock_plans(connection)
    plan = load_plan(connection, plan_id)
    if plan is None:
        raise PlanConflictError(f"there is no plan {plan_id}")
    return plan
