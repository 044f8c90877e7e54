"""Links that change under a plan, with the service running and stopped, beside twins under ADR."""

import pytest

from chirptune.chirpstack.plugin import PLUGIN_ID, SOLO_PLUGIN_ID, plugin_source
from chirptune.planning.solo import DEFAULT_MAX_PAYLOAD_BYTES, DEFAULT_PRICE, solo_ladders
from chirptune.radio.link_budget import NOISE_DBM
from chirptune.radio.mac import ADR_ACK_DELAY
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState
from chirptune.store import commands
from tests.support.checks import (
    STRONG_DBM,
    add_plain_device,
    assert_fleet_follows,
    assert_left_to_standard_adr,
    margin_db,
    requests_since,
)
from tests.support.network import LAPSE_FORMS
from tests.support.sites import Site

running_and_stopped = pytest.mark.parametrize("service", ["running", "stopped"])


def add_devices(loop, levels_dbm, adr_algorithm=PLUGIN_ID):
    """Two calls with the same levels make twins."""
    return [
        loop.net.add_device(
            level_dbm,
            adr_algorithm=adr_algorithm,
            fading_db=2.0,
            period_s=600 + len(loop.net.devices),
            seed=index,
        )
        for index, level_dbm in enumerate(levels_dbm)
    ]


def shift_links(devices, by_db):
    for device in devices:
        device.links = {gateway_id: dbm + by_db for gateway_id, dbm in device.links.items()}


def lost_in(loop, devices, frames):
    before = [device.tally.lost for device in devices]
    loop.learn(frames)
    return [device.tally.lost - was for device, was in zip(devices, before, strict=True)]


def rungs_near(ladder, device, tolerance_db=4):
    """The rule's hysteresis, and its error over a few frames, keep a device about this near."""
    level_db = max(device.links.values()) - NOISE_DBM
    return {ladder.at(level_db + off).settings for off in range(-tolerance_db, tolerance_db + 1)}


def assert_on_or_between(rungs, device):
    """A long move goes in steps."""
    for name in ("dr", "tx_power_index", "nb_trans"):
        values = [getattr(rung, name) for rung in rungs]
        assert min(values) <= getattr(device.settings, name) <= max(values), (device, rungs)


def test_installed_late_it_raises_no_power_unplanned_and_devices_follow_a_fade_down_and_up(loop):
    devices = add_devices(loop, [-96, -100, -103, -106, -109, -112, -118, -123])
    loop.install_late()
    loop.learn(28)
    before = {device: (device.settings, len(device.link_adr)) for device in devices}
    assert sum(settings.tx_power_index > 0 for settings, _ in before.values()) >= 5

    plan_id = loop.roll_out()

    assert_fleet_follows(loop, plan_id)
    rows = {device: loop.row(plan_id, device).assignment for device in devices}
    assert sum(not row.power_known for row in rows.values()) >= 4
    for device, (was, mark) in before.items():
        planned = [was, *rungs_near(rows[device].ladder, device)]
        loudest = min(settings.tx_power_index for settings in planned)
        assert all(each.tx_power_index >= loudest for each in requests_since(device, mark))
        assert rows[device].changed or device.settings == was
        if rows[device].changed and was.tx_power_index and not rows[device].power_known:
            assert "unknown" in rows[device].reason

    for by_db in (-7, 7):
        shift_links(devices, by_db)
        loop.learn(88)
        for device in devices:
            assert_on_or_between(rungs_near(rows[device].ladder, device), device)
    assert set(loop.steered()) <= {"confirmed", "unchanged"}


def test_a_plan_that_moves_only_the_dr_leaves_an_unknown_power_as_it_is(loop):
    moved, unmoved = add_devices(loop, [-104, -104])
    loop.install_late()
    loop.learn()
    was, mark = (moved.settings, unmoved.settings), len(unmoved.link_adr)
    loop.override(moved, pin_dr=4)
    loop.override(unmoved, pin_dr=5)
    shown = Site(loop.context).get(f"/devices/{moved.dev_eui}")

    loop.roll_out("min-airtime")

    assert (shown["power_known"], was[0].tx_power_index > 2) == (False, True)
    assert moved.settings.dr == 4
    assert abs(moved.settings.tx_power_index - was[0].tx_power_index) <= 1
    assert requests_since(unmoved, mark) == []


@running_and_stopped
def test_in_a_12_db_fade_help_comes_soon_and_afterwards_the_planned_settings_return(loop, service):
    levels_dbm = [-98, -104, -110, -114]
    devices, twins = add_devices(loop, levels_dbm), add_devices(loop, levels_dbm, "default")
    loop.learn(40)
    plan_id = loop.roll_out()
    ladders = [loop.row(plan_id, device).assignment.ladder for device in devices]
    if service == "stopped":
        loop.stop()

    shift_links(loop.net.devices, -12)
    marks = {d: (d.f_cnt, len(d.link_adr)) for d in devices if margin_db(d) < 1}
    lost = lost_in(loop, devices + twins, 150)
    frames_until_help = []
    for device, (f_cnt, mark) in marks.items():
        frames = (sent.message.frame for sent in device.transmissions if sent.message.heard)
        helped_at = min((each.f_cnt for each in device.link_adr[mark:]), default=device.f_cnt)
        heard = {frame.f_cnt for frame in frames if frame and f_cnt <= frame.f_cnt <= helped_at}
        # After a blackout the device has helped itself, by its ADR back-off.
        if heard and min(heard) - f_cnt < ADR_ACK_DELAY:
            frames_until_help.append(len(heard))
    shift_links(loop.net.devices, 12)
    loop.learn(88)

    assert max(frames_until_help) <= 4
    assert sum(lost[:4]) < sum(lost[4:])
    for device, ladder in zip(devices, ladders, strict=True):
        assert_on_or_between(rungs_near(ladder, device), device)


