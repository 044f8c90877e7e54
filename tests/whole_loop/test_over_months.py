"""What a rollout meets when it is left alone: on two gateways, with mixed and daily periods."""

import json
from collections import Counter
from datetime import datetime, timedelta

import grpc
import pytest

from chirptune.clock import Clock
from chirptune.radio.settings import RadioSettings
from chirptune.rollout import machine
from chirptune.rollout.status import PlanState
from chirptune.rollout.waves import wave_numbers
from chirptune.store import commands, flags
from chirptune.store.delivery import delivery_over_time
from chirptune_sim.testbed.standin_v4.api import devices as device_calls
from chirptune_sim.testbed.standin_v4.api.access import ApiError
from tests.support.checks import PLAIN_DBM, assert_left_to_standard_adr, has_target
from tests.support.loop import DAY_S, HOUR_S, Loop
from tests.support.sites import Site

pytestmark = pytest.mark.slow

QUICK_S = 4 * HOUR_S
MIXED_PERIODS_S = [QUICK_S] * 10 + [DAY_S / 2] * 2 + [DAY_S] * 2
TAKEN_BACK = {PlanState.ROLLING_BACK, PlanState.ROLLED_BACK}


def add_devices(loop, periods_s, **fields):
    """They take turns between two gateways."""
    if len(loop.net.fleet.gateways) == 1:
        loop.net.add_gateway()
    gateway_ids, loop.round_s = list(loop.net.fleet.gateways), QUICK_S
    return [
        loop.net.add_device(
            links={gateway_ids[index % 2]: PLAIN_DBM},
            period_s=period_s + 30 * index,
            join_dr=5,
            **fields,
        )
        for index, period_s in enumerate(periods_s)
    ]


def pin_fleet(loop, periods_s=MIXED_PERIODS_S):
    """The whole fleet is learned, and the next plan moves it from DR5 to DR4."""
    add_devices(loop, periods_s)
    loop.run_days(7)
    for device in loop.net.devices:
        loop.pin(device, dr=4)
    return loop.net.devices


def changed(devices):
    return [device for device in devices if device.settings.dr == 4]


def run_to_the_end(loop, plan_id, each_round=lambda: None):
    """The states that the plan went through."""
    states = set()

    def has_ended():
        each_round()
        states.add(loop.state(plan_id))
        return states & {PlanState.APPLIED, PlanState.ROLLED_BACK}

    loop.run_until(has_ended)
    return states


def test_devices_that_go_dark_after_eight_frames_are_named_and_stop_the_plan(loop):
    devices, changed_f_cnts = pin_fleet(loop), {}
    plan_id = loop.plan()

    def fail_after_eight_frames():
        for device in changed(devices):
            device.loss = float(device.f_cnt - changed_f_cnts.setdefault(device, device.f_cnt) >= 8)

    assert PlanState.ROLLED_BACK in run_to_the_end(loop, plan_id, fail_after_eight_frames)
    dark = [device for device in devices if device.loss]
    assert len(dark) == 2
    assert [loop.status(device) for device in dark] == ["silent"] * 2

    for device in dark:
        device.loss = 0.0
    loop.run_until(lambda: not loop.steered())
    assert {device.settings for device in devices} == {RadioSettings(5)}


def test_a_device_is_watched_for_as_long_as_it_is_steered(loop):
    device, *_ = pin_fleet(loop, [QUICK_S, QUICK_S, DAY_S / 2])
    plan_id = loop.roll_out()
    loop.run_days(6)

    device.loss = 1.0
    loop.run(6)
    assert loop.steered() == {"silent": 1, "confirmed": 2}

    device.loss = 0.0
    loop.run(2)
    assert (loop.steered(), loop.state(plan_id)) == ({"confirmed": 3}, "applied")
    assert device.settings.dr == 4


