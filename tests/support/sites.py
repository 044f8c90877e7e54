"""The web application on a database, with no threads: the test does the leader's work."""

from contextlib import nullcontext

from fastapi.testclient import TestClient
from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from chirptune.clock import Clock
from chirptune.profiles.events import DeviceInfo
from chirptune.profiles.profile import Link, Session, TrafficProfile
from chirptune.radio.regions import EU868
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.deadlines import Deadlines
from chirptune.rollout.machine import under_adr
from chirptune.rollout.route import Goal
from chirptune.rollout.states import Following, Silent
from chirptune.rollout.status import PlanState, Status
from chirptune.runtime.context import Context
from chirptune.runtime.solver.plan_queue import solve_and_store
from chirptune.settings import Settings
from chirptune.store import plans
from chirptune.store.database import open_database
from chirptune.store.device_rollouts import save_rollouts
from chirptune.store.profiles import save_profiles
from chirptune.web.app import create_app
from tests.support.samples import START_S, eui

NOW_S = START_S + 3_600
GATEWAY = "00000000000000aa"


def profile(number, *, dr=0, level_dbm=-100.0, name=None, tags=(), settings=None, **fields):
    """A device that sends 10 bytes every ten minutes in EU868."""
    device = DeviceInfo(
        eui(number),
        name=name or f"meter-{number}",
        application_name="Water",
        device_profile_name="Meter",
        tags=dict(tags),
    )
    usual = {
        "period_s": 600.0,
        "mean_payload_bytes": 10.0,
        "max_payload_bytes": 10,
        "links": (Link(GATEWAY, level_dbm, spread_db=2.0, samples=100),),
        "session": Session(0.0, "01ab23cd", f_cnt=100, frames=100),
        "last_seen_s": NOW_S,
        "frames": 100,
        "sf": EU868.sf(dr),
        "channels_seen_hz": tuple(sorted(EU868.channels_hz)),
        "region_hint": "eu868",
    }
    return TrafficProfile(device, settings or RadioSettings(dr), **usual | fields)


class Site:
    def __init__(self, context):
        self.context, self.problems, self.registry = context, [], CollectorRegistry()
        self.app = create_app(context, self.registry, lambda: self.problems, nullcontext)
        self.client = TestClient(self.app, base_url="http://localhost")

    @classmethod
    def on(cls, database_url, **given):
        # Nothing here calls ChirpStack. The routes only ask whether there is one.
        given = {"database_url": database_url, "chirpstack_url": "127.0.0.1:8080"} | given
        settings = Settings(**given)
        clock = Clock(settings.clock_speed, lambda: NOW_S)
        return cls(Context(settings, clock, open_database(database_url, clock.speed)))

    def call(self, method, path, body=None, expect=200, **options):
        response = self.client.request(method, f"/api/v1{path}", json=body, **options)
        assert response.status_code == expect, response.text
        return response.json() if response.content else None

    def get(self, path, **params):
        return self.call("GET", path, params=params)

    def refusal(self, method, path, body=None, expect=422, **options):
        return self.call(method, path, body, expect, **options)["detail"]

    def db(self, query, *arguments, **keywords):
        with self.context.engine.begin() as connection:
            return query(connection, *arguments, **keywords)

    def add(self, *profiles):
        self.db(save_profiles, profiles)

    def add_silent(self, profile):
        """A steered device whose uplinks have stopped."""
        state = Silent(Following(Goal(profile.settings), Status.CONFIRMED, 0))
        self.db(save_rollouts, [(replace(under_adr(profile), state=state), Deadlines())])

    def move(self, plan_id, state, note=""):
        self.db(plans.move_plan, self.db(plans.load_plan, plan_id), state, note)

    def solve(self, plan_id):
        self.move(plan_id, PlanState.SOLVING)
        solve_and_store(self.context, None, plan_id)

    def plan(self, **body):
        """The ID of a solved plan."""
        plan_id = self.call("POST", "/plans", {"policy": "min-airtime"} | body, 202)["id"]
        self.solve(plan_id)
        return plan_id
