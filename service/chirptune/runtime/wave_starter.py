"""Giving the devices of a plan's open waves their rows, a batch in each round."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from chirptune.chirpstack.routes import Routes
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.region import Region
from chirptune.rollout import events as ev
from chirptune.rollout.limits import objection
from chirptune.rollout.route import Goal
from chirptune.rollout.silence import Feed
from chirptune.rollout.status import PlanState
from chirptune.rollout.waves import WaveProgress, open_wave, trial_frames
from chirptune.runtime.context import Context, Transaction
from chirptune.runtime.learning import fresh_profiles
from chirptune.runtime.steering.steering import BATCH_DEVICES, Steering
from chirptune.store import assignments, device_rollouts, plans
from chirptune.store.assignments import StoredAssignment
from chirptune.store.plans import StoredPlan


class _Cursor(NamedTuple):
    wave: int
    after_dev_eui: str = ""


class WaveStarter:
    def __init__(
        self, context: Context, routes: Routes, write: Transaction, steering: Steering
    ) -> None:
        self._context = context
        self._routes = routes
        self._write = write
        self._steering = steering
        self._cursors: dict[str, _Cursor] = {}

    def open_waves(self, cohorts: Mapping[str, Mapping[int, WaveProgress]]) -> None:
        """The open waves of these cohorts, and of no others."""
        earlier, self._cursors = self._cursors, {}
        for cohort, waves in cohorts.items():
            wave = open_wave(waves)
            if any(progress.not_begun for number, progress in waves.items() if number <= wave):
                self._cursors[cohort] = earlier.get(cohort, _Cursor(wave))

    def start_some(self, plan_id: int, feed: Feed) -> None:
        if not self._cursors:
            return
        rows: list[StoredAssignment] = []
        with self._context.engine.connect() as connection:
            plan = plans.load_plan(connection, plan_id)
            for cohort, cursor in list(self._cursors.items()):
                if not (room := BATCH_DEVICES - len(rows)):
                    break
                page = assignments.due_to_begin(connection, plan_id, cohort, *cursor, room)
                rows += page
                if len(page) < room:
                    del self._cursors[cohort]
                else:
                    self._cursors[cohort] = _Cursor(cursor.wave, page[-1].assignment.dev_eui)
        if plan is not None and plan.state is PlanState.ROLLING_OUT and rows:
            self._assign(plan, rows, feed)

    def _assign(self, plan: StoredPlan, rows: Sequence[StoredAssignment], feed: Feed) -> None:
        """A device that is still busy with an earlier change is offered its row again later."""
        dev_euis, now_s = [row.assignment.dev_eui for row in rows], self._context.clock.now_s()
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
                why_not = "it has been forgotten"
                if profile := profiles.get(dev_eui):
                    abilities = self._routes.best_for(profile.device).abilities
                    limits = rules.limits(profile, rollouts.get(dev_eui), abilities, now_s)
                    why_not = objection(profile, limits, row.assignment.settings) or ""
                if profile and not why_not:
                    orders[dev_eui] = _order(row, profile)
                    regions[dev_eui] = _network_of(profile, row.region, networks)
                else:
                    assignments.skip_rows(connection, plan.id, [dev_eui], why_not)
                    self._steering.has_progressed = True
        self._steering.order(orders, feed, regions)


def _network_of(profile: TrafficProfile, region: str, networks: Sequence[Region]) -> Region:
    """A region may have several configurations, each with its own channels."""
    candidates = (network for network in networks if network.name == region)
    return max(candidates, key=lambda n: len(set(n.channels_hz) & set(profile.channels_seen_hz)))


def _order(row: StoredAssignment, profile: TrafficProfile) -> ev.Assign:
    planned = row.assignment
    # A row from before there were ladders does not say whether its power was only assumed.
    power_known = planned.power_known if planned.ladder else profile.power_known
    goal = Goal(planned.settings, planned.ladder, power_known)
    # ChirpStack's ADR may have moved the device since the plan was made.
    changed = planned.changed or (power_known and profile.settings != planned.settings)
    return ev.Assign(row.plan_id, goal, changed, planned.reason, trial_frames(row.wave or 0))
