"""Seeded random walks through the state machine, with a device and a server that do anything."""

import random
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import msgspec
import pytest

from chirptune.profiles.events import Reception, Uplink
from chirptune.profiles.profile import Session
from chirptune.radio.ladder import fixed_ladder
from chirptune.radio.mac import ADR_ACK_LIMIT, LinkAdrAns
from chirptune.radio.regions import EU868
from chirptune.radio.settings import RadioSettings
from chirptune.rollout import events as ev
from chirptune.rollout import machine
from chirptune.rollout.changing import MOST_REQUESTS
from chirptune.rollout.deadlines import deadlines
from chirptune.rollout.route import Driver, Goal, Request, RequestOutcome, StoredTarget
from chirptune.rollout.states import DeviceRollout, Following, UnderAdr
from tests.support.sites import GATEWAY, profile

WALKS, MOVES = 40, 60
PERIOD_S = 600.0
DEVICE_KINDS = ("obeys", "obeys", "deaf", "refuses power", "refuses DR")


class World:
    """One device and its server. A request takes effect with the next uplink."""

    def __init__(self, driver, seed):
        self.driver, self.random = driver, random.Random(seed)
        self.profile = profile(1, dr=3, power_known=self.random.random() < 0.5)
        self.settings, self.uplinks, self.f_cnt, self.dev_addr = (
            RadioSettings(3),
            [],
            100,
            "01ab23cd",
        )
        self.rollout = machine.under_adr(self.profile)
        self.now_s, self.snr_db = self.profile.last_seen_s, 4.0
        self.kind, self.fault_chance, self.has_frame_log = "obeys", 0.0, True
        self.staged = self.exchange = None
        self.has_target, self.requests, self.plan_id, self.edges = False, 0, 0, set()

    def tell(self, event):
        session = Session(0.0, self.dev_addr, self.f_cnt, frames=100)
        self.profile = replace(self.profile, session=session, last_seen_s=self.now_s)
        situation = ev.Situation(self.now_s, self.profile, EU868, self.uplinks[-40:], self.driver)
        for _ in range(10):
            was = type(self.rollout.state).__name__
            self.rollout, actions = machine.step(self.rollout, event, situation)
            self.edges.add((was, type(self.rollout.state).__name__))
            calls = [action for action in actions if isinstance(action, ev.Call)]
            if not calls or (event := self.answer(calls[-1])) is None:
                return
        pytest.fail(f"endless calls in {self.rollout}")

    def answer(self, call):
        if self.random.random() < self.fault_chance:
            sending = isinstance(call, ev.Send)
            # None: the service crashed between saving the state and making the call.
            return self.random.choice(
                [ev.NotNow("down", sending), ev.OffLimits("gone", sending), None]
            )
        match call:
            case ev.Send(goal):
                self.staged, self.has_target = (self.f_cnt + 1, goal.settings), True
                self.requests += 1
                return ev.Sent(Request(goal.settings, self.now_s, self.f_cnt + 1))
            case ev.ReadOutcome(request):
                if (
                    self.has_frame_log
                    and self.exchange
                    and self.exchange.answered_f_cnt > request.f_cnt
                ):
                    return self.exchange
                return RequestOutcome(sees_answers=self.has_frame_log)
            case ev.KeepTarget():
                was_missing, self.has_target = not self.has_target, True
                return StoredTarget(self.f_cnt, was_missing) if was_missing else StoredTarget(100)
            case ev.RemoveTarget():
                self.has_target = False
                return ev.TargetRemoved()
        return None

    def send_uplink(self, lost=0):
        self.f_cnt, self.now_s = self.f_cnt + 1 + lost, self.now_s + (1 + lost) * PERIOD_S
        if self.staged and self.staged[0] < self.f_cnt:
            (_, wanted), self.staged = self.staged, None
            answer = LinkAdrAns(
                dr_ack=self.kind != "refuses DR", tx_power_ack=self.kind != "refuses power"
            )
            if self.kind != "deaf":
                self.exchange = RequestOutcome(answer, self.f_cnt, settings=wanted)
                self.settings = wanted if answer.accepted else self.settings
        now = self.settings
        snr_db = self.snr_db - 2 * now.tx_power_index
        self.uplinks.append(
            Uplink(
                device=self.profile.device,
                time_s=self.now_s,
                dev_addr=self.dev_addr,
                f_cnt=self.f_cnt,
                adr=True,
                dr=now.dr,
                sf=EU868.sf(now.dr),
                frequency_hz=self.random.choice(now.channels_hz or EU868.channels_hz),
                payload_bytes=10,
                receptions=(Reception(GATEWAY, rssi_dbm=snr_db - 117, snr_db=snr_db),),
            )
        )
        self.tell(ev.Wake())

    def rejoin(self):
        self.dev_addr, self.f_cnt, self.uplinks = f"{self.random.getrandbits(32):08x}", -1, []
        self.settings, self.staged, self.exchange = RadioSettings(0), None, None
        self.profile = replace(self.profile, settings=self.settings)
        self.send_uplink()

    def assign(self):
        choose, self.plan_id = self.random.choice, self.plan_id + 1
        pinned_hz = choose([None, EU868.channels_hz[:1]]) if self.driver is Driver.SERVICE else None
        wanted = RadioSettings(choose(range(6)), choose(range(4)), choose([1, 2]), pinned_hz)
        changed = choose([True, True, False])
        wanted = wanted if changed else self.settings
        goal = Goal(wanted, choose([fixed_ladder(EU868, wanted, 0), None]), choose([True, False]))
        self.profile = replace(self.profile, settings=self.settings)
        self.tell(ev.Assign(self.plan_id, goal, changed, "why", trial_frames=3))

    def restart(self):
        self.rollout = msgspec.json.decode(msgspec.json.encode(self.rollout), type=DeviceRollout)

    def grant_budget(self):
        if machine.wants_downlink(self.rollout):
            self.tell(ev.BudgetGranted())

    def change_conditions(self):
        choose = self.random.choice
        self.kind, self.snr_db = choose(DEVICE_KINDS), choose([-8.0, 4.0, 4.0])
        self.fault_chance, self.has_frame_log = choose([0, 0, 0.5]), choose([True, True, False])
        self.has_target &= choose([True, True, False])

    def walk(self):
        moves = {
            self.send_uplink: 12,
            self.grant_budget: 8,
            self.assign: 3,
            self.change_conditions: 2,
            self.restart: 1,
            self.rejoin: 0.3,
            lambda: self.send_uplink(lost=self.random.choice([1, 5, 70])): 2,
            lambda: self.tell(ev.Wake(silent=True, in_outage=self.random.random() < 0.3)): 2,
            lambda: self.tell(ev.Withdraw()): 1,
            lambda: self.tell(ev.RollBack(self.rollout.plan_id, "why")): 1,
            lambda: self.tell(ev.Release("why")): 0.5,
        }
        for move in self.random.choices(list(moves), list(moves.values()), k=MOVES):
            move()
            due = deadlines(self.rollout, self.profile, self.driver, self.now_s)
            assert not self.rollout.steered or due.due_s or due.wake_f_cnt is not None

    def carry_on(self, frames):
        """With a server that works. The device stays as deaf or as stubborn as it was."""
        self.fault_chance = 0.0
        for _ in range(frames):
            self.send_uplink()
            self.grant_budget()


