"""The plan in force: when it is judged, its waves and pauses, and the way back."""

import logging
import math
from dataclasses import dataclass

from chirptune.chirpstack.routes import Routes
from chirptune.rollout import events as ev
from chirptune.rollout.silence import Feed
from chirptune.rollout.status import PlanState
from chirptune.rollout.waves import open_wave
from chirptune.runtime.context import Context, Transaction
from chirptune.runtime.judging import measure
from chirptune.runtime.plan_review import PlanVerdict, judge, total
from chirptune.runtime.steering.steering import BATCH_DEVICES, Steering
from chirptune.runtime.wave_starter import WaveStarter
from chirptune.store import assignments, device_rollouts, plans
from chirptune.store.commands import begin_rollback, lock_plans
from chirptune.store.database import in_batches
from chirptune.store.flags import load_auto_apply, save_auto_apply
from chirptune.store.plans import IN_FORCE, StoredPlan

_log = logging.getLogger(__name__)

# Summing up a plan reads all of its rows, so a large one is reviewed less often.
_REVIEW_S_PER_ROW = 0.001
# A plan is judged and measured often while it is young, and daily once it is old.
_MEASURE_EVERY_AGE_SHARE = 1 / 4
_MEASURE_EVERY_S = (300.0, 86_400.0)


@dataclass(slots=True)
class _Schedule:
    """When the plan in force next needs work. A new leader starts afresh."""

    plan_id: int
    state: PlanState | None = None
    """As last handled."""
    rows: int = 0
    reviewed_s: float = -math.inf
    measured_s: float = -math.inf
    measure_every_s: float = 0.0
    judged_progress: object = None
    """A plan is also judged whenever this changes."""


