"""The measured gain, plans that are cancelled or hang, leaders that fail, and a lost database."""

import threading
from concurrent.futures import Future

import pytest
from sqlalchemy import text

from chirptune.radio.regions import US915
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState
from chirptune.rollout.waves import in_control_group
from chirptune.runtime import control_loop, periodic_task
from chirptune.runtime.solver import solving
from chirptune.runtime.steering import steering
from chirptune.store import commands
from chirptune.wiring import Service
from tests.support.checks import (
    STRONG_DBM,
    add_plain_device,
    assert_left_to_standard_adr,
    has_target,
)
from tests.support.loop import Loop
from tests.support.servers import wait_until
from tests.support.sites import Site, profile
from tests.support.worker import run_command


def test_the_measured_gain_holds_the_true_one_against_unchanged_devices_and_the_control_group(
    open_loop,
):
    loop = open_loop(control_share=0.3)
    devices = [add_plain_device(loop, period_s=600 + index, loss=0.2) for index in range(16)]
    control = [device for device in devices if in_control_group(device.dev_eui, 0.3)]
    loop.learn(60)
    for device in devices:
        loop.pin(device, dr=5, nb_trans=3)

    plan_id = loop.roll_out()
    loop.learn(48)

    plan = Site(loop.context).get(f"/plans/{plan_id}")
    # Standard ADR sends repeats too, so the truth is what the two groups lose from here on.
    before = [device.tally.lost for device in devices]
    loop.net.run_for(100 * loop.round_s)
    lost = {d: (d.tally.lost - was) / 100 for d, was in zip(devices, before, strict=True)}
    others = [device for device in devices if device not in control]
    truth = sum(map(lost.get, others)) / len(others) - sum(map(lost.get, control)) / len(control)
    assert truth < -0.03
    for gain in (plan["measured_gain"], plan["control_group_gain"]):
        assert gain["loss_change"]["low"] < truth < gain["loss_change"]["high"] < truth + 0.2
        assert gain["compared_with"] >= len(control)
    assert plan["measured_gain"]["forecast_loss_change"] < 0
    for device in control:
        assert_left_to_standard_adr(loop, device)


def test_a_cancelled_rollout_stops_where_it_is_and_can_still_be_rolled_back(standin_loop):
    loop, site = standin_loop, Site(standin_loop.context)
    devices = [add_plain_device(loop, period_s=600 + index) for index in range(5)]
    loop.learn()
    for device in devices:
        loop.pin(device, dr=4)
    plan_id = loop.plan()
    loop.run(4)

    site.call("POST", f"/plans/{plan_id}/cancel", expect=202)
    loop.learn(20)

    assert site.get(f"/plans/{plan_id}")["progress"]["counts"] == {"confirmed": 2, "cancelled": 3}
    assert sorted(device.settings.dr for device in devices) == [4, 4, 5, 5, 5]
    assert "nothing to cancel" in site.refusal("POST", f"/plans/{plan_id}/cancel", expect=409)
    loop.roll_back(plan_id)
    assert {device.settings.dr for device in devices} == {5}


@pytest.mark.parametrize("ending", ["cancelled", "failed"])
def test_a_solve_that_hangs_is_stopped_and_the_next_is_solved(open_loop, monkeypatch, ending):
    hung, solve = Future(), Loop._solve_now
    monkeypatch.setattr(
        Loop, "_solve_now", lambda self, id_: hung if id_ == 1 else solve(self, id_)
    )
    loop = open_loop(solve_deadline=2 * 600 + 1)
    site = Site(loop.context)
    for _ in range(2):
        site.call("POST", "/plans", expect=202)
    loop.run(2)
    assert [plan.state for plan in loop.plans()] == ["solving", "queued"]

    if ending == "cancelled":
        site.call("POST", "/plans/1/cancel", expect=202)
    loop.run(1 if ending == "cancelled" else 2)

    assert ([plan.state for plan in loop.plans()], hung.cancelled()) == ([ending, "ready"], True)


