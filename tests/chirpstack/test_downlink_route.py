"""The application downlink beside ChirpStack v4's own queue and LinkADRReq."""

from dataclasses import replace

import pytest
from chirpstack_api import api

from chirptune.chirpstack.downlink.route import DownlinkRoute, speaks_downlink
from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.plugin_route import PluginRoute
from chirptune.profiles.events import DeviceInfo
from chirptune.radio.mac import LinkAdrAns
from chirptune.radio.regions import EU868, US915
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.route import DeviceBusyError, DeviceOffLimitsError, Goal, RequestOutcome
from chirptune.settings import Settings
from chirptune_sim.testbed.virtual.downlink_firmware import DownlinkFirmware
from chirptune_sim.testbed.virtual.mac_layer import Quirks
from tests.support.c_handler import CFirmware
from tests.support.network import VIRTUAL_FORMS
from tests.support.watch import F_PORT, Watch

PIN = RadioSettings(3, 2, 1, (867_900_000,))


class WatchV4(Watch):
    def __init__(self, network):
        self.client = V4Client(network.channel, network.api_token)
        plugin = PluginRoute(self.client, network.clock, include_fuota_devices=False)
        super().__init__(network, DownlinkRoute(self.client, plugin, network.clock, F_PORT))

    def settled_device(self, **fields):
        fields.setdefault("firmware", DownlinkFirmware(F_PORT))
        return super().settled_device(**fields)

    def queue(self, device):
        return [item.f_port for item in self.client.queue(device.dev_eui)]


@pytest.fixture(params=VIRTUAL_FORMS)
def watch_v4(request, open_network):
    return lambda region=EU868: WatchV4(open_network(request.param, region))


@pytest.mark.parametrize("region", [EU868, US915], ids=lambda region: region.name)
def test_the_c_handler_stays_pinned_and_the_server_sends_no_link_adr_req(
    watch_v4, c_library, region
):
    watch = watch_v4(region)
    device = watch.settled_device(firmware=CFirmware(c_library, F_PORT))
    pin = RadioSettings(2, 1, 1, region.channels_hz[-region.min_channels :])
    assert watch.deliver(device, pin) == RequestOutcome(LinkAdrAns(), device.f_cnt - 1)
    requests, downlinks = len(device.link_adr), watch.network.gateway.downlinks
    watch.network.run_uplinks(device, 100)
    assert device.settings == pin
    assert len(device.link_adr) == requests
    assert watch.network.gateway.downlinks - downlinks == 100 // 33


def test_a_jammed_channel_costs_forty_uplinks_with_chirptune_stopped(watch_v4):
    watch = watch_v4()
    device = watch.settled_device()
    watch.deliver(device, PIN)
    watch.network.gateway.channels_hz.discard(867_900_000)
    watch.network.run_uplinks(device, 39)
    assert device.settings == PIN
    delivered = device.tally.delivered
    watch.network.run_uplinks(device, 8)
    assert device.settings.channels_hz is None
    assert device.tally.delivered > delivered


@pytest.mark.parametrize("power", [2, 7])
def test_after_an_unpin_the_server_knows_the_power_and_can_raise_it(watch_v4, power):
    watch = watch_v4()
    device = watch.settled_device(level_dbm=-100.0)
    watch.deliver(device, replace(PIN, tx_power_index=power))
    watch.network.run_uplinks(device, 3)
    # Events show no power: the rollout adds it from the answer.
    profile = replace(watch.profile(device), settings=device.settings)
    watch.route.request(profile, EU868, Goal(RadioSettings(5, power)))
    watch.network.run_uplinks(device, 2)
    assert device.settings == RadioSettings(5, power)

    device.links[watch.network.gateway.gateway_id] = -122.0 + 2 * power
    watch.network.run_uplinks(device, 20)
    watch.route.release(profile)
    watch.network.run_uplinks(device, 1)
    assert device.settings.tx_power_index < power


def test_the_applications_queue_goes_first_and_holds_one_item_of_ours(watch_v4):
    watch = watch_v4()
    device = watch.settled_device()
    watch.client.enqueue(api.DeviceQueueItem(dev_eui=device.dev_eui, f_port=7, data=b"valve"))
    with pytest.raises(DeviceBusyError):
        watch.request(device, PIN)
    assert watch.queue(device) == [7]

    watch.network.run_uplinks(device, 1)
    watch.request(device, PIN)
    watch.request(device, PIN)
    with pytest.raises(DeviceBusyError):
        watch.request(device, RadioSettings(0))
    assert watch.queue(device) == [F_PORT]


def test_a_refusal_is_seen_and_a_lost_answer_is_no_proof(watch_v4):
    watch = watch_v4()
    device = watch.settled_device(quirks=Quirks(refused_drs=[4]))
    assert watch.deliver(device, replace(PIN, dr=4)).answer == LinkAdrAns(dr_ack=False)
    assert device.settings.channels_hz is None

    request = watch.request(device, PIN)
    watch.network.run_uplinks(device, 1)
    device.lose_next = 1
    watch.network.run_uplinks(device, 2)
    assert watch.outcome(device, request) == RequestOutcome(sees_answers=False)


def test_firmware_of_another_version_puts_the_device_off_limits(watch_v4):
    class Newer(DownlinkFirmware):
        def on_downlink(self, mac, f_port, payload):
            super().on_downlink(mac, f_port, b"\2" + payload[1:])

    watch = watch_v4()
    with pytest.raises(DeviceOffLimitsError, match="does not understand version 1"):
        watch.deliver(watch.settled_device(firmware=Newer(F_PORT)), PIN)


@pytest.mark.parametrize(
    ("fields", "speaks"),
    [
        ({}, False),
        ({"tags": {"chirptune_downlink": " True"}}, True),
        ({"device_profile_name": "valves"}, True),
        ({"device_profile_id": "valves"}, True),
        ({"device_profile_name": "meters"}, False),
        ({"device_profile_name": "valves", "tags": {"chirptune_downlink": "false"}}, False),
    ],
)
def test_a_device_opts_in_by_tag_or_device_profile(fields, speaks):
    settings = Settings(downlink_device_profiles=["valves"])
    assert speaks_downlink(DeviceInfo("00" * 8, **fields), settings) is speaks