class Rollouts:
    """It only gives orders to devices. `Steering` carries them out."""

    def __init__(
        self, context: Context, routes: Routes, write: Transaction, steering: Steering
    ) -> None:
        self._context = context
        self._write = write
        self._steering = steering
        self._waves = WaveStarter(context, routes, write, steering)
        self._schedule = _Schedule(0)

    def advance(self, feed: Feed) -> None:
        with self._context.engine.connect() as connection:
            in_force = {i: s for i, s in plans.plan_states(connection).items() if s in IN_FORCE}
        for plan_id, state in in_force.items():
            if plan_id != self._schedule.plan_id:
                self._schedule = _Schedule(plan_id)
                self._waves.open_waves({})
            if state is PlanState.ROLLING_BACK:
                if self._has_news(state):
                    self._roll_back_some(plan_id, feed)
            elif not feed.silent:
                if self._has_news(state) or self._measuring_is_due():
                    self._review(plan_id, feed)
                self._waves.start_some(plan_id, feed)

    def _has_news(self, state: PlanState) -> bool:
        schedule = self._schedule
        rested = abs(self._now_s() - schedule.reviewed_s) >= schedule.rows * _REVIEW_S_PER_ROW
        return state is not schedule.state or (self._steering.has_progressed and rested)

    def _measuring_is_due(self) -> bool:
        return abs(self._now_s() - self._schedule.measured_s) >= self._schedule.measure_every_s

    def _review(self, plan_id: int, feed: Feed) -> None:
        schedule, now_s = self._schedule, self._now_s()
        self._steering.has_progressed = False
        with self._context.engine.connect() as connection:
            if (plan := plans.load_plan(connection, plan_id)) is None:
                return
            cohorts = assignments.wave_progress(connection, plan_id)
            whole, open_waves = total(cohorts), {c: open_wave(w) for c, w in cohorts.items()}
            verdict = PlanVerdict(plan.state, plan.note, plan.tolerated_silent)
            # No wave opens and no plan ends without being judged first.
            progress = plan.state, open_waves, whole.stranded, whole.lossy, bool(whole.unfinished)
            if judged := self._measuring_is_due() or progress != schedule.judged_progress:
                verdict, schedule.judged_progress = (
                    judge(connection, plan, cohorts, feed, now_s),
                    progress,
                )
            effects = plan.effects
            if self._measuring_is_due() or verdict.state is not plan.state:
                effects = measure(self._context, connection, plan, feed)
                every_s = (now_s - (plan.started_s or now_s)) * _MEASURE_EVERY_AGE_SHARE
                schedule.measure_every_s = min(
                    max(every_s, _MEASURE_EVERY_S[0]), _MEASURE_EVERY_S[1]
                )
                schedule.measured_s = now_s
        if judged:
            self._store(plan, verdict, effects, max(open_waves.values(), default=0))
        self._waves.open_waves(cohorts if verdict.state is PlanState.ROLLING_OUT else {})
        # An applied plan has a note only if an operator stopped it.
        stopped = verdict.state in (PlanState.PAUSED, PlanState.APPLIED) and verdict.note
        if stopped and verdict.state is not schedule.state:
            self._withdraw(plan_id, feed)
        schedule.reviewed_s, schedule.rows = now_s, whole.devices
        schedule.state = None if verdict.state is PlanState.ROLLING_BACK else verdict.state

    def _store(
        self, plan: StoredPlan, verdict: PlanVerdict, effects: plans.Effects, wave: int
    ) -> None:
        now_s, state = self._now_s(), verdict.state
        with self._write() as connection:
            lock_plans(connection)
            if plans.load_plan(connection, plan.id) != plan:
                self._schedule = _Schedule(plan.id)  # An operator has moved it meanwhile.
                return
            plans.save_effects(connection, plan.id, effects)
            if state is PlanState.ROLLING_BACK:
                begin_rollback(connection, plan, verdict.note)
                auto_apply = load_auto_apply(connection).after_automatic_rollback(now_s)
                save_auto_apply(connection, auto_apply)
            else:
                paused = state is PlanState.PAUSED
                plans.move_plan(
                    connection,
                    plan,
                    state,
                    verdict.note,
                    wave=plan.wave if paused else wave,
                    tolerated_silent=verdict.tolerated_silent,
                    paused_s=(plan.paused_s or now_s) if paused else None,
                    finished_s=(plan.finished_s or now_s) if state is PlanState.APPLIED else None,
                )
        if state is not plan.state:
            trouble = state in (PlanState.PAUSED, PlanState.ROLLING_BACK)
            level, note = logging.WARNING if trouble else logging.INFO, verdict.note
            _log.log(level, "plan %d is %s%s", plan.id, state, f": {note}" if note else "")

    def _withdraw(self, plan_id: int, feed: Feed) -> None:
        with self._context.engine.connect() as connection:
            waiting = device_rollouts.devices_with_changes_waiting(connection, plan_id)
        for batch in in_batches(waiting):
            self._steering.order(dict.fromkeys(batch, ev.Withdraw()), feed)

    def _roll_back_some(self, plan_id: int, feed: Feed) -> None:
        with self._context.engine.connect() as connection:
            plan = plans.load_plan(connection, plan_id)
            dev_euis = assignments.due_to_undo(connection, plan_id, BATCH_DEVICES)
        if plan is None:
            return
        order = ev.RollBack(plan_id, f"plan {plan_id} is rolled back: {plan.note}")
        self._steering.order(dict.fromkeys(dev_euis, order), feed)
        with self._write() as connection:
            assignments.mark(connection, plan_id, dev_euis, undone=True)
            if dev_euis:
                self._schedule.state = None
                return
            whole, now_s = total(assignments.wave_progress(connection, plan_id)), self._now_s()
            self._schedule = _Schedule(plan_id, plan.state, whole.devices, reviewed_s=now_s)
            self._steering.has_progressed = False
            if not whole.unfinished:
                done = PlanState.ROLLED_BACK
                plans.move_plan(connection, plan, done, plan.note, finished_s=now_s)
                _log.info("plan %d is %s", plan_id, done)

    def _now_s(self) -> float:
        return self._context.clock.now_s()