@running_and_stopped
def test_with_15_db_more_a_device_speeds_up_about_as_soon_as_under_adr(loop, service):
    [device], [twin] = add_devices(loop, [-131]), add_devices(loop, [-131], "default")
    loop.learn(40)
    loop.roll_out()
    assert device.settings.dr <= 2
    if service == "stopped":
        loop.stop()

    gateway_id = loop.net.add_gateway().gateway_id
    device.links[gateway_id] = twin.links[gateway_id] = -116.0
    loop.learn(20)

    assert device.settings.dr >= twin.settings.dr - 1 >= 2


def test_a_plan_made_after_a_fade_has_passed_goes_by_the_link_as_it_is(loop):
    devices = add_devices(loop, [-108, -112])
    loop.learn(32)
    loop.roll_out()
    shift_links(devices, -14)
    loop.learn(80)
    shift_links(devices, 14)
    loop.learn(48)

    plan_id = loop.roll_out()

    assert loop.stored_plan(plan_id).result.regions[0]["before"]["loss"] < 0.03
    assert min(device.settings.dr for device in devices) >= 4


@pytest.mark.parametrize("form", ["virtual", *LAPSE_FORMS[1:]])
def test_after_a_rejoin_with_the_service_stopped_the_old_target_does_not_fire(open_loop, form):
    """The plugin tells sessions apart by its clock, so a real server must run in time lapse."""
    loop = open_loop(form)
    device = loop.net.add_device(STRONG_DBM)
    loop.learn(60)
    loop.pin(device, dr=0)
    loop.roll_out()
    old_f_cnt = device.f_cnt
    loop.stop()

    device.rejoin()
    loop.run(12)
    mark = len(device.link_adr)
    loop.run(old_f_cnt + 70)

    assert (device.settings, requests_since(device, mark)) == (RadioSettings(5, 7), [])


def test_a_rollback_restores_the_earlier_power_or_leaves_it_to_adr(loop):
    known = loop.net.add_device(-106.0)
    loop.learn()
    was = known.settings
    assert was.tx_power_index > 0
    loop.pin(known, dr=3)
    plan_id = loop.roll_out()

    loop.roll_back(plan_id)

    assert known.settings == was
    assert_left_to_standard_adr(loop, known)


def test_a_rollback_never_goes_past_todays_link_and_says_so(loop):
    device = loop.net.add_device(-100.0, join_dr=5)
    loop.learn()
    loop.pin(device, 5, 4)
    loop.roll_out()
    loop.pin(device, 3, 0)
    second = loop.roll_out()
    shift_links([device], -16.2)  # The earlier settings would now leave 0.3 dB.
    loop.learn(24)

    loop.roll_back(second)
    loop.run(20)

    assert margin_db(device) >= 5
    assert "its link called for other settings" in loop.row(second, device).note


def test_one_stray_refusal_does_not_end_a_rollback(loop):
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=3)
    plan_id = loop.roll_out()
    device.quirks.refused_drs = {5}

    loop.db(commands.roll_back_plan, plan_id, "a test asked")
    loop.run_until(lambda: not device.link_adr[-1].answer.accepted)
    device.quirks.refused_drs = ()
    loop.wait_for(plan_id, PlanState.ROLLED_BACK)

    assert (device.settings.dr, loop.row(plan_id, device).status) == (5, "rolled_back")


def test_on_a_quiet_network_no_device_gives_up_delivery(standin_loop):
    loop = standin_loop
    devices = add_devices(loop, [-100, -108, -114, -119, -123, -127])
    loop.learn(60)

    margins_db = [margin_db(device) for device in devices]

    loop.roll_out()

    # With 2 dB of fading, 4.7 dB of margin loses under one frame in a hundred.
    for device, was_db in zip(devices, margins_db, strict=True):
        assert margin_db(device) >= min(was_db, 4.7) or device.settings.nb_trans > 1
    assert sum(lost_in(loop, devices[:-1], 100)) <= 3


def test_a_device_without_the_counter_check_is_never_told_to_repeat(loop):
    checked, unchecked = (add_plain_device(loop, period_s=600 + index) for index in range(2))
    record = loop.net.record(unchecked)
    record.skip_fcnt_check = True
    loop.net.update(record)
    loop.learn()
    for device in (checked, unchecked):
        loop.pin(device, dr=4, nb_trans=2)

    plan_id = loop.roll_out()

    assert (checked.settings, unchecked.settings) == (RadioSettings(4, 0, 2), RadioSettings(4))
    assert "skip_fcnt_check" in loop.row(plan_id, unchecked).note


def test_a_device_under_chirptune_solo_is_steered_and_handed_back_to_it(open_loop):
    loop = open_loop(
        plugins=[plugin_source(solo_ladders(DEFAULT_MAX_PAYLOAD_BYTES, DEFAULT_PRICE))]
    )
    [device] = add_devices(loop, [-100], SOLO_PLUGIN_ID)
    loop.learn(60)
    loop.pin(device, dr=2, tx_power_index=1)

    assert_fleet_follows(loop, loop.roll_out())
    assert device.settings == RadioSettings(2, 1)

    loop.db(commands.release_fleet, loop.context.clock.now_s())
    loop.learn(72)
    assert device.settings.dr == 5
