"""The whole loop in one thread: a test network, and the service run round by round beside it."""

from concurrent.futures import Future
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pytest
from sqlalchemy import event

from chirptune.planning.request import PlanOptions
from chirptune.radio.regions import EU868
from chirptune.rollout.overrides import Override, Scope
from chirptune.rollout.status import PlanState
from chirptune.runtime.learning import fresh_profiles
from chirptune.runtime.solver import solving
from chirptune.runtime.solver.plan_queue import solve_and_store
from chirptune.settings import Settings
from chirptune.store import assignments, changes, commands, device_rollouts, overrides, plans
from chirptune.store.database import open_database
from chirptune.wiring import Service, open_context
from chirptune_sim.batch.validation import validate_plan
from tests.support.network import VIRTUAL_FORMS

PERIOD_S = 600.0
HOUR_S = 3_600.0
DAY_S = 86_400.0


class Loop:
    """`settings` are those of the service. Events skip the broker and go straight to ingest."""

    def __init__(self, net, database_url, **settings):
        self.net = net
        self.round_s = PERIOD_S
        self.feed_is_up = True
        self.service = None
        self.events = []
        self._settings = {
            "database_url": database_url,
            "chirpstack_url": net.api_url,
            "chirpstack_token": net.api_token,
            "rebalance_interval": 0,
            "clock_speed": net.speed,
            **settings,
        }
        self._parts = ExitStack()
        net.on_event = self._on_event
        self.start()

    def start(self, **settings):
        self._settings |= settings
        opened = open_context(Settings(**self._settings), self.net.clock)
        self.context, self._routes = self._parts.enter_context(opened)
        if self.context.engine.dialect.name == "sqlite":
            event.listen(self.context.engine, "connect", _skip_fsync)
            self.context.engine.dispose()
        self.service = Service(self.context, self._routes, self._solve_now)
        self._parts.callback(self.service.close)

    def stop(self):
        """Events wait for the next start, as they would at the broker."""
        self._parts.close()
        self.service = None

    def restart(self, **settings):
        self.stop()
        self.start(**settings)

    def run_round(self):
        if self.service is not None:
            waiting, self.events = self.events, []
            self.service.ingest.ingest(waiting)
            self.service.learning.run_round()
            self.service.run_round()
            self.service.read_frame_logs()

    def run(self, rounds):
        for _ in range(rounds):
            self.net.run_for(self.round_s)
            self.run_round()

    def run_until(self, condition, rounds=150):
        for _ in range(rounds):
            if value := condition():
                return value
            self.run(1)
        raise AssertionError(f"not within {rounds} rounds\n{self.story()}")

    def learn(self, rounds=24):
        """Quicker than `run`: the service only looks in now and then."""
        for _ in range(rounds // 4):
            self.net.run_for(4 * self.round_s)
            self.run_round()

    def install_late(self, rounds=130):
        """Standard ADR settles the fleet before the service hears of it."""
        self.feed_is_up = False
        self.net.run_for(rounds * self.round_s)
        self.feed_is_up = True

    def run_days(self, days, rounds_per_day=1):
        for _ in range(days * rounds_per_day):
            self.net.run_for(DAY_S / rounds_per_day)
            self.run_round()

    def plan(self, policy="joint", *, apply=True, **options):
        """The ID of a plan that has been solved."""
        now_s = self.context.clock.now_s()
        plan_id = self.db(plans.queue_plan, policy, PlanOptions(**options), now_s, apply=apply)
        self.run_round()
        assert self.state(plan_id) not in plans.UNSOLVED
        return plan_id

    def roll_out(self, policy="joint", **options):
        plan_id = self.plan(policy, **options)
        self.wait_for(plan_id, PlanState.APPLIED)
        return plan_id

    def apply(self, plan_id):
        self.db(commands.apply_plan, plan_id, self.context.clock.now_s())

    def roll_back(self, plan_id):
        self.db(commands.roll_back_plan, plan_id, "a test asked")
        self.wait_for(plan_id, PlanState.ROLLED_BACK)

    def wait_for(self, plan_id, state, rounds=150):
        self.run_until(lambda: self.state(plan_id) == state, rounds)

    def override(self, device, **fields):
        self.db(overrides.save_override, Scope.DEVICE, device.dev_eui, Override(**fields))

    def pin(self, device, dr, tx_power_index=0, nb_trans=1):
        """The way to make a plan choose given settings."""
        self.override(device, pin_dr=dr, pin_tx_power_index=tx_power_index, pin_nb_trans=nb_trans)

    def db(self, query, *arguments, **keywords):
        with self.context.engine.begin() as connection:
            return query(connection, *arguments, **keywords)

    def stored_plan(self, plan_id):
        return self.db(plans.load_plan, plan_id)

    def plans(self):
        """Oldest first."""
        return self.db(plans.list_plans, plans.PLANS_KEPT)[0][::-1]

    def steered(self):
        """The gauge `chirptune_rollout_devices`."""
        return self.db(device_rollouts.count_steered)

    def status(self, device):
        return self.rollout(device).status

    def state(self, plan_id):
        return self.stored_plan(plan_id).state

    def rows(self, plan_id):
        rows, _ = self.db(assignments.list_assignments, plan_id, None)
        return {row.assignment.dev_eui: row for row in rows}

    def row(self, plan_id, device):
        return self.rows(plan_id)[device.dev_eui]

    def rollout(self, device):
        return self.db(device_rollouts.load_rollouts, [device.dev_eui]).get(device.dev_eui)

    def profile(self, device):
        return fresh_profiles(self.context, [device.dev_eui])[0]

    def record(self, device):
        """Oldest first."""
        return self.db(changes.changes_of, device.dev_eui)[::-1]

    def story(self):
        """What happened, for a failed test's message."""
        lines = [f"plan {p.id}: {p.state} {p.note}" for p in self.db(plans.list_plans, 9)[0]]
        for device in self.net.devices[:6]:
            rollout = self.rollout(device)
            state = rollout and f"{type(rollout.state).__name__}, {rollout.status}, {rollout.trial}"
            lines.append(f"{device.dev_eui} is at {device.settings}, FCnt {device.f_cnt}: {state}")
            lines += [f"  {c.what}: {c.why} ({c.settings})" for c in self.record(device)[-12:]]
        return "\n".join(lines)

    def _on_event(self, topic, payload):
        if self.feed_is_up:
            self.events.append((topic, payload))

    def _solve_now(self, plan_id):
        # Validation takes longer than most tests, and decides only whether the timer applies.
        plan = self.stored_plan(plan_id)
        validate = validate_plan if plan.periodic and plan.apply else _validate_nothing
        with patch.object(solving, "validate_plan", validate):
            solve_and_store(self.context, self._routes, plan_id)
        solved = Future()
        solved.set_result(None)
        return solved


def _skip_fsync(connection, _):
    connection.execute("PRAGMA synchronous = OFF")


def _validate_nothing(region, _profiles, plan, *_):
    return validate_plan(region, [], plan)


@cache
def _empty_database():
    """Migrating takes longer than many a test."""
    with TemporaryDirectory() as folder:
        open_database(f"sqlite:///{folder}/empty.db").dispose()
        return Path(folder, "empty.db").read_bytes()


@pytest.fixture
def open_loop(open_network, tmp_path, request, monkeypatch):
    # Validation in fewer runs saves a third of these tests' time.
    monkeypatch.setattr("chirptune_sim.batch.validation._USUAL_ARRIVALS", 200_000)

    def open_(form="virtual", region=EU868, database_url=None, plugins=None, **settings):
        if database_url is None and form in VIRTUAL_FORMS:
            (tmp_path / "chirptune.db").write_bytes(_empty_database())
        database_url = database_url or f"sqlite:///{tmp_path}/chirptune.db"
        loop = Loop(open_network(form, region, plugins=plugins), database_url, **settings)
        request.node.addfinalizer(loop.stop)
        return loop

    return open_
