"""Waves, the downlink budget, and the ways back."""

import pytest

from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState
from chirptune.store import commands, plans
from tests.support.checks import (
    STRONG_DBM,
    add_plain_device,
    assert_fleet_follows,
    assert_left_to_standard_adr,
    has_target,
    requests_since,
)


def pinned_fleet(loop, count, dr=4, **fields):
    devices = [add_plain_device(loop, period_s=600 + index, **fields) for index in range(count)]
    loop.learn()
    for device in devices:
        loop.pin(device, dr)
    return devices


def test_a_small_wave_goes_first_and_is_watched_before_the_next(loop):
    devices = pinned_fleet(loop, 12)

    assert_fleet_follows(loop, loop.roll_out())

    times_s = sorted(e.time_s for device in devices for e in device.link_adr if e.request.dr == 4)
    assert times_s[2] - times_s[1] > 11 * 600


def test_a_wave_that_delivers_worse_than_predicted_is_rolled_back(loop):
    devices = pinned_fleet(loop, 20)
    plan_id = loop.plan()

    def lose_two_frames_in_three_on_dr4():
        for device in devices:
            device.loss = float(device.settings.dr == 4 and device.f_cnt % 3 > 0)
        return loop.state(plan_id) is PlanState.ROLLED_BACK

    loop.run_until(lose_two_frames_in_three_on_dr4)

    assert "was predicted" in loop.stored_plan(plan_id).note
    assert [device.settings for device in devices] == [RadioSettings(5)] * 20
    assert sum(RadioSettings(4) in requests_since(device, 0) for device in devices) == 2
    assert not any(has_target(loop, device) for device in devices)


def test_a_slow_service_still_sees_a_wave_fall_silent(standin_loop):
    loop = standin_loop
    devices = pinned_fleet(loop, 20)
    plan_id = loop.plan()
    loop.run_until(lambda: sum(device.settings.dr == 4 for device in devices) == 2)
    for device in devices:
        device.loss = float(device.settings.dr == 4)

    loop.round_s *= 3
    loop.wait_for(plan_id, PlanState.PAUSED, rounds=3)


def test_a_rollback_restores_the_plan_before_and_a_second_is_refused(loop):
    device = loop.net.add_device(STRONG_DBM)
    loop.learn()
    loop.pin(device, dr=3, tx_power_index=2, nb_trans=2)
    first = loop.roll_out()
    loop.pin(device, dr=1)
    second = loop.roll_out()

    loop.roll_back(second)
    loop.run(8)

    assert device.settings == RadioSettings(3, 2, 2)
    assert loop.row(second, device).status == "rolled_back"
    with pytest.raises(plans.PlanConflictError, match="superseded"):
        loop.db(commands.roll_back_plan, first, "too far back")


@pytest.mark.parametrize("rounds_before", range(1, 5))
def test_a_rollback_at_any_moment_ends_at_the_earlier_settings(standin_loop, rounds_before):
    loop = standin_loop
    devices = pinned_fleet(loop, 3)
    plan_id = loop.plan()
    loop.run(rounds_before)
    loop.net.run_for(600)  # A request may have been obeyed that the service has yet to hear of.

    loop.roll_back(plan_id)
    loop.run(3)

    for device in devices:
        assert device.settings == RadioSettings(5), loop.story()
        assert_left_to_standard_adr(loop, device)


def test_a_rollback_ends_although_later_waves_only_had_devices_to_hold(standin_loop):
    loop = standin_loop
    changed = add_plain_device(loop)
    others = [loop.net.add_device(STRONG_DBM, period_s=601 + index) for index in range(3)]
    loop.learn()
    for device in others:
        loop.pin(device, dr=5, tx_power_index=7)
    loop.pin(changed, dr=4)
    plan_id = loop.plan()
    loop.run_until(lambda: changed.settings.dr == 4)

    loop.roll_back(plan_id)

    assert changed.settings == RadioSettings(5)
    assert [loop.row(plan_id, device).status for device in others] == ["unchanged"] * 3


def test_one_command_hands_every_device_back_to_standard_adr(loop):
    devices = [loop.net.add_device(STRONG_DBM, period_s=600 + index) for index in range(3)]
    loop.learn()
    for device in devices:
        loop.pin(device, dr=2)
    plan_id = loop.roll_out()

    loop.db(commands.release_fleet, loop.context.clock.now_s())
    loop.run(8)

    assert loop.state(plan_id) is PlanState.SUPERSEDED
    for device in devices:
        assert device.settings == RadioSettings(5, 7)
        assert_left_to_standard_adr(loop, device)


def test_a_rollout_survives_a_restart_after_every_round(open_loop, form, database_url):
    loop = open_loop(form, database_url=database_url)
    devices = pinned_fleet(loop, 3)
    plan_id = loop.plan()

    loop.run_until(lambda: loop.restart() or loop.state(plan_id) is PlanState.APPLIED)

    assert_fleet_follows(loop, plan_id)
    assert [len(device.link_adr) for device in devices] == [1, 1, 1]


def test_the_record_says_what_changed_a_device_when_and_why(standin_loop):
    loop = standin_loop
    [device] = pinned_fleet(loop, 1)
    plan_id = loop.roll_out()

    planned, requested, accepted = loop.record(device)

    assert [c.what for c in (planned, requested, accepted)] == ["planned", "requested", "accepted"]
    assert (planned.plan_id, planned.settings) == (plan_id, RadioSettings(4))
    assert "pinned to DR4" in planned.why
    assert requested.time_s <= device.link_adr[0].time_s <= accepted.time_s


def test_requests_and_retries_stay_within_a_gateways_budget(open_loop):
    # An SF12 LinkADRReq lasts 1.155 s, so 0.1% of an hour holds three, and two without the reserve.
    loop = open_loop(downlink_duty_cycle=0.001)
    devices = [loop.net.add_device(-128.0, period_s=600 + 7 * i, join_dr=0) for i in range(8)]
    loop.learn()
    for device in devices:
        loop.pin(device, dr=1)
    devices[3].deaf = True

    loop.roll_out()

    sent_s = sorted(exchange.time_s for device in devices for exchange in device.link_adr)
    assert len(sent_s) == 7 + 3
    assert all(fourth - first >= 3600 for first, fourth in zip(sent_s, sent_s[3:], strict=False))
