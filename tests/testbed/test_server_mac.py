"""What ChirpStack does on the air. Each test holds alike for the stand-in and the real server."""

import json

import pytest
from chirpstack_api import api

from chirptune.chirpstack.plugin import PLUGIN_ID, TARGET_VARIABLE, Target
from chirptune.radio.mac import ADR_ACK_LIMIT, LinkAdrAns, LinkAdrReq
from chirptune.radio.regions import EU868, US915
from chirptune.radio.settings import RadioSettings
from chirptune_sim.testbed.virtual.firmware import Firmware
from chirptune_sim.testbed.virtual.mac_layer import Quirks

# SNR 0 dB is 20 above SF12's floor. Less 10 of margin, that is three steps of 3 dB.
ZERO_SNR_DBM = -117.0


def requests(device):
    return [(each.f_cnt, each.block, each.answer) for each in device.link_adr]


def collect_events(network):
    events = []
    network.on_event = lambda topic, payload: events.append((topic, json.loads(payload)))
    return events


def test_a_device_joins_learns_its_channels_and_obeys_adr(network):
    device = network.add_device(ZERO_SNR_DBM, adr_algorithm="default")
    network.run_uplinks(device, 3)
    assert requests(device) == [(0, (LinkAdrReq(3, 0, 0xFF, 0, 1),), LinkAdrAns())]
    assert device.settings == RadioSettings(dr=3)


def test_events_carry_what_the_device_sent(network):
    events = collect_events(network)
    second = network.add_gateway()
    links = {network.gateway.gateway_id: ZERO_SNR_DBM, second.gateway_id: -127.0}
    device = network.add_device(links=links, payload_bytes=3, tags={"floor": "2"})
    network.run_uplinks(device, 1)

    (join_topic, join), (up_topic, up) = events
    prefix = f"application/{network.application_id}/device/{device.dev_eui}/event"
    assert (join_topic, up_topic) == (f"{prefix}/join", f"{prefix}/up")
    assert list(join) == ["deduplicationId", "time", "deviceInfo", "devAddr", "regionConfigId"]
    assert up["deviceInfo"]["tags"] == {"floor": "2"}
    expected = {"devAddr": join["devAddr"], "adr": True, "dr": 0, "fCnt": 0, "data": "AAAA"}
    assert expected.items() <= up.items()
    assert up["txInfo"]["frequency"] == device.transmissions[-1].frequency_hz
    heard = {each["gatewayId"]: (each["rssi"], each.get("snr")) for each in up["rxInfo"]}
    assert heard == {network.gateway.gateway_id: (-114, None), second.gateway_id: (-117, -10)}


def test_later_copies_are_log_events(network):
    device = network.add_device(-130, adr=False)
    network.run_uplinks(device, 1)
    events = collect_events(network)
    device.mac.nb_trans = 3
    network.run_uplinks(device, 1)
    assert [
        (event.get("code"), event.get("context", {}).get("f_cnt_up")) for _, event in events
    ] == [
        (None, None),
        ("UPLINK_F_CNT_RETRANSMISSION", "1"),
        ("UPLINK_F_CNT_RETRANSMISSION", "1"),
    ]


def test_a_deaf_device_is_asked_after_every_uplink(network):
    device = network.add_device(ZERO_SNR_DBM, deaf=True)
    network.run_uplinks(device, 5)
    assert [(each.f_cnt, each.answer) for each in device.link_adr] == [(n, None) for n in range(5)]
    assert device.settings.dr == 0


def test_two_refusals_end_all_requests(network):
    device = network.add_device(ZERO_SNR_DBM, quirks=Quirks(refused_drs={3}))
    network.run_uplinks(device, 6)
    assert [each.answer for each in device.link_adr] == [LinkAdrAns(dr_ack=False)] * 2


def test_a_refused_power_lowers_the_servers_limit(network):
    # SNR 10 dB gives six steps: five of DR and one of power. From DR5 it gives two more.
    device = network.add_device(-80, quirks=Quirks(refused_tx_power_indices=range(3, 8)))
    network.run_uplinks(device, 6)
    asked = [(each.request.tx_power_index, each.answer.accepted) for each in device.link_adr]
    assert asked == [(1, True), (3, False), (2, True)]


def test_adr_ack_req_brings_the_extra_channels_again(network):
    device = network.add_device(ZERO_SNR_DBM, quirks=Quirks(ignores_cf_list=True), join_dr=3)
    network.run_uplinks(device, 1)
    assert device.settings.channels_hz == EU868.default_channels_hz
    device.mac.adr_ack_cnt = ADR_ACK_LIMIT
    network.run_uplinks(device, 3)
    assert device.settings == RadioSettings(dr=3)