def test_outages_that_keep_coming_do_not_hide_a_dead_daily_sender(loop):
    *_, dead = pin_fleet(loop, [QUICK_S] * 6 + [DAY_S] * 2)
    loop.roll_out()
    dead.switched_off = True

    for _ in range(3):
        loop.feed_is_up = False
        loop.run(4)
        loop.feed_is_up = True
        loop.run(10)
    assert (loop.status(dead), loop.steered()["silent"]) == ("silent", 1)

    dead.switched_off = False
    loop.run_until(lambda: "silent" not in loop.steered())


def test_a_slow_model_that_fails_on_any_change_loses_only_its_first_wave(loop):
    fragile = add_devices(loop, [DAY_S] * 8, model="fragile")
    devices = pin_fleet(loop, [QUICK_S] * 4 + [DAY_S] * 2)
    plan_id = loop.plan()

    def fail_on_any_change():
        for device in fragile:
            device.switched_off |= device.settings.dr == 4

    assert PlanState.ROLLED_BACK in run_to_the_end(loop, plan_id, fail_on_any_change)
    assert sum(device.switched_off for device in fragile) == 2
    assert {d.settings for d in devices if not d.switched_off} == {RadioSettings(5)}


def test_a_pause_withdraws_what_is_staged(loop):
    late = add_devices(loop, [DAY_S], model="late")[0]
    devices = pin_fleet(loop, [QUICK_S] * 6)
    late.lose_next = 1
    plan_id = loop.plan()
    dead = loop.run_until(lambda: changed(devices))[0]
    dead.loss = 1.0
    assert has_target(loop, late)

    loop.wait_for(plan_id, PlanState.PAUSED)
    loop.run(5)
    assert (loop.row(plan_id, late).status, late.link_adr) == ("pending", [])
    assert_left_to_standard_adr(loop, late)

    loop.run_until(lambda: changed([late]))


def test_dead_batteries_stop_neither_the_plan_nor_the_timer_and_their_alerts_end(loop):
    devices = pin_fleet(loop)
    plan_id = loop.plan()
    deleted = loop.run_until(lambda: changed(devices[:10]))[0]
    deleted.switched_off = True
    assert not run_to_the_end(loop, plan_id) & TAKEN_BACK
    assert loop.status(deleted) == "silent"

    loop.restart(rebalance_interval=5 * DAY_S)
    aged, forgotten = [device for device in devices if device is not deleted][:2]
    aged.switched_off = forgotten.switched_off = True
    loop.net.delete(deleted)
    loop.run_days(2, 2)
    assert (loop.steered()["silent"], loop.status(deleted)) == (2, "skipped")

    site = Site(loop.context)
    site.call("DELETE", f"/devices/{forgotten.dev_eui}", expect=202)
    loop.run(1)
    assert (loop.steered()["silent"], has_target(loop, forgotten)) == (1, False)

    loop.restart(forget_after_days=6)
    loop.run_days(7)
    assert (loop.steered(), has_target(loop, aged)) == ({"confirmed": 11}, False)
    assert site.get("/devices")["total"] == 11
    assert sum(plan.periodic for plan in loop.plans()) == 1


def test_a_release_does_not_wait_for_a_dead_device(loop):
    devices = pin_fleet(loop, [QUICK_S] * 3 + [DAY_S])
    plan_id = loop.plan()
    loop.run_until(lambda: changed(devices[:3]))[0].switched_off = True
    loop.wait_for(plan_id, PlanState.PAUSED)

    loop.db(commands.release_fleet, loop.context.clock.now_s())
    loop.run_round()

    assert not loop.steered()
    assert not any(has_target(loop, device) for device in devices)


@pytest.mark.parametrize("trouble", ["a device is covered", "a gateway is down", "the feed stops"])
def test_trouble_that_is_not_the_plans_does_not_roll_it_back(loop, trouble):
    devices = pin_fleet(loop)
    plan_id = loop.plan()
    loop.run_until(lambda: len(changed(devices)) >= 12)
    loop.run(1)

    devices[0].lose_next = 8 * (trouble == "a device is covered")
    loop.net.gateway.switched_off = trouble == "a gateway is down"
    loop.feed_is_up = trouble != "the feed stops"
    loop.run(7)
    assert loop.db(flags.is_raised, flags.Flag.FEED_SILENT) == (not loop.feed_is_up)
    loop.net.gateway.switched_off, loop.feed_is_up = False, True

    assert not run_to_the_end(loop, plan_id) & TAKEN_BACK
    loop.run_days(3)
    spared = devices[1:] if trouble == "a device is covered" else devices
    assert {(loop.status(d), d.settings.dr) for d in spared} == {("confirmed", 4)}, loop.story()
    assert loop.state(plan_id) is PlanState.APPLIED


