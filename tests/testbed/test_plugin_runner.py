"""ADR plugins in QuickJS, as ChirpStack runs them."""

import pytest

from chirptune_sim.testbed.standin_v4.adr import AdrPlugin, PluginError


def source(body):
    return f"""let calls = 0;
        export function id() {{ return "probe"; }}
        export function name() {{ return "Probe"; }}
        export function handle(req) {{ {body} }}"""


def test_each_call_starts_afresh_at_the_given_time():
    body = "return {dr: ++calls, txPowerIndex: Date.now() / 1000, nbTrans: new Date() / 1000};"
    plugin = AdrPlugin(source(body))
    assert [plugin.handle({}, wall_s) for wall_s in (7, 9)] == [
        {"dr": 1, "txPowerIndex": 7, "nbTrans": 7},
        {"dr": 1, "txPowerIndex": 9, "nbTrans": 9},
    ]


def test_a_plugin_that_does_not_parse_does_not_load():
    with pytest.raises(PluginError):
        AdrPlugin(source("return {;"))


@pytest.mark.parametrize(
    "body", ["console.log(1);", "return {dr: 1};", "return {dr: -1, txPowerIndex: 0, nbTrans: 1};"]
)
def test_a_failing_plugin_keeps_the_settings(open_network, body):
    network = open_network("virtual", plugins=[source(body)])
    device = network.add_device(-80, adr_algorithm="probe")
    network.run_uplinks(device, 2)
    assert (device.tally.delivered, device.link_adr) == (2, [])
