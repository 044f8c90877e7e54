"""A link that fades, a device that falls silent, and losses that are not the link's fault."""

import pytest

from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState
from tests.support.checks import STRONG_DBM, add_plain_device, requests_since


def steered_device(loop, level_dbm, dr, tx_power_index):
    device = loop.net.add_device(level_dbm, fading_db=2.0, seed=1)
    loop.learn()
    loop.pin(device, dr, tx_power_index)
    loop.roll_out()
    assert device.settings == RadioSettings(dr, tx_power_index)
    return device


@pytest.mark.parametrize("service", ["running", "stopped"])
def test_a_fading_device_gets_full_power_and_a_slower_dr(loop, service):
    device = steered_device(loop, -108.0, dr=5, tx_power_index=1)
    if service == "stopped":
        loop.stop()

    device.links[loop.net.gateway.gateway_id] = -125.0
    loop.run(60)

    assert device.settings.tx_power_index == 0
    assert device.settings.dr <= 3


def test_a_rescue_outlasts_downlinks_that_are_lost_early_in_the_fade(loop):
    device = steered_device(loop, -108.0, dr=5, tx_power_index=1)
    loop.stop()
    # The plan's retries are over by then, and the first review is far off.
    loop.net.run_uplinks(device, 20)
    device.links[loop.net.gateway.gateway_id], device.fading_db = -122.0, 0.0
    mark = len(device.link_adr)

    for heard in range(9):
        device.lose_next, device.deaf = 2, heard < 5
        loop.net.run_uplinks(device, 3)

    assert device.settings.dr < 5
    assert len(requests_since(device, mark)) == 3


def test_a_rescue_that_gets_no_answer_is_not_tried_for_ever(standin_loop):
    loop = standin_loop
    add_plain_device(loop, period_s=200)  # It keeps the feed from falling silent.
    device = steered_device(loop, -108.0, dr=5, tx_power_index=1)
    loop.learn(20)
    device.links[loop.net.gateway.gateway_id], device.fading_db = -122.0, 0.0
    device.deaf, mark = True, len(device.link_adr)

    for _ in range(21):
        device.lose_next = 2
        loop.run(3)

    assert len(requests_since(device, mark)) == 3


def test_the_same_loss_on_a_strong_link_does_not_slow_the_device(loop):
    device = steered_device(loop, STRONG_DBM, dr=5, tx_power_index=1)
    mark = len(device.link_adr)

    device.loss = 0.5
    loop.run(60)

    assert requests_since(device, mark) == []


def strand_the_first_of(loop, count):
    devices = [add_plain_device(loop, period_s=600 + index) for index in range(count)]
    loop.learn()
    for device in devices:
        loop.pin(device, dr=4, tx_power_index=1)
    plan_id = loop.plan()
    stranded = loop.run_until(lambda: [d for d in devices if d.settings.dr == 4])[0]
    stranded.loss = 1.0
    return plan_id, stranded, [device for device in devices if device is not stranded]


def test_silence_after_a_change_pauses_the_rollout_and_stages_the_last_good_settings(loop, caplog):
    plan_id, stranded, others = strand_the_first_of(loop, 4)

    loop.wait_for(plan_id, PlanState.PAUSED, rounds=7)
    loop.run(8)
    assert loop.row(plan_id, stranded).status == "silent"
    assert f"{stranded.dev_eui} is silent" in caplog.text
    assert sorted(device.settings.dr for device in others) == [4, 5, 5]

    loop.stop()
    stranded.loss = 0.0
    loop.run(3)
    assert stranded.settings == RadioSettings(5)

    loop.start()
    loop.run_until(lambda: loop.row(plan_id, stranded).status in ("rescued", "rolled_back"))
    assert "silent" in loop.row(loop.plan(apply=False), stranded).assignment.reason


def test_a_stranded_device_that_rejoins_is_not_given_the_same_change_again(standin_loop):
    loop = standin_loop
    plan_id, stranded, _ = strand_the_first_of(loop, 4)
    loop.wait_for(plan_id, PlanState.PAUSED)

    stranded.loss = 0.0
    stranded.rejoin()
    loop.run(4)
    assert loop.state(plan_id) is PlanState.PAUSED
    loop.round_s *= 6
    loop.wait_for(plan_id, PlanState.APPLIED)
    loop.roll_out()

    assert stranded.settings == RadioSettings(5)


def test_an_operator_can_go_on_without_a_silent_device(standin_loop):
    loop = standin_loop
    plan_id, stranded, others = strand_the_first_of(loop, 4)
    loop.wait_for(plan_id, PlanState.PAUSED)

    loop.apply(plan_id)
    loop.wait_for(plan_id, PlanState.APPLIED)

    assert [device.settings for device in others] == [RadioSettings(4, 1)] * 3
    assert loop.row(plan_id, stranded).status == "silent"


def test_a_silent_return_to_full_power_is_noticed_and_the_power_set_again(loop):
    device = steered_device(loop, STRONG_DBM, dr=5, tx_power_index=3)
    loop.learn(12)

    device.mac.tx_power_index = 0
    loop.learn(24)
    assert not loop.profile(device).power_known
    assert loop.profile(device).links[0].level_dbm == pytest.approx(STRONG_DBM, abs=2)

    loop.roll_out()
    assert device.settings == RadioSettings(5, 3)
    assert loop.profile(device).power_known


def test_heavy_loss_on_a_strong_link_in_an_idle_network_is_a_suspected_channel_mismatch(
    standin_loop,
):
    loop = standin_loop
    device = loop.net.add_device(STRONG_DBM)
    loop.learn(8)
    loop.net.gateway.channels_hz = {868_100_000}
    loop.learn(240)

    plan_id = loop.plan(apply=False)

    row = loop.row(plan_id, device).assignment
    assert "channel mismatch" in row.reason
    assert row.settings.dr >= row.current.dr
    assert any("channel" in w for w in loop.stored_plan(plan_id).result.regions[0]["warnings"])