def test_one_devices_failing_calls_cost_only_that_device(open_loop, monkeypatch):
    broken, get = set(), device_calls.CALLS["DeviceService.Get"]

    def get_unless_broken(caller, request):
        if request.dev_eui in broken:
            raise ApiError(grpc.StatusCode.INTERNAL, "failed to decode Protobuf message")
        return get(caller, request)

    monkeypatch.setitem(device_calls.CALLS, "DeviceService.Get", get_unless_broken)
    loop = open_loop()
    first, second, *others = pin_fleet(loop, [QUICK_S] * 5 + [DAY_S / 2])
    broken.add(first.dev_eui)
    plan_id = loop.roll_out()
    assert changed(loop.net.devices) == [second, *others]
    assert "Protobuf" in loop.row(plan_id, first).note

    broken.add(second.dev_eui)
    loop.roll_back(plan_id)
    assert (changed(loop.net.devices), loop.service.control_problems()) == ([second], [])
    assert loop.service.registry.get_sample_value("chirptune_device_faults_total") > 0

    broken.clear()
    loop.run_until(lambda: not loop.steered())
    assert changed(loop.net.devices) == []


def test_an_odd_uplink_or_an_exception_costs_only_that_device(standin_loop, monkeypatch):
    loop, step = standin_loop, machine.step
    odd, cursed, *others = pin_fleet(loop, [QUICK_S] * 5 + [DAY_S / 2])
    fsk = {"dr": 7, "txInfo": {"frequency": 868_800_000, "modulation": {"fsk": {}}}}

    def every_third_as_fsk(topic, payload):
        event = json.loads(payload)
        is_odd = odd.dev_eui in topic and event.get("fCnt", 1) % 3 == 0
        loop.events.append((topic, json.dumps(event | fsk if is_odd else event).encode()))

    def step_unless_cursed(device, event, situation):
        assert device.dev_eui != cursed.dev_eui
        return step(device, event, situation)

    plan_id = loop.plan()
    loop.net.on_event = every_third_as_fsk
    monkeypatch.setattr(machine, "step", step_unless_cursed)
    loop.run_until(lambda: changed(others) == others)

    monkeypatch.undo()
    loop.wait_for(plan_id, PlanState.APPLIED)
    assert changed([odd, cursed]) == [odd, cursed]


def lossy_fleet_on_a_timer(open_loop):
    """The timer's plans give them repeats."""
    loop = open_loop(energy_budget=3.0, auto_apply=True)
    devices = add_devices(loop, [QUICK_S] * 5 + [DAY_S], loss=0.2, fading_db=1.0)
    for device in devices:
        loop.override(device, min_dr=5)
    loop.run_days(10)
    loop.restart(rebalance_interval=DAY_S)
    [plan] = loop.run_until(lambda: [p for p in loop.plans() if p.started_s], rounds=8)
    return loop, plan.id


def test_an_operators_rollback_suspends_auto_apply_until_they_apply_a_plan(open_loop):
    loop, plan_id = lossy_fleet_on_a_timer(open_loop)
    loop.run(3)

    loop.roll_back(plan_id)
    loop.run_days(2)

    later, site = loop.plans()[-1], Site(loop.context)
    assert (later.state, loop.steered()) == ("ready", {})
    assert "AUTO_APPLY waits until one applies" in later.note
    overview = site.get("/overview")
    assert (overview["auto_apply"], overview["plan_age_s"]) == ("suspended", None)
    assert overview["waiting_gain"]["loss_change"] < -0.05

    loop.apply(later.id)
    overview = site.get("/overview")
    assert (overview["auto_apply"], overview["waiting_gain"]) == ("on", None)
    assert overview["plan_age_s"] == loop.context.clock.now_s() - later.created_s


