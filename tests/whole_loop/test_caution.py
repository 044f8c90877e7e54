"""What a device is never asked, and how slowly it is asked the rest."""

import json
from itertools import pairwise

import pytest

from chirptune.radio.regions import AU915, EU868, REGIONS, US915
from chirptune.radio.settings import RadioSettings
from tests.support.checks import (
    PLAIN_DBM,
    SF7_FLOOR_DBM,
    STRONG_DBM,
    add_plain_device,
    assert_left_to_standard_adr,
    requests_since,
)


def floor_dbm(dr):
    return SF7_FLOOR_DBM - 2.5 * (5 - dr)


def test_a_new_device_gets_no_faster_dr_and_no_less_power_before_20_frames(loop):
    # With 12.5 dB of margin at DR2, standard ADR leaves it there; a planner would not.
    device = loop.net.add_device(floor_dbm(2) + 12.5, join_dr=2)
    loop.learn(12)
    loop.roll_out("min-airtime")
    assert device.settings == RadioSettings(2)

    loop.learn(12)
    loop.roll_out("min-airtime")
    assert device.settings.dr > 2


def test_a_risky_move_goes_in_steps_with_new_frames_between_them(loop):
    device = loop.net.add_device(STRONG_DBM)
    loop.learn()
    loop.pin(device, dr=0)
    loop.roll_out()
    mark = len(device.link_adr)

    loop.pin(device, dr=5, tx_power_index=7)
    loop.roll_out()

    path = [RadioSettings(0), *requests_since(device, mark)]
    assert path[-1] == device.settings == RadioSettings(5, 7)
    assert all(b.tx_power_index - a.tx_power_index <= 3 for a, b in pairwise(path))
    assert all(b.f_cnt - a.f_cnt >= 5 for a, b in pairwise(device.link_adr[mark:]))


def test_a_link_that_fades_between_two_steps_gets_no_further_step(loop):
    device = loop.net.add_device(-105.0)
    loop.learn()
    loop.pin(device, dr=5)
    loop.roll_out()
    loop.pin(device, dr=5, tx_power_index=6)
    mark = len(device.link_adr)
    plan_id = loop.plan()
    loop.run_until(lambda: device.settings.tx_power_index == 3)

    device.links[loop.net.gateway.gateway_id] = -115.0
    loop.wait_for(plan_id, "applied")

    assert max(e.request.tx_power_index for e in device.link_adr[mark:]) == 3
    assert device.settings.tx_power_index < 3
    assert "its link called for other settings" in loop.row(plan_id, device).note


def test_a_parking_sensor_keeps_its_margin_with_a_car_on_top(standin_loop):
    loop, covered_dbm = standin_loop, -109.0
    sensor, bare = loop.net.add_device(), loop.net.add_device(covered_dbm + 20)
    for level_dbm in [covered_dbm, covered_dbm + 20] * 3:
        sensor.links[loop.net.gateway.gateway_id] = level_dbm
        loop.learn(12)

    loop.roll_out()

    def margin_db(device):
        return covered_dbm - 2 * device.settings.tx_power_index - floor_dbm(device.settings.dr)

    assert margin_db(sensor) >= 2 > margin_db(bare)


def test_equal_snr_at_different_rssi_gives_different_headroom(standin_loop):
    loop = standin_loop
    near, far = loop.net.add_device(-68.0), loop.net.add_device(-94.0)
    loop.learn()
    for device in (near, far):
        loop.pin(device, dr=5)
    rows = loop.rows(loop.plan(apply=False))

    near_db, far_db = (rows[device.dev_eui].assignment.margin_db for device in (near, far))
    assert near_db - far_db == pytest.approx(26, abs=2)


def test_a_slow_sender_keeps_more_margin_than_a_quick_one_on_the_same_link(standin_loop):
    loop = standin_loop
    loop.round_s = 3600
    quick, slow = (loop.net.add_device(-121.0, period_s=s, join_dr=0) for s in (1200, 6 * 3600))
    loop.learn(132)

    loop.roll_out("min-airtime")

    assert slow.settings.dr < quick.settings.dr


@pytest.mark.parametrize("how", ["tagged", "detected"])
def test_a_moving_device_gets_full_power_and_a_cautious_dr(standin_loop, how):
    loop = standin_loop
    device = loop.net.add_device(-90.0, tags={"mobile": "true"} if how == "tagged" else {})
    gateways = [loop.net.gateway, loop.net.add_gateway(), loop.net.add_gateway()]
    for step in range(48):
        if how == "detected":
            device.links = {gateways[step // 4 % 3].gateway_id: -100.0 + step * 7 % 30}
        loop.run(1)
    device.links = {gateways[0].gateway_id: -90.0}

    plan_id = loop.roll_out()

    assert device.settings.tx_power_index == 0
    assert device.settings.dr <= 3
    assert "mobile" in loop.row(plan_id, device).assignment.reason


def test_a_device_with_adr_off_gets_nothing_and_counts_as_load(loop):
    device = add_plain_device(loop, adr=False)
    loop.learn()
    loop.pin(device, dr=2)

    plan_id = loop.roll_out()

    assert device.link_adr == []
    assert_left_to_standard_adr(loop, device)
    forecast = loop.stored_plan(plan_id).result.regions[0]["after"]
    assert forecast["messages_per_day"] == pytest.approx(144, rel=0.05)


@pytest.mark.parametrize(
    ("region", "payload_bytes", "slowest_dr"),
    [(EU868, 60, 3), (US915, 10, 1), (AU915, 2, 2), (REGIONS["AS923-1"], 2, 2)],
    ids=["EU868", "US915", "AU915", "AS923"],
)
def test_the_dr_carries_the_payload_and_keeps_to_dwell_time(
    open_loop, region, payload_bytes, slowest_dr
):
    loop = open_loop(region=region)
    device = loop.net.add_device(STRONG_DBM, payload_bytes=payload_bytes, join_dr=3)
    loop.learn()
    loop.override(device, max_dr=0)

    loop.roll_out()

    assert device.settings.dr == slowest_dr


@pytest.mark.parametrize(
    "disguise",
    [
        {"relayRxInfo": {"devEui": "0102030405060708", "frequency": 868100000, "rssi": -70}},
        {"dr": 7, "txInfo": {"frequency": 868800000, "modulation": {"fsk": {"datarate": 50000}}}},
        {"dr": 8, "txInfo": {"frequency": 868100000, "modulation": {"lrFhss": {"gridSteps": 8}}}},
    ],
    ids=["relayed", "FSK", "LR-FHSS"],
)
def test_an_uplink_that_is_not_direct_lora_teaches_no_link_and_gets_no_target(
    standin_loop, disguise
):
    loop = standin_loop
    device = loop.net.add_device(PLAIN_DBM, join_dr=5)

    def disguised(topic, payload):
        event = json.loads(payload) | (disguise if topic.endswith("/up") else {})
        loop.events.append((topic, json.dumps(event).encode()))

    loop.net.on_event = disguised
    loop.learn()
    loop.pin(device, dr=2)
    loop.roll_out()

    assert loop.profile(device).links == ()
    assert_left_to_standard_adr(loop, device)
