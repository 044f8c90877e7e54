"""Plans with channels, from events to devices and back, on v3 and on v4."""

import pytest

from chirptune.radio.regions import AU915, EU868, US915
from chirptune.rollout.status import PlanState
from chirptune.store import commands
from chirptune_sim.testbed.virtual.firmware import Firmware
from chirptune_sim.testbed.virtual.mac_layer import Quirks
from tests.support.checks import assert_fleet_follows, refusals
from tests.support.network import VIRTUAL_FORMS
from tests.support.pinning_loop import PINNING_SERVERS, frequencies_of
from tests.support.v3_network import V3_FORMS

on_each_server = pytest.mark.parametrize(("server", "form"), PINNING_SERVERS)
ONE_OF_EACH_VERSION = [each for each in PINNING_SERVERS if each[0] != "disable_mac_commands"]
on_each_version = pytest.mark.parametrize(("server", "form"), ONE_OF_EACH_VERSION)


@on_each_server
def test_devices_move_to_their_channel_and_sf_stay_and_return(open_pinning_loop, server, form):
    loop = open_pinning_loop(server, form)
    devices = [loop.add_device(-108.0 - index / 2, seed=index) for index in range(10)]
    loop.learn(32)
    before = [device.settings for device in devices]

    plan_id = loop.roll_out("approx")
    sent = [device.tally.messages for device in devices]
    loop.learn(52)

    assert_fleet_follows(loop, plan_id)
    planned = [loop.row(plan_id, device).assignment for device in devices]
    for device, row, earlier in zip(devices, planned, sent, strict=True):
        assert device.tally.messages - earlier >= 50
        last = list(device.transmissions)[-50:]
        assert {(t.frequency_hz, t.sf) for t in last} == {(*row.settings.channels_hz, row.sf)}
    assert len({row.settings.channels_hz for row in planned}) == 8
    assert any(row.settings.dr != row.current.dr for row in planned)

    loop.roll_back(plan_id)

    assert [(d.settings.dr, d.settings.channels_hz) for d in devices] == [
        (settings.dr, None) for settings in before
    ]
    assert {row.status for row in loop.rows(plan_id).values()} == {"rolled_back"}
    loop.learn(8)
    assert set().union(*(frequencies_of(d, 8) for d in devices)) == set(EU868.channels_hz)


@on_each_version
def test_a_mask_names_only_channels_that_the_device_has(open_pinning_loop, server, form):
    loop = open_pinning_loop(server, form)
    extra_hz = EU868.channels_hz[3:]
    devices = [loop.add_device(quirks=Quirks(lacking_channels_hz=extra_hz)) for _ in range(3)]
    loop.learn()

    plan_id = loop.roll_out("approx")

    assert_fleet_follows(loop, plan_id)
    assert {d.settings.channels_hz for d in devices} == {(hz,) for hz in EU868.default_channels_hz}
    marks = [len(refusals(device)) for device in devices]
    loop.roll_back(plan_id)
    assert {d.settings.channels_hz for d in devices} == {EU868.default_channels_hz}
    # v4's own LinkADRReq names every channel that it has told a device of.
    assert server == "v4" or marks == [len(refusals(device)) for device in devices] == [0] * 3


@pytest.mark.parametrize("region", [US915, AU915], ids=lambda region: region.name)
@pytest.mark.parametrize("form", V3_FORMS)
def test_lmic_takes_our_block_and_keeps_two_channels(open_pinning_loop, form, region):
    loop = open_pinning_loop("disable_adr", form, region)
    devices = [loop.add_device(quirks=Quirks(checks_each_mask=True)) for _ in range(2)]
    loop.learn(32)

    plan_id = loop.roll_out("approx")

    assert_fleet_follows(loop, plan_id)
    assert [len(device.settings.channels_hz) for device in devices] == [2] * 2
    loop.roll_back(plan_id)
    assert [device.settings.channels_hz for device in devices] == [None] * 2
    assert not any(map(refusals, devices))


@pytest.mark.parametrize("form", V3_FORMS)
def test_us915_keeps_its_whole_sub_band_unless_pinning_is_asked_for(open_pinning_loop, form):
    loop = open_pinning_loop("disable_adr", form, US915)
    device = loop.add_device()
    loop.learn()
    loop.pin(device, dr=2, tx_power_index=1)

    assert_fleet_follows(loop, loop.roll_out("approx", pin_channels=False))
    assert (device.settings.dr, device.settings.channels_hz) == (2, None)


def assert_mask_control_ends(loop, plan_id, device):
    loop.run_until(lambda: loop.row(plan_id, device).status == "drifted", 30)
    next_plan = loop.plan("approx", apply=False)
    loop.run(6)

    record = loop.record(device)
    assert any(change.what == "drifted" and "mask" in change.why for change in record)
    assert sum(c.what == "requested" and bool(c.settings.channels_hz) for c in record) == 1
    assert loop.row(next_plan, device).assignment.settings.channels_hz is None
    assert device.settings.channels_hz is None