def test_a_former_leaders_writes_fail(open_loop, form, postgres, monkeypatch):
    loop = open_loop(form, database_url=postgres.create_database())
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=4)
    plan_id = loop.roll_out()
    successor = Service(loop.context, loop.service.routes, lambda _: Future())
    load_devices = steering.load_devices

    def lose_the_lead_after_loading(*arguments):
        loaded = load_devices(*arguments)
        monkeypatch.undo()
        loop.db(
            lambda connection: connection.execute(
                text("DELETE FROM facts WHERE name = 'lock leader'")
            )
        )
        loop.db(commands.roll_back_plan, plan_id, "a test asked")
        assert successor.run_round()
        return loaded

    monkeypatch.setattr(steering, "load_devices", lose_the_lead_after_loading)
    loop.run_until(lambda: steering.load_devices is load_devices)
    assert loop.status(device) == "rolling_back"

    successor.close()
    loop.wait_for(plan_id, PlanState.ROLLED_BACK)
    assert device.settings == RadioSettings(5)


@pytest.mark.parametrize("words", ["fails with ZeroDivisionError", "has been stuck"])
def test_a_failing_or_hung_loop_shows_in_readyz_and_a_metric_until_it_recovers(
    open_loop, mosquitto, monkeypatch, words
):
    service, mended = open_loop(mqtt_url=mosquitto.url).service, threading.Event()

    def healthy():
        labels = {"loop": "control loop"}
        return service.registry.get_sample_value("chirptune_loop_healthy", labels)

    fault = (lambda _: mended.wait(30)) if "stuck" in words else (lambda _: 1 / mended.is_set())
    monkeypatch.setattr(control_loop, "note_arrivals", fault)
    monkeypatch.setattr(periodic_task, "_HUNG_AFTER_WALL_S", 1.0)
    with service.running():
        wait_until(lambda: any(f"control loop {words}" in each for each in service.problems()))
        assert not healthy()
        mended.set()
        wait_until(lambda: healthy() and not service.problems())


def test_frequent_restarts_do_not_hide_a_silent_device(standin_loop):
    loop = standin_loop
    dead, *_ = (add_plain_device(loop, period_s=600 + index) for index in range(6))
    loop.learn()
    loop.roll_out()
    loop.run(2)

    dead.switched_off = True
    for _ in range(5):
        loop.restart()
        loop.run_round()
        loop.run(1)

    assert loop.status(dead) == "silent"


def test_one_region_that_cannot_be_planned_costs_no_other_its_plan(tmp_path, monkeypatch):
    site, make_plan = Site.on(f"sqlite:///{tmp_path}/site.db"), solving.make_plan
    in_us915 = {"region_hint": "us915_0", "channels_seen_hz": US915.channels_hz, "sf": 10}
    site.add(profile(1), profile(2, **in_us915))
    monkeypatch.setattr(
        solving,
        "make_plan",
        lambda r, policy: make_plan(r, policy) if r.region.name == "EU868" else 1 / 0,
    )

    plan_id = site.plan()

    rows = site.get(f"/plans/{plan_id}/assignments")["items"]
    assert [row["status"] for row in rows] == ["planned", "unchanged"]
    assert "US915 could not be planned" in site.get(f"/plans/{plan_id}")["warnings"][0]
    site.context.engine.dispose()


def test_release_finds_targets_in_chirpstack_when_the_database_is_lost(loop, tmp_path):
    device = loop.net.add_device(STRONG_DBM)
    loop.learn()
    loop.pin(device, dr=0)
    loop.roll_out()
    loop.stop()
    lost = {"database_url": f"sqlite:///{tmp_path}/new.db", "chirpstack_url": loop.net.api_url}

    blind = run_command("release", chirpstack_token=loop.net.tenant_token(), **lost)
    assert (blind.returncode, has_target(loop, device)) == (2, True)
    assert "CHIRPTUNE_TENANTS" in blind.stderr

    done = run_command("release", chirpstack_token=loop.net.api_token, **lost)
    assert (done.returncode, has_target(loop, device)) == (0, False), done.stderr
    assert "1 more had targets" in done.stdout
    loop.run(6)
    assert device.settings.dr == 5
