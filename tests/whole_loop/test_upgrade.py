"""Upgrading from the first release: its database in mid-rollout, and its plugin still loaded."""

import pytest

from chirptune.chirpstack.plugin import PLUGIN_ID, plugin_source
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState
from chirptune_sim.testbed.standin_v4.adr import AdrPlugin
from tests.support import first_release
from tests.support.checks import STRONG_DBM, add_plain_device, assert_fleet_follows, has_target
from tests.support.loop import Loop
from tests.support.sites import Site


def replace_plugin(net):
    net.standin.plugins[PLUGIN_ID] = AdrPlugin(plugin_source())


@pytest.fixture(params=["old plugin", "new plugin"])
def upgraded(request, open_network, database_url):
    net = open_network(plugins=[first_release.OLD_PLUGIN])
    devices = first_release.add_devices(net)
    assert sorted(device.settings.dr for device in devices) == [4] * 5 + [5] * 3
    first_release.restore_database(database_url)
    if request.param == "new plugin":
        replace_plugin(net)
    loop = Loop(net, database_url)
    yield loop
    loop.stop()


def test_a_rollout_of_the_first_release_finishes(upgraded):
    loop, site = upgraded, Site(upgraded.context)
    plan = site.get("/plans/2")
    assert (plan["state"], plan["progress"]["wave"]) == ("rolling_out", 2)

    loop.wait_for(2, PlanState.APPLIED)

    # The power of the last three is unknown. Only the new plugin can move them without a guess.
    new_plugin = "ladder" in loop.net.standin.plugins[PLUGIN_ID].name
    rest = RadioSettings(4 if new_plugin else 5)
    assert [device.settings for device in loop.net.devices] == [RadioSettings(4, 1)] * 5 + [
        rest
    ] * 3
    counts = {"confirmed": 8} if new_plugin else {"confirmed": 5, "skipped": 3}
    assert site.get("/plans/2")["progress"]["counts"] == counts
    first = site.get(f"/devices/{loop.net.devices[0].dev_eui}")
    assert {change["plan_id"] for change in first["changes"]} == {1, 2}
    assert loop.roll_out() == 3


def test_a_rollout_of_the_first_release_rolls_back(upgraded):
    loop = upgraded

    loop.roll_back(2)
    loop.run(3)

    devices = loop.net.devices
    assert [device.settings for device in devices[:2]] == [RadioSettings(3, 1)] * 2, loop.story()
    assert [(d.settings.dr, has_target(loop, d)) for d in devices[2:]] == [(5, False)] * 6


def test_the_old_plugin_is_led_in_steps_and_never_given_a_guessed_power(open_loop):
    loop = open_loop(plugins=[first_release.OLD_PLUGIN])
    unknown = add_plain_device(loop)
    loop.install_late(40)
    known = loop.net.add_device(STRONG_DBM)
    loop.learn()
    loop.pin(known, dr=0)
    loop.pin(unknown, dr=3)
    plan_id = loop.roll_out()
    assert (known.settings, unknown.link_adr) == (RadioSettings(0), [])
    assert "chirptune plugin" in loop.row(plan_id, unknown).assignment.reason

    loop.pin(known, dr=5, tx_power_index=7)
    loop.roll_out()
    assert known.settings == RadioSettings(5, 7)

    replace_plugin(loop.net)
    loop.run(1)
    assert_fleet_follows(loop, loop.roll_out())
    assert unknown.settings.dr == 3