def test_an_automatic_rollback_backs_the_timer_off(open_loop):
    loop, plan_id = lossy_fleet_on_a_timer(open_loop)
    devices = loop.net.devices[:5]

    def die_on_any_change():
        for device in devices:
            device.switched_off |= loop.rollout(device) is not None and bool(
                loop.rollout(device).trial.frames_received
            )

    assert PlanState.ROLLED_BACK in run_to_the_end(loop, plan_id, die_on_any_change)
    rolled_back_s = loop.db(flags.load_auto_apply).rolled_back_s

    [again] = loop.run_until(lambda: [p for p in loop.plans() if p.started_s and p.id > plan_id])
    assert again.started_s - rolled_back_s >= 2 * DAY_S
    assert "rolled back lately" in loop.stored_plan(plan_id + 1).note


def test_the_budget_holds_on_the_air_for_daily_meters_that_report_in_one_hour(open_loop, form):
    # An SF12 LinkADRReq lasts 1.155 s, so 0.1% of an hour holds three.
    loop = open_loop(form, downlink_duty_cycle=0.001)
    loop.round_s = DAY_S / 3
    meters = [
        loop.net.add_device(-128.0, period_s=DAY_S, report_at_s=7_200 + 200 * index, join_dr=0)
        for index in range(10)
    ]
    loop.run_days(12)
    for meter in meters:
        loop.pin(meter, dr=1)

    loop.roll_out()

    hours = Counter(e.time_s // HOUR_S for meter in meters for e in meter.link_adr)
    assert (hours.total(), {hour % 24 for hour in hours}) == (10, {2})
    assert max(hours.values()) <= 3


def test_daily_senders_are_rolled_out_in_about_a_month_at_any_size(standin_loop):
    loop = standin_loop
    devices = pin_fleet(loop, [DAY_S] * 12)
    loop.round_s = DAY_S / 3

    plan = loop.stored_plan(loop.roll_out())

    second_wave_s = sorted(device.link_adr[0].time_s for device in devices)[2]
    first_s, later_s = second_wave_s - plan.started_s, plan.finished_s - second_wave_s
    for fleet_size in (10_000, 100_000):
        assert first_s + later_s * max(wave_numbers(fleet_size)) < 35 * DAY_S


def test_a_clock_that_was_briefly_30_days_ahead_costs_nothing(open_network, tmp_path, monkeypatch):
    net, ahead_s = open_network(), 0.0
    clock = Clock(1.0, lambda: net.wall_time() + ahead_s)
    monkeypatch.setattr(type(net), "clock", clock)
    loop = Loop(net, f"sqlite:///{tmp_path}/chirptune.db", forget_after_days=20)

    def stamp(topic, payload):
        event = json.loads(payload)
        event["time"] = str(datetime.fromisoformat(event["time"]) + timedelta(seconds=ahead_s))
        for rx_info in event.get("rxInfo", ()):
            rx_info["nsTime"] = event["time"]
        loop.service.ingest.ingest([(topic, json.dumps(event).encode())])

    net.on_event = stamp
    devices = pin_fleet(loop)
    plan_id = loop.plan()
    loop.run(8)
    history = loop.db(delivery_over_time, 0.0)[:-2]

    ahead_s = 30 * DAY_S
    loop.run(2)
    ahead_s = 0.0

    assert not run_to_the_end(loop, plan_id) & TAKEN_BACK
    assert {(loop.status(d), d.settings.dr) for d in devices} == {("confirmed", 4)}, loop.story()
    assert loop.db(delivery_over_time, 0.0)[: len(history)] == history
    assert all(loop.profile(d).frames == d.tally.delivered for d in devices)
    loop.restart(rebalance_interval=DAY_S)
    devices[0].loss = 1.0
    loop.run(7)
    assert (loop.plans()[-1].periodic, loop.status(devices[0])) == (True, "silent")
    loop.stop()
