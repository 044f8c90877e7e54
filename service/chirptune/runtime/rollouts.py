"""A plan's rollout as a whole: its waves, its pauses, and the way back."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from chirptune.chirpstack.routes import Routes
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.rollout import events as ev
from chirptune.rollout.feed import Feed
from chirptune.rollout.limits import objection
from chirptune.rollout.route import Goal
from chirptune.rollout.status import PlanState, Status
from chirptune.rollout.waves import open_wave, trial_frames
from chirptune.runtime.context import Context, Transaction
from chirptune.runtime.judging import measure
from chirptune.runtime.learning import fresh_profiles
from chirptune.runtime.plan_review import Cohorts, Verdict, judge, total
from chirptune.runtime.steering.steering import BATCH_DEVICES, Steering
from chirptune.store import assignments, device_rollouts, plans
from chirptune.store.assignments import StoredAssignment
from chirptune.store.commands import begin_rollback, lock_plans
from chirptune.store.database import in_batches
from chirptune.store.flags import load_auto_apply, save_auto_apply
from chirptune.store.plans import IN_FORCE, StoredPlan

_log = logging.getLogger(__name__)

# Summing up a plan reads all of its rows, so a large one is reviewed less often.
_REVIEW_S_PER_ROW = 0.001
# A plan is judged often while it is young, and daily once it is old.
_JUDGE_EVERY_AGE_SHARE = 1 / 8
_JUDGE_EVERY_S = (300.0, 86_400.0)


@dataclass(slots=True)
class _Schedule:
    """When the plan in force next needs work. A new leader starts afresh."""

    plan_id: int
    state: PlanState | None = None
    reviewed_s: float = -math.inf
    judged_s: float = -math.inf
    judge_every_s: float = 0.0
    rows: int = 0
    judged_on: object = None
    to_begin: dict[str, tuple[int, str]] = field(default_factory=dict)
    """By cohort: its open wave, and the DevEUI up to which its rows have been offered."""


class Rollouts:
    """It only gives orders to devices. `Steering` carries them out."""

    def __init__(
        self, context: Context, routes: Routes, write: Transaction, steering: Steering
    ) -> None:
        self._context = context
        self._routes = routes
        self._write = write
        self._steering = steering
        self._schedule = _Schedule(0)

    def advance(self, feed: Feed) -> None:
        with self._context.engine.connect() as connection:
            in_force = {i: s for i, s in plans.plan_states(connection).items() if s in IN_FORCE}
        for plan_id, state in in_force.items():
            if plan_id != self._schedule.plan_id:
                self._schedule = _Schedule(plan_id)
            if state is PlanState.ROLLING_BACK:
                self._undo_some(plan_id, feed)
            elif not feed.silent:
                if self._review_is_due(state):
                    self._review(plan_id, feed)
                self._begin_some(plan_id, feed)
        self._steering.progressed &= set(in_force)

    def _review_is_due(self, state: PlanState) -> bool:
        schedule, now_s = self._schedule, self._now_s()
        progressed = schedule.plan_id in self._steering.progressed
        rested = abs(now_s - schedule.reviewed_s) >= schedule.rows * _REVIEW_S_PER_ROW
        return state is not schedule.state or (progressed and rested) or self._judging_is_due()

    def _judging_is_due(self) -> bool:
        return abs(self._now_s() - self._schedule.judged_s) >= self._schedule.judge_every_s

    def _review(self, plan_id: int, feed: Feed) -> None:
        schedule, now_s = self._schedule, self._now_s()
        self._steering.progressed.discard(plan_id)
        with self._context.engine.connect() as connection:
            if (plan := plans.load_plan(connection, plan_id)) is None:
                return
            cohorts = assignments.wave_progress(connection, plan_id)
            whole, open_waves = total(cohorts), {c: open_wave(w) for c, w in cohorts.items()}
            # No wave opens and no plan ends without being judged first.
            news = plan.state, open_waves, whole.stranded, bool(whole.unfinished)
            verdict, effects = Verdict(plan.state, plan.note, plan.tolerated_silent), None
            if self._judging_is_due() or news != schedule.judged_on:
                verdict = judge(connection, plan, cohorts, feed, now_s)
                effects = measure(self._context, connection, plan, feed)
                every_s = (now_s - (plan.started_s or now_s)) * _JUDGE_EVERY_AGE_SHARE
                schedule.judge_every_s = min(max(every_s, _JUDGE_EVERY_S[0]), _JUDGE_EVERY_S[1])
                schedule.judged_s, schedule.judged_on = now_s, news
        entered = schedule.state is not verdict.state
        schedule.state, schedule.reviewed_s, schedule.rows = verdict.state, now_s, whole.devices
        if effects is not None:
            self._store(plan, verdict, effects, max(open_waves.values(), default=0))
        self._open_waves(cohorts, verdict.state)
        if entered and verdict.state is not PlanState.ROLLING_OUT:
            self._withdraw(plan_id, feed)

    def _store(self, plan: StoredPlan, verdict: Verdict, effects: plans.Effects, wave: int) -> None:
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
                plans.move_plan(
                    connection,
                    plan,
                    state,
                    verdict.note,
                    wave=wave if state is not PlanState.PAUSED else plan.wave,
                    tolerated_silent=verdict.tolerated_silent,
                    paused_s=(plan.state is state and plan.paused_s) or now_s,
                    finished_s=(plan.finished_s or now_s) if state is PlanState.APPLIED else None,
                )
        if state is not plan.state:
            trouble = state in (PlanState.PAUSED, PlanState.ROLLING_BACK)
            note = f": {verdict.note}" if verdict.note else ""
            _log.log(
                logging.WARNING if trouble else logging.INFO,
                "plan %d is %s%s",
                plan.id,
                state,
                note,
            )

    def _open_waves(self, cohorts: Cohorts, state: PlanState) -> None:
        earlier, self._schedule.to_begin = self._schedule.to_begin, {}
        for cohort, waves in cohorts.items() if state is PlanState.ROLLING_OUT else ():
            wave = open_wave(waves)
            if any(progress.not_begun for number, progress in waves.items() if number <= wave):
                self._schedule.to_begin[cohort] = earlier.get(cohort, (wave, ""))

    def _begin_some(self, plan_id: int, feed: Feed) -> None:
        to_begin = self._schedule.to_begin
        if not to_begin:
            return
        rows: list[StoredAssignment] = []
        with self._context.engine.connect() as connection:
            plan = plans.load_plan(connection, plan_id)
            for cohort, (wave, after) in list(to_begin.items()):
                if not (room := BATCH_DEVICES - len(rows)):
                    break
                rows += (
                    page := assignments.due_to_begin(connection, plan_id, cohort, wave, after, room)
                )
                if len(page) < room:
                    del to_begin[cohort]
                else:
                    to_begin[cohort] = wave, page[-1].assignment.dev_eui
        if plan is not None and plan.state is PlanState.ROLLING_OUT and rows:
            self._assign(plan, rows, feed)

    def _assign(self, plan: StoredPlan, rows: Sequence[StoredAssignment], feed: Feed) -> None:
        """A device that is still busy with an earlier change is offered its row again later."""
        dev_euis = [row.assignment.dev_eui for row in rows]
        profiles = {profile.dev_eui: profile for profile in fresh_profiles(self._context, dev_euis)}
        networks = [
            self._context.region(part["region"], tuple(part["channels_hz"]))
            for part in (plan.result.regions if plan.result else ())
        ]
        orders, regions = {}, {}
        with self._write() as connection:
            rules = self._context.rules(connection, dev_euis)
            rollouts = device_rollouts.load_rollouts(connection, dev_euis)
            for dev_eui, row in zip(dev_euis, rows, strict=True):
                why, rollout = "it has been forgotten", rollouts.get(dev_eui)
                if profile := profiles.get(dev_eui):
                    abilities = self._routes.best_for(profile.device).abilities
                    limits = rules.limits(profile, rollout, abilities, self._now_s())
                    why = objection(profile, limits, row.assignment.settings) or ""
                if profile and not why:
                    orders[dev_eui] = _order(row, profile)
                    regions[dev_eui] = _network_of(profile, row.region, networks)
                else:
                    ended = dict.fromkeys(("begun", "undone", "trial_passed"), True)
                    assignments.mark(
                        connection, plan.id, [dev_eui], status=Status.SKIPPED, note=why, **ended
                    )
        self._steering.progressed.add(plan.id)
        self._steering.order(orders, feed, regions)

    def _withdraw(self, plan_id: int, feed: Feed) -> None:
        with self._context.engine.connect() as connection:
            waiting = device_rollouts.devices_with_changes_waiting(connection, plan_id)
        # The slowest senders of an applied plan are left their change, unless it was stopped early.
        if self._schedule.state is PlanState.APPLIED and not self._was_stopped(plan_id):
            return
        for batch in in_batches(waiting):
            self._steering.order(dict.fromkeys(batch, ev.Withdraw()), feed)

    def _was_stopped(self, plan_id: int) -> bool:
        with self._context.engine.connect() as connection:
            plan = plans.load_plan(connection, plan_id)
        return bool(plan and plan.note)

    def _undo_some(self, plan_id: int, feed: Feed) -> None:
        schedule = self._schedule
        entered = schedule.judged_on != PlanState.ROLLING_BACK
        if not (entered or plan_id in self._steering.progressed):
            return
        with self._context.engine.connect() as connection:
            plan = plans.load_plan(connection, plan_id)
            dev_euis = assignments.due_to_undo(connection, plan_id, BATCH_DEVICES)
        if plan is None:
            return
        order = ev.RollBack(plan_id, f"plan {plan_id} is rolled back: {plan.note}")
        self._steering.order(dict.fromkeys(dev_euis, order), feed)
        schedule.judged_on = None if dev_euis else PlanState.ROLLING_BACK
        self._steering.progressed.discard(plan_id)
        with self._write() as connection:
            assignments.mark(connection, plan_id, dev_euis, undone=True)
            if (
                not dev_euis
                and not total(assignments.wave_progress(connection, plan_id)).unfinished
            ):
                done = PlanState.ROLLED_BACK
                plans.move_plan(connection, plan, done, plan.note, finished_s=self._now_s())
                _log.info("plan %d is %s", plan_id, done)

    def _now_s(self) -> float:
        return self._context.clock.now_s()


def _network_of(profile: DeviceProfile, region: str, networks: Sequence[Region]) -> Region:
    """A region may have several configurations, each with its own channels."""
    candidates = (network for network in networks if network.name == region)
    return max(candidates, key=lambda n: len(set(n.channels_hz) & set(profile.channels_seen_hz)))


def _order(row: StoredAssignment, profile: DeviceProfile) -> ev.Assign:
    planned = row.assignment
    # A row from before there were ladders does not say whether its power was only assumed.
    power_known = planned.power_known if planned.ladder else profile.power_known
    goal = Goal(planned.settings, planned.ladder, power_known)
    # ChirpStack's ADR may have moved the device since the plan was made.
    changed = planned.changed or (power_known and profile.settings != planned.settings)
    return ev.Assign(row.plan_id, goal, changed, planned.reason, trial_frames(row.wave or 0))