@pytest.mark.parametrize("form", V3_FORMS)
def test_a_mask_that_v3_reverts_is_reported_and_not_sent_again(open_pinning_loop, form):
    """The server's ADR is on, although V3_MODE says that it is off."""
    loop = open_pinning_loop("default", form, v3_mode="disable_adr")
    device = loop.add_device(-116.5, join_dr=5)
    loop.learn()
    plan_id = loop.roll_out("approx")
    assert device.settings.channels_hz is not None

    device.links[loop.net.gateway.gateway_id] += 7
    assert_mask_control_ends(loop, plan_id, device)


@pytest.mark.parametrize("form", VIRTUAL_FORMS)
def test_a_mask_that_v4_reverts_is_reported_and_not_sent_again(open_pinning_loop, form):
    loop = open_pinning_loop("v4", form)
    device = loop.add_device(-116.5, join_dr=5)
    loop.learn()
    plan_id = loop.roll_out("approx")
    assert device.settings.channels_hz is not None

    # Another writer erases the plugin's target, and standard ADR finds margin to take.
    record = loop.net.record(device)
    record.variables.clear()
    loop.net.update(record)
    device.links[loop.net.gateway.gateway_id] += 7
    assert_mask_control_ends(loop, plan_id, device)


@on_each_version
def test_a_rollback_also_undoes_a_pin_that_is_still_queued(open_pinning_loop, server, form):
    loop = open_pinning_loop(server, form)
    device = loop.add_device(-116.5, join_dr=5)
    loop.learn()
    plan_id = loop.plan("approx")
    loop.run_until(lambda: (rollout := loop.rollout(device)) and rollout.may_be_pinned)

    loop.db(commands.roll_back_plan, plan_id, "a test asked")
    loop.run_round()
    loop.wait_for(plan_id, PlanState.ROLLED_BACK)
    loop.run(4)

    assert device.settings.channels_hz is None, loop.story()


@on_each_version
def test_a_device_that_left_a_jammed_channel_is_not_sent_back(open_pinning_loop, server, form):
    """On v4 its firmware leaves after 40 uplinks; on v3 only the end of its ADR back-off does."""
    loop = open_pinning_loop(server, form)
    device = loop.add_device(-116.5, join_dr=5)
    loop.learn()
    loop.pin(device, dr=0)
    loop.roll_out("approx")
    [jammed_hz] = device.settings.channels_hz

    loop.net.gateway.channels_hz.discard(jammed_hz)
    loop.net.run_until(lambda: device.settings.channels_hz != (jammed_hz,), step_s=loop.round_s)
    loop.run(12)

    assert device.settings.channels_hz is None, loop.story()


@on_each_version
def test_a_deaf_device_is_asked_three_times(open_pinning_loop, server, form):
    loop = open_pinning_loop(server, form)
    device = loop.add_device(-116.5, join_dr=5)
    loop.learn()
    device.deaf, downlinks = True, loop.net.gateway.downlinks

    plan_id = loop.plan("approx")
    loop.run(16)

    assert loop.row(plan_id, device).status == "unanswered", loop.story()
    assert loop.net.gateway.downlinks - downlinks == 3


def test_v3_with_its_adr_on_is_sent_nothing(open_pinning_loop):
    loop = open_pinning_loop("default", "virtual")
    device = loop.add_device(-116.5, join_dr=5)
    loop.learn()

    plan_id = loop.plan("approx")
    loop.run(5)

    assert "undo" in loop.row(plan_id, device).assignment.reason
    assert device.link_adr == []


def test_on_v4_only_devices_that_opted_in_are_pinned(open_pinning_loop):
    loop = open_pinning_loop("v4", "virtual")
    opted_in, other = loop.add_device(), loop.add_device(tags={}, firmware=Firmware())
    loop.learn()

    plan_id = loop.plan("approx")
    loop.wait_for(plan_id, PlanState.APPLIED)

    assert_fleet_follows(loop, plan_id)
    assert (opted_in.settings.channels_hz is None, other.settings.channels_hz) == (False, None)


@pytest.mark.parametrize("form", VIRTUAL_FORMS)
def test_a_pinned_device_whose_power_was_unknown_ends_at_the_power_that_it_had(
    open_pinning_loop, form
):
    loop = open_pinning_loop("v4", form)
    device = loop.add_device(-104.0)
    loop.install_late(30)
    loop.learn(40)
    was = device.settings.tx_power_index

    loop.roll_out("min-airtime")

    assert (was > 2, device.settings.channels_hz is None) == (True, False)
    assert abs(device.settings.tx_power_index - was) <= 1, loop.story()


@on_each_version
def test_the_service_leads_a_device_down_a_fade_and_up_again(open_pinning_loop, server, form):
    """On v3 it sends LinkADRReq, and on v4 the application downlink, by the plugin's rule."""
    loop = open_pinning_loop(server, form)
    device = loop.add_device(-114.0, join_dr=5, fading_db=1.0)
    loop.learn(32)
    loop.pin(device, dr=5)
    loop.roll_out("approx")
    planned, lost, gateway_id = device.settings, device.tally.lost, loop.net.gateway.gateway_id

    device.links[gateway_id] -= 10.5
    loop.run(24)
    assert device.settings.dr <= 3, loop.story()
    assert device.tally.lost - lost <= 8

    device.links[gateway_id] += 10.5
    loop.run(100)
    assert device.settings.dr == planned.dr, loop.story()
    assert server == "v4" or device.settings == planned
