"""Uplinks in, a plan, LinkADRReq out."""

import pytest

from chirptune.radio.regions import US915
from chirptune.rollout.status import PlanState
from chirptune.store import plans
from tests.support.checks import (
    STRONG_DBM,
    add_plain_device,
    assert_fleet_follows,
    assert_left_to_standard_adr,
    crowd_level_dbm,
)


def add_crowd(loop, count, policy="joint"):
    loop.round_s = 20
    for index in range(count):
        loop.net.add_device(crowd_level_dbm(index, policy), period_s=20 + index / 50, seed=index)


@pytest.mark.parametrize("policy", ["approx", "joint"])
def test_a_plan_reaches_every_device_and_shows_it_confirmed(open_loop, form, policy):
    loop = open_loop(form, downlink_duty_cycle=0.01)
    add_crowd(loop, 24, policy)
    loop.learn(36)
    before = [device.settings for device in loop.net.devices]

    plan_id = loop.roll_out(policy)

    assert_fleet_follows(loop, plan_id)
    assert sum(d.settings != was for d, was in zip(loop.net.devices, before, strict=True)) >= 6


def test_power_and_nb_trans_reach_a_us915_device(open_loop, form, database_url):
    loop = open_loop(form, US915, database_url)
    device = loop.net.add_device(STRONG_DBM)
    loop.learn()
    loop.pin(device, dr=1, tx_power_index=3, nb_trans=2)

    assert_fleet_follows(loop, loop.roll_out())
    assert (device.settings.dr, device.settings.tx_power_index, device.settings.nb_trans) == (
        1,
        3,
        2,
    )


def test_a_plan_for_no_devices_finishes_and_the_timer_makes_none(open_loop):
    loop = open_loop(rebalance_interval=600)

    loop.roll_out()
    loop.run(3)

    assert [plan.periodic for plan in loop.db(plans.list_plans, 9)[0]] == [False]


def test_a_dry_run_writes_nothing(standin_loop):
    loop = standin_loop
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=3)

    plan_id = loop.plan(apply=False)
    loop.run(5)

    assert (loop.state(plan_id), loop.row(plan_id, device).status) == ("ready", "planned")
    assert loop.net.api_calls["DeviceService.Update"] == 0


def test_the_power_that_standard_adr_chose_is_learned_from_the_frame_log(loop):
    device = loop.net.add_device(-106.0)
    loop.learn()

    assert device.settings.tx_power_index > 0
    profile = loop.profile(device)
    assert (profile.power_known, profile.settings) == (True, device.settings)
    assert profile.links[0].level_dbm == pytest.approx(-106.0, abs=1.0)


@pytest.mark.parametrize("frames_before", [0, 3])
def test_standard_adrs_last_request_does_not_leave_a_held_device_off_the_plan(loop, frames_before):
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=5)
    plan_id = loop.plan(apply=False)

    # One loud frame makes standard ADR lower the power, after the plan was made.
    device.links[loop.net.gateway.gateway_id] += 7
    loop.run(1)
    device.links[loop.net.gateway.gateway_id] -= 7
    loop.run(frames_before)
    assert device.settings.tx_power_index == 1
    loop.apply(plan_id)
    loop.wait_for(plan_id, "applied")
    loop.learn(84)  # An unchanged row sends nothing, so it is the plugin's first review that does.

    assert_fleet_follows(loop, plan_id)


def periodic_plans(loop):
    return [plan for plan in loop.plans() if plan.result]


def test_the_timer_applies_a_better_plan_with_no_call(open_loop, form):
    loop = open_loop(form, rebalance_interval=800, auto_apply=True, downlink_duty_cycle=0.01)
    add_crowd(loop, 24)
    loop.learn(36)

    first = loop.run_until(lambda: periodic_plans(loop))[0]
    loop.wait_for(first.id, PlanState.APPLIED)

    assert first.result.regions[0]["validation"]["better"]
    assert_fleet_follows(loop, first.id)


def test_the_timer_only_plans_while_auto_apply_is_off(open_loop):
    loop = open_loop(rebalance_interval=800)
    add_crowd(loop, 24)
    loop.learn(48)

    assert [plan.state for plan in periodic_plans(loop)] == ["ready"]
    assert periodic_plans(loop)[0].result.regions[0]["changed"] > 0
    assert loop.net.api_calls["DeviceService.Update"] == 0


def test_the_timers_energy_budget_does_not_compound_from_plan_to_plan(open_loop):
    loop = open_loop(energy_budget=2.2)
    device = add_plain_device(loop, loss=0.3, seed=3)
    loop.learn(60)
    loop.override(device, max_dr=5, min_dr=5)
    at_first = loop.stored_plan(loop.roll_out(energy_budget=2.2)).result.regions[0]
    assert at_first["after"]["energy_j_per_day"] > 1.5 * at_first["before"]["energy_j_per_day"]

    loop.restart(rebalance_interval=40 * 600)
    loop.learn(44)

    [later] = [plan.result.regions[0] for plan in periodic_plans(loop) if plan.periodic]
    budgets_j = [plan["details"]["energy_budget_j_per_day"] for plan in (at_first, later)]
    # Counted from the first plan's spending, the second budget would be over 1.5 times as large.
    assert budgets_j[1] == pytest.approx(budgets_j[0], rel=0.15)


def test_the_timer_never_applies_a_plan_that_validates_no_better(open_loop):
    loop = open_loop(rebalance_interval=24 * 600, auto_apply=True)
    device = loop.net.add_device(STRONG_DBM)
    loop.learn(20)
    loop.pin(device, dr=0)
    loop.learn(12)

    [plan] = periodic_plans(loop)
    assert (plan.state, plan.note) == ("ready", "not applied: it is no better in simulation")
    assert_left_to_standard_adr(loop, device)
