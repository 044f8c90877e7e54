"""Queued plans are solved one at a time, and the timer queues one now and then."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace

from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from chirptune.chirpstack.routes import Routes
from chirptune.errors import InputError
from chirptune.planning.request import PlanOptions
from chirptune.rollout.silence import Feed
from chirptune.rollout.status import UNDER_WAY, PlanState
from chirptune.runtime.context import Context, Transaction
from chirptune.runtime.metrics import Metrics
from chirptune.settings import Settings
from chirptune.store import plans
from chirptune.store.assignments import add_assignments
from chirptune.store.commands import apply_plan, lock_plans, start_plan
from chirptune.store.database import DatabaseUnavailableError
from chirptune.store.events import last_event_s
from chirptune.store.flags import Flag, is_raised, load_auto_apply
from chirptune.store.plans import UNSOLVED, PlanConflictError, StoredPlan

_log = logging.getLogger(__name__)


def default_options(settings: Settings) -> PlanOptions:
    return PlanOptions(
        pin_channels=settings.pin_channels,
        energy_budget=settings.energy_budget,
        max_changes=settings.max_changes,
        margin_db=settings.margin_db,
        radio_chip=settings.radio_chip,
    )


class PlanQueue:
    def __init__(
        self,
        context: Context,
        write: Transaction,
        submit: Callable[[int], Future[None]],
        metrics: Metrics,
    ) -> None:
        self._context = context
        self._write = write
        self._submit = submit
        self._metrics = metrics
        self._started_s = context.clock.now_s()
        self._running: tuple[int, float, Future[None]] | None = None

    def advance(self, feed: Feed) -> None:
        with self._write() as connection:
            self._collect(connection)
            if not feed.silent:
                self._queue_if_due(connection)
            # One that is solving, but not here, was left by an earlier leader.
            waiting = [] if self._running else plans.plans_in(connection, UNSOLVED)
            if not waiting or not plans.move_plan(connection, waiting[0], PlanState.SOLVING):
                return
        plan_id = waiting[0].id
        self._running = plan_id, self._context.clock.wall_time(), self._submit(plan_id)

    def _collect(self, connection: Connection) -> None:
        if self._running is None:
            return
        plan_id, started_wall_s, outcome = self._running
        if not outcome.done():
            self._stop_if_unwanted(connection, plan_id, started_wall_s, outcome)
            return
        self._running = None
        error = outcome.exception()
        if isinstance(error, OperationalError | DatabaseUnavailableError):
            _log.warning("plan %d lost the database, and will be solved again", plan_id)
            return
        self._metrics.count_plan(error is None, self._context.clock.wall_time() - started_wall_s)
        if error is not None and (plan := plans.load_plan(connection, plan_id)):
            _log.error("plan %d failed", plan_id, exc_info=error)
            if plan.state in UNSOLVED:
                plans.move_plan(connection, plan, PlanState.FAILED, _cause(error))

    def _stop_if_unwanted(
        self, connection: Connection, plan_id: int, started_wall_s: float, outcome: Future[None]
    ) -> None:
        deadline_s = self._context.settings.solve_deadline
        wall_s = self._context.clock.wall_time() - started_wall_s
        plan = plans.load_plan(connection, plan_id)
        if plan is not None and plan.state is PlanState.SOLVING and wall_s > deadline_s:
            why = f"solving took longer than SOLVE_DEADLINE, {deadline_s:g} s"
            plans.move_plan(connection, plan, PlanState.FAILED, why)
            self._metrics.count_plan(False, wall_s)
            _log.error("plan %d failed: %s", plan_id, why)
        elif plan is not None and plan.state is not PlanState.CANCELLED:
            return
        if outcome.cancel():
            self._running = None

    def _queue_if_due(self, connection: Connection) -> None:
        settings, now_s = self._context.settings, self._context.clock.now_s()
        self._started_s = min(self._started_s, now_s)
        last_s = plans.last_periodic_s(connection, now_s) or self._started_s
        if not settings.rebalance_interval or now_s - last_s < settings.rebalance_interval:
            return
        if not plans.plans_in(connection, (*UNSOLVED, *UNDER_WAY)) and last_event_s(connection):
            apply = settings.auto_apply and settings.chirpstack_url is not None
            # Counted from today's spending, the timer's budget would compound from plan to plan.
            options = replace(default_options(settings), budget_from_adr=True)
            plans.queue_plan(
                connection, settings.policy, options, now_s, apply=apply, periodic=True
            )


def solve_and_store(context: Context, routes: Routes | None, plan_id: int) -> None:
    # Only the solver's process needs the solvers and the simulator.
    from chirptune.runtime.solver.solving import solve

    with context.engine.connect() as connection:
        plan = plans.load_plan(connection, plan_id)
    if plan is None:
        return
    solution = solve(context, routes, plan)
    with context.engine.begin() as connection:
        lock_plans(connection)
        # An operator may have asked for it, or called it off, while it was being solved.
        plan = plans.load_plan(connection, plan_id)
        if plan is None or plan.state is not PlanState.SOLVING:
            return
        why_not = None
        if plan.periodic and plan.apply:
            why_not = _why_not_now(connection, context.clock.now_s())
            why_not = why_not or solution.not_worthwhile_because
        note = f"not applied: {why_not}" if why_not else ""
        plans.save_result(connection, plan, solution.result, note)
        add_assignments(connection, solution.rows)
        if plan.apply and not why_not:
            _apply(connection, plan, context.clock.now_s())


def _why_not_now(connection: Connection, now_s: float) -> str | None:
    if busy := plans.plans_in(connection, UNDER_WAY):
        return f"plan {busy[0].id} is under way"
    if is_raised(connection, Flag.RELEASING):
        return "devices are being handed back to standard ADR"
    return {
        "suspended": "an operator took a plan back, so AUTO_APPLY waits until one applies a plan",
        "backing_off": "a plan was rolled back lately, so AUTO_APPLY waits for some days",
    }.get(load_auto_apply(connection).state(True, now_s))


def _apply(connection: Connection, plan: StoredPlan, now_s: float) -> None:
    try:
        if plan.periodic:
            start_plan(connection, replace(plan, state=PlanState.READY), now_s)
        else:
            apply_plan(connection, plan.id, now_s)
    except PlanConflictError as conflict:
        if ready := plans.load_plan(connection, plan.id):
            plans.move_plan(connection, ready, PlanState.READY, f"not applied: {conflict}")


def _cause(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, BrokenProcessPool):
        return "the solver's process ended, perhaps for want of memory"
    return f"an internal {type(error).__name__}; the service's log has the details"
