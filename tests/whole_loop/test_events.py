"""Rejoins, repeats, odd events and a feed that stops."""

import json

import pytest

from chirptune.radio.settings import RadioSettings
from chirptune.store import flags, plans
from tests.support.checks import (
    add_plain_device,
    assert_fleet_follows,
    assert_left_to_standard_adr,
    requests_since,
)


@pytest.mark.parametrize("service", ["running", "stopped"])
def test_a_rejoin_voids_the_target_and_counts_no_loss(loop, service):
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=4, tx_power_index=1)
    plan_id = loop.roll_out()
    mark = len(device.link_adr)
    if service == "stopped":
        loop.stop()

    device.rejoin()
    loop.run(8)
    assert requests_since(device, mark) == []

    loop.restart()
    loop.run(2)
    assert loop.row(plan_id, device).status == "void"
    assert loop.profile(device).missed_frames == 0
    assert loop.profile(device).settings == RadioSettings(5)
    assert_left_to_standard_adr(loop, device)


def test_a_plan_made_before_a_rejoin_does_not_turn_the_new_session_down(standin_loop):
    loop = standin_loop
    device = add_plain_device(loop)
    loop.learn()
    loop.override(device, max_dr=4, min_dr=4)
    loop.roll_out()
    loop.override(device)
    plan_id = loop.plan("min-airtime", apply=False)
    assert loop.row(plan_id, device).assignment.settings.dr == 5

    device.join_dr = 4
    device.rejoin()
    loop.run(3)
    loop.apply(plan_id)
    loop.wait_for(plan_id, "applied")

    assert (loop.row(plan_id, device).status, device.settings.dr) == ("skipped", 4)


def test_a_rollout_crosses_frame_counter_65536(loop):
    device = add_plain_device(loop)
    loop.run(2)
    device.f_cnt = 65_510
    loop.learn(20)
    loop.pin(device, dr=5, tx_power_index=1)
    loop.run_until(lambda: device.f_cnt >= 65_534)

    plan_id = loop.roll_out()

    assert device.link_adr[-1].f_cnt in range(65_534, 65_537)
    assert_fleet_follows(loop, plan_id)


def test_three_copies_are_one_delivery_and_three_transmissions_of_load(loop):
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=5, nb_trans=3)
    before = loop.stored_plan(loop.roll_out()).result.regions[0]["before"]
    loop.learn(12)

    after = loop.stored_plan(loop.plan(apply=False)).result.regions[0]["before"]

    profile = loop.profile(device)
    assert (profile.frames, profile.missed_frames) == (device.tally.delivered, 0)
    assert after["messages_per_day"] == pytest.approx(before["messages_per_day"], rel=0.05)
    assert after["energy_j_per_day"] == pytest.approx(3 * before["energy_j_per_day"], rel=0.05)


def without_zeros(value):
    if isinstance(value, list):
        return [without_zeros(item) for item in value]
    if isinstance(value, dict):
        return {key: without_zeros(item) for key, item in value.items() if item != 0}
    return value


def sparse(event):
    return [without_zeros(event) | {"object": None, "fromTheFuture": {"x": 1}}]


def twice_and_with_a_wrong_gateway_clock(event):
    rx_info = [rx | {"gwTime": "2009-01-01T00:00:00Z"} for rx in event.get("rxInfo", [])]
    return [event | {"time": "2009-01-01T00:00:00Z", "rxInfo": rx_info * 2}] * 2


@pytest.mark.parametrize("distort", [sparse, twice_and_with_a_wrong_gateway_clock])
def test_odd_events_give_the_same_profile_and_the_same_rollout(standin_loop, distort):
    loop = standin_loop
    clean, odd = (loop.net.add_device(-126.0, join_dr=0) for _ in range(2))

    def on_event(topic, payload):
        event = json.loads(payload)
        events = distort(event) if odd.dev_eui in topic and topic.endswith("/up") else [event]
        loop.events += [(topic, json.dumps(event).encode()) for event in events]

    loop.net.on_event = on_event
    loop.learn()
    for device in (clean, odd):
        loop.pin(device, dr=1)

    assert_fleet_follows(loop, loop.roll_out())
    profile = loop.profile(odd)
    assert (profile.frames, profile.missed_frames) == (odd.tally.delivered, 0)
    assert profile.period_s == pytest.approx(600, rel=0.02)
    [link], [clean_link] = profile.links, loop.profile(clean).links
    assert (link.samples, link.level_dbm) == (profile.frames, pytest.approx(clean_link.level_dbm))


def test_a_silent_feed_freezes_planning_and_is_no_radio_loss(open_loop):
    loop = open_loop(rebalance_interval=36 * 600, auto_apply=True)
    devices = [add_plain_device(loop, period_s=600 + index) for index in range(12)]
    loop.learn()
    for device in devices:
        loop.pin(device, dr=4)
    plan_id = loop.plan()
    loop.run_until(lambda: any(device.settings.dr == 4 for device in devices))
    loop.run(1)

    loop.feed_is_up = False
    loop.run(3)
    writes = loop.net.api_calls["DeviceService.Update"]
    loop.run(20)
    assert loop.db(flags.is_raised, flags.Flag.FEED_SILENT)
    assert loop.net.api_calls["DeviceService.Update"] == writes
    assert loop.db(plans.list_plans, 9)[1] == 1

    loop.feed_is_up = True
    loop.wait_for(plan_id, "applied")
    assert_fleet_follows(loop, plan_id)
    assert max(loop.profile(device).recent_loss for device in devices) < 0.1
