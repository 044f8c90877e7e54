"""Devices that refuse, devices that do not hear, and a server that shows no answers."""

from itertools import pairwise
from unittest.mock import patch

import pytest

from chirptune.chirpstack.v4.client import V4Client
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState
from tests.support.checks import STRONG_DBM, add_plain_device, refusals, requests_since


def test_a_refused_power_is_asked_for_once_and_the_rest_of_the_target_still_arrives(loop):
    device = add_plain_device(loop)
    device.quirks.refused_tx_power_indices = set(range(1, 8))
    loop.learn()
    loop.pin(device, dr=2, tx_power_index=3)

    plan_id = loop.roll_out()
    assert device.settings == RadioSettings(2, 0)
    assert loop.row(plan_id, device).status == "refused"

    device.rejoin()
    loop.learn(28)
    loop.pin(device, dr=2, tx_power_index=2)
    loop.roll_out()
    assert len(refusals(device)) == 1


def test_a_refused_dr_is_remembered_and_the_session_stays_open_to_requests(loop):
    device = add_plain_device(loop)
    device.quirks.refused_drs = {2}
    loop.learn()
    loop.pin(device, dr=2)

    plan_id = loop.roll_out()
    assert (loop.row(plan_id, device).status, device.settings) == ("refused", RadioSettings(5))
    assert "DR2" in loop.row(plan_id, device).note
    loop.roll_out()
    assert len(refusals(device)) == 1

    loop.pin(device, dr=5, nb_trans=2)
    loop.roll_out()
    assert device.settings.nb_trans == 2


def test_a_lost_request_is_sent_again(loop):
    device = add_plain_device(loop)
    loop.learn()
    device.deaf = True
    loop.pin(device, dr=3)
    plan_id = loop.plan()
    loop.run_until(lambda: device.link_adr)

    device.deaf = False
    loop.wait_for(plan_id, "applied")

    assert requests_since(device, 0) == [RadioSettings(3)] * 2
    assert loop.row(plan_id, device).status == "confirmed"


def test_a_device_that_stopped_before_its_request_holds_nobody_up_and_is_watched_on_return(loop):
    stopped, other = add_plain_device(loop), add_plain_device(loop, period_s=610)
    loop.learn()
    for device in (stopped, other):
        loop.pin(device, dr=3)
    stopped.loss = 1.0

    plan_id = loop.roll_out()
    assert [loop.row(plan_id, d).status for d in (stopped, other)] == ["silent", "confirmed"]

    stopped.loss = 0.0
    loop.run(4)
    assert (loop.row(plan_id, stopped).status, stopped.settings.dr) == ("confirmed", 3)


def test_a_deaf_device_gets_three_requests_for_a_target_however_many_plans_want_it(loop):
    device = add_plain_device(loop)
    loop.learn()
    device.deaf = True
    loop.pin(device, dr=3)

    plan_id = loop.roll_out()
    assert loop.row(plan_id, device).status == "unanswered"
    loop.roll_out()
    loop.run(12)

    assert requests_since(device, 0) == [RadioSettings(3)] * 3


def test_with_chirptune_stopped_a_deaf_device_gets_three_requests_then_one_in_64_frames(loop):
    device = add_plain_device(loop)
    loop.learn()
    device.deaf = True
    loop.pin(device, dr=3)
    loop.plan()
    loop.run_until(lambda: device.link_adr)

    loop.stop()
    loop.run(170)

    gaps = [b.f_cnt - a.f_cnt for a, b in pairwise(e for e in device.link_adr if e.request.dr == 3)]
    assert len(gaps) >= 2
    assert all(gap >= 64 for gap in gaps[2:])


def test_after_convergence_1000_noisy_uplinks_and_a_restart_cause_no_request_and_no_write(
    open_loop,
):
    loop = open_loop(rebalance_interval=0)
    devices = [loop.net.add_device(dbm, fading_db=2.0, seed=7) for dbm in (-95.0, -112.0, -123.0)]
    loop.learn(60)
    loop.roll_out()
    loop.learn(24)
    loop.roll_out()
    marks = [len(device.link_adr) for device in devices]
    writes = loop.net.api_calls["DeviceService.Update"]

    loop.restart(rebalance_interval=4 * 86_400, auto_apply=True)
    loop.round_s *= 5
    loop.learn(200)

    assert min(device.tally.messages for device in devices) > 1_000
    assert [len(device.link_adr) for device in devices] == marks
    assert loop.net.api_calls["DeviceService.Update"] == writes


def test_with_no_frame_log_a_dr_is_confirmed_by_uplinks_and_nothing_is_asked_twice(standin_loop):
    loop = standin_loop
    loop.net.standin.frame_log_length = 0
    obeying, refusing, quieter = (add_plain_device(loop) for _ in range(3))
    refusing.quirks.refused_drs = {3}
    loop.learn()
    loop.pin(obeying, dr=3)
    loop.pin(refusing, dr=3)
    loop.pin(quieter, dr=5, tx_power_index=1)

    plan_id = loop.roll_out()

    statuses = [loop.row(plan_id, device).status for device in (obeying, refusing, quieter)]
    assert statuses == ["confirmed", "unanswered", "unverified"]
    assert [len(device.link_adr) for device in (obeying, refusing, quieter)] == [1, 1, 1]
    assert loop.profile(quieter).settings.tx_power_index == 0


@pytest.mark.parametrize("depth", [10, 100])
def test_an_answer_that_one_read_of_the_frame_log_misses_is_found_by_the_next(standin_loop, depth):
    loop = standin_loop
    loop.net.standin.frame_log_length = depth
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=5, tx_power_index=1)
    plan_id = loop.plan()
    with patch.object(V4Client, "frame_log", return_value=iter(())) as empty:
        loop.run_until(lambda: empty.called and device.settings.tx_power_index == 1)

    loop.wait_for(plan_id, PlanState.APPLIED)

    assert loop.row(plan_id, device).status == "confirmed"
    assert loop.profile(device).settings == device.settings == RadioSettings(5, 1)


def test_settings_past_the_servers_limits_are_never_asked_for(loop):
    device = loop.net.add_device(STRONG_DBM)
    device.quirks.refused_tx_power_indices = {7}
    loop.learn()
    # Standard ADR's own request was refused, so the server now allows 6 at most.
    assert (len(refusals(device)), device.settings.tx_power_index) == (1, 6)
    loop.pin(device, dr=4, tx_power_index=7)

    plan_id = loop.roll_out()

    assert len(refusals(device)) == 1
    assert "the server sent nothing" in loop.row(plan_id, device).note
