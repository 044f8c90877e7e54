"""Upgrading from the first release: its database in mid-rollout, and its plugin still loaded."""

import pytest

from chirptune.chirpstack.plugin import PLUGIN_ID, plugin_source
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState
from chirptune_sim.standin.adr import AdrPlugin
from tests.support import first_release
from tests.support.loop import Loop
from tests.web.sites import Site
from tests.whole_loop.checks import STRONG_DBM, add_plain_device, assert_fleet_follows, has_target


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
    request.addfinalizer(loop.stop)
    return loop


def test_a_rollout_of_the_first_release_finishes(upgraded):
    loop, site = upgraded, Site(upgraded.context)
    plan = site.get("/plans/2")
    assert (plan["state"], plan["progress"]["wave"]) == ("rolling_out", 2)

    loop.wait_for(2, PlanState.APPLIED)

    assert [device.settings for device in loop.net.devices] == [RadioSettings(4, 1)] * 8, (
        loop.story()
    )
    assert site.get("/plans/2")["progress"]["counts"] == {"confirmed": 8}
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
    known, unknown = loop.net.add_device(STRONG_DBM), add_plain_device(loop)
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