@cache
def finished_walks(driver):
    """For each walk: the device's rollout after it, its requests meanwhile, and its world."""
    walks = []
    for seed in range(WALKS):
        world = World(driver, seed)
        world.walk()
        requests = world.requests
        world.carry_on(ADR_ACK_LIMIT)
        settled, requests = world.rollout, world.requests - requests
        world.tell(ev.Release("why"))
        world.carry_on(ADR_ACK_LIMIT // 2 * world.rollout.steered)
        walks.append((settled, requests, world))
    return walks


@pytest.mark.parametrize("driver", Driver)
def test_no_state_is_a_dead_end(driver):
    for seed, (settled, _, world) in enumerate(finished_walks(driver)):
        assert not settled.unfinished, (seed, settled)
        assert isinstance(settled.state, Following | UnderAdr) or settled.state.change.step, seed
        assert isinstance(world.rollout.state, UnderAdr), (seed, world.rollout)


@pytest.mark.parametrize("driver", Driver)
def test_requests_are_bounded_once_nobody_gives_orders(driver):
    """The change that is under way may finish, and the rule may answer one fade, twice."""
    assert max(requests for _, requests, _ in finished_walks(driver)) <= MOST_REQUESTS + 2


def test_the_diagram_in_the_manual_has_exactly_the_transitions_that_occur():
    manual = next((Path(__file__).parents[2] / "docs").rglob("rollout.md")).read_text()
    drawn = set(re.findall(r"^ +(\w+) --> (\w+)", manual, re.MULTILINE))
    walked = {edge for d in Driver for *_, world in finished_walks(d) for edge in world.edges}
    assert {(start, end) for start, end in walked if start != end} == drawn
