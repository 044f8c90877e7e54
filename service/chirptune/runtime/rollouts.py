"""A plan's rollout as a whole: its waves, its pauses, and the way back."""

import logging
from collections.abc import Mapping

from sqlalchemy import Connection

from chirptune.chirpstack.routes import Routes
from chirptune.rollout import orders
from chirptune.rollout.control import Control, Phase
from chirptune.rollout.feed import Feed
from chirptune.rollout.limits import objection
from chirptune.rollout.status import UNDER_WAY, PlanState, Status
from chirptune.rollout.waves import LARGEST_WAVE, Tally
from chirptune.runtime.context import Context
from chirptune.runtime.learning import refresh
from chirptune.store import assignments, controls, plans
from chirptune.store.commands import lock_plans, roll_back_plan
from chirptune.store.flags import Flag, is_raised, set_flag
from chirptune.store.plans import StoredPlan
from chirptune.store.profiles import load_profiles

_log = logging.getLogger(__name__)


class Rollouts:
    """It only gives orders to controls. `Steering` carries them out."""

    def __init__(self, context: Context, routes: Routes) -> None:
        self._context = context
        self._routes = routes

    def advance(self, feed: Feed) -> None:
        with self._context.engine.begin() as connection:
            if is_raised(connection, Flag.RELEASING):
                self._release_some(connection)
            under_way = plans.plans_in(connection, UNDER_WAY)
        for plan in under_way:
            if plan.state is PlanState.ROLLING_BACK:
                self._undo_some(plan)
            elif not feed.silent:
                self._review(plan.id)
                self._begin_wave(plan.id)

    def _review(self, plan_id: int) -> None:
        with self._context.engine.begin() as connection:
            lock_plans(connection)
            plan = plans.load_plan(connection, plan_id)
            if plan is None or plan.state not in (PlanState.ROLLING_OUT, PlanState.PAUSED):
                return
            waves = assignments.tally_waves(connection, plan.id)
            whole, latest = sum(waves.values(), Tally()), waves.get(plan.wave, Tally())
            if why := _why_worse(waves, whole):
                _log.warning("plan %d rolls back: %s", plan.id, why)
                roll_back_plan(connection, plan.id, why)
            elif whole.silent > plan.tolerated_silent:
                why = f"{whole.silent} of its devices went silent after their change"
                self._move(connection, plan, PlanState.PAUSED, why)
            elif plan.state is PlanState.PAUSED:
                self._move(connection, plan, PlanState.ROLLING_OUT)
            elif not whole.active:
                self._move(connection, plan, PlanState.APPLIED, finished_s=self._now_s())
            elif latest.has_quorum and plan.wave < max(waves):
                tolerated = min(plan.tolerated_silent, whole.silent)
                self._move(
                    connection, plan, plan.state, wave=plan.wave + 1, tolerated_silent=tolerated
                )

    def _begin_wave(self, plan_id: int) -> None:
        with self._context.engine.connect() as connection:
            plan = plans.load_plan(connection, plan_id)
            if plan is None or plan.result is None or plan.state is not PlanState.ROLLING_OUT:
                return
            rows = assignments.due_to_begin(connection, plan.id, plan.wave)
        if not rows:
            return
        dev_euis = [row.assignment.dev_eui for row in rows]
        refresh(self._context, dev_euis)
        regions = {
            part["region"]: self._context.region(part["region"], tuple(part["channels_hz"]))
            for part in plan.result.regions
        }
        with self._context.engine.begin() as connection:
            lock_plans(connection)
            if plans.load_plan(connection, plan_id) != plan:
                return  # An operator has called it off meanwhile.
            rules, now_s = self._context.rules(connection), self._now_s()
            profiles = {profile.dev_eui: profile for profile in load_profiles(connection, dev_euis)}
            earlier = controls.load_controls(connection, dev_euis)
            begun = []
            for row in rows:
                planned = row.assignment
                profile, control = profiles[planned.dev_eui], earlier.get(planned.dev_eui)
                if _is_mid_change(control):
                    continue
                abilities = self._routes.best_for(profile.device).abilities
                limits = rules.limits(profile, control, abilities, now_s)
                if why := objection(profile, limits, planned.settings):
                    _skip(connection, plan.id, planned.dev_eui, why)
                else:
                    begun.append(
                        orders.begin(control, profile, regions[row.region], plan.id, planned)
                    )
            controls.save_controls(connection, begun, now_s)

    def _undo_some(self, plan: StoredPlan) -> None:
        with self._context.engine.begin() as connection:
            active = len(controls.active_devices(connection))
            dev_euis = assignments.due_to_undo(connection, plan.id, _room(active))
            undone = list(controls.load_controls(connection, dev_euis).values())
            for control in undone:
                orders.roll_back(control, f"plan {plan.id} is rolled back: {plan.note}")
            controls.save_controls(connection, undone, self._now_s())
            assignments.mark(connection, plan.id, dev_euis, undone=True)
            waves = assignments.tally_waves(connection, plan.id)
            if not dev_euis and not any(tally.active for tally in waves.values()):
                done = PlanState.ROLLED_BACK
                self._move(connection, plan, done, plan.note, finished_s=self._now_s())

    def _release_some(self, connection: Connection) -> None:
        dev_euis = controls.devices_to_release(connection, LARGEST_WAVE)
        released = list(controls.load_controls(connection, dev_euis).values())
        for control in released:
            orders.release(control, "an operator handed every device back to standard ADR")
        controls.save_controls(connection, released, self._now_s())
        if not dev_euis:
            set_flag(connection, Flag.RELEASING, False)

    def _move(
        self,
        connection: Connection,
        plan: StoredPlan,
        state: PlanState,
        note: str = "",
        **columns: object,
    ) -> None:
        if plans.move_plan(connection, plan, state, note, **columns) and state is not plan.state:
            level = logging.WARNING if state is PlanState.PAUSED else logging.INFO
            _log.log(level, "plan %d is %s%s", plan.id, state, f": {note}" if note else "")

    def _now_s(self) -> float:
        return self._context.clock.now_s()


def _why_worse(waves: Mapping[int, Tally], whole: Tally) -> str | None:
    named = [*((f"wave {wave + 1}", tally) for wave, tally in waves.items()), ("the plan", whole)]
    for name, tally in named:
        if tally.is_worse:
            return (
                f"{name} lost {tally.observed_loss:.1%} of its messages, "
                f"where {tally.expected_loss:.1%} was predicted"
            )
    return None


def _is_mid_change(control: Control | None) -> bool:
    """An earlier plan's last request, or a rescue, must come to its end first."""
    return control is not None and control.active and control.phase is not Phase.HOLDING


def _skip(connection: Connection, plan_id: int, dev_eui: str, why: str) -> None:
    finished = {"begun": True, "undone": True, "proven": True}
    assignments.mark(connection, plan_id, [dev_eui], status=Status.SKIPPED, note=why, **finished)


def _room(active: int) -> int:
    """A few at a time even when many are active, since those may be waiting for this order."""
    return max(2 * LARGEST_WAVE - active, LARGEST_WAVE // 10)