def test_adr_ack_req_brings_the_sub_band_again(open_network, form):
    network = open_network(form, US915)
    device = network.add_device(-122.0, join_dr=1)
    network.run_uplinks(device, 1)
    device.mac.adr_ack_cnt = ADR_ACK_LIMIT
    network.run_uplinks(device, 3)
    block = (LinkAdrReq(0, 0, 0x0002, 7, 0), LinkAdrReq(1, 0, 0xFF00, 0, 1))
    assert requests(device) == [(1, block, LinkAdrAns())]
    assert device.settings == RadioSettings(dr=1)


def test_a_target_in_the_variables_reaches_the_device(network):
    device = network.add_device(-100, join_dr=5, adr=True)
    network.run_uplinks(device, 6)
    record, tomorrow = network.record(device), int(network.wall_time()) + 86_400
    target = Target(4, 1, 2, 0, device.f_cnt, ask_until=tomorrow, expires=tomorrow)
    record.variables[TARGET_VARIABLE] = target.to_variable()
    network.update(record)
    network.run_uplinks(device, 3)
    assert device.settings == RadioSettings(dr=4, tx_power_index=1, nb_trans=2)


def test_a_profile_that_names_no_loaded_algorithm_gets_no_adr(network):
    device = network.add_device(-80, adr_algorithm="missing")
    network.run_uplinks(device, 3)
    assert (device.tally.delivered, device.link_adr) == (3, [])


class Echo(Firmware):
    def __init__(self):
        self.downlinks, self.answer = [], None

    def on_downlink(self, mac, f_port, payload):
        self.downlinks.append((f_port, payload))
        self.answer = f_port and (f_port, payload[::-1])

    def on_uplink(self, mac):
        answer, self.answer = self.answer, None
        return answer


def test_a_queued_downlink_reaches_the_firmware_and_is_answered(network):
    device = network.add_device(-130, firmware=Echo())
    network.run_uplinks(device, 1)
    events = collect_events(network)
    item = api.DeviceQueueItem(dev_eui=device.dev_eui, f_port=9, data=b"more than one AES block")
    network.api.call(
        network.api.devices.Enqueue, api.EnqueueDeviceQueueItemRequest(queue_item=item)
    )
    network.run_uplinks(device, 2)
    assert device.firmware.downlinks == [(9, item.data)]
    assert (events[-1][1]["fPort"], events[-1][1]["data"]) == (
        9,
        "a2NvbGIgU0VBIGVubyBuYWh0IGVyb20=",
    )
    listing = api.GetDeviceQueueItemsRequest(dev_eui=device.dev_eui)
    assert network.api.call(network.api.devices.GetQueue, listing).total_count == 0


def test_a_link_check_is_answered(network):
    device = network.add_device(-130, firmware=Echo())
    network.run_uplinks(device, 1)
    device.mac.link_check_wanted = True
    network.run_uplinks(device, 2)
    assert device.firmware.downlinks == [(None, b"")]


LINKS = {
    "weak": {"level_dbm": -121.0, "fading_db": 2.0},
    "strong": {"level_dbm": -95.0, "fading_db": 3.0},
    "lossy": {"level_dbm": -108.0, "fading_db": 3.0, "loss": 0.3},
    "fading": {"level_dbm": -100.0, "fading_db": 1.0},
}


@pytest.mark.parametrize("region", [EU868, US915], ids=lambda region: region.name)
def test_without_a_target_the_plugin_asks_what_the_default_adr_asks(open_network, form, region):
    network = open_network(form, region)
    twins = {}
    for seed, (name, link) in enumerate(LINKS.items()):
        fields = {key: value for key, value in link.items() if key != "level_dbm"}
        # Each has a gateway of its own, so that twins send the same and never meet.
        twins[name] = [
            network.add_device(
                links={network.add_gateway().gateway_id: link["level_dbm"]},
                adr_algorithm=algorithm,
                seed=seed,
                **fields,
            )
            for algorithm in ("default", PLUGIN_ID)
        ]
    network.run_for(30 * 600)
    for device in twins["fading"]:
        device.links = dict.fromkeys(device.links, -107.0)
    network.run_for(50 * 600)

    for name, (default, plugin) in twins.items():
        print(region.name, name, default.tally.delivered, "uplinks", len(default.link_adr), "asked")
        assert requests(plugin) == requests(default), name
    asked = [each.request for default, _ in twins.values() for each in default.link_adr]
    assert max(each.nb_trans for each in asked) > 1
    fading_powers = [each.request.tx_power_index for each in twins["fading"][0].link_adr]
    assert fading_powers[-1] < max(fading_powers)
