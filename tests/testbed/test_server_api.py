"""ChirpStack's gRPC API. Each test holds alike for the stand-in and the real server."""

import json
from itertools import islice

import grpc
import pytest
from chirpstack_api import api
from google.protobuf.empty_pb2 import Empty

from chirptune.chirpstack.plugin import PLUGIN_ID
from chirptune_sim.testbed.virtual.provisioning import Provisioner, ServerApi

MISSING = api.GetDeviceRequest(dev_eui="00000000000000ff")


def code_of(server, method, request):
    with pytest.raises(grpc.RpcError) as caught:
        server.call(method, request)
    return caught.value.code().name


def test_only_a_global_key_learns_that_a_device_is_missing(network):
    tenant = ServerApi(network.channel, network.tenant_token())
    stranger = ServerApi(network.channel, "wrong")
    codes = [code_of(key, key.devices.Get, MISSING) for key in (network.api, tenant, stranger)]
    assert codes == ["NOT_FOUND", "UNAUTHENTICATED", "UNAUTHENTICATED"]


def test_a_tenants_key_sees_its_own_but_cannot_list_tenants(network):
    network.add_device()
    key = ServerApi(network.channel, network.tenant_token())
    assert code_of(key, key.tenants.List, api.ListTenantsRequest(limit=9)) == "UNAUTHENTICATED"
    tenant = key.call(key.tenants.Get, api.GetTenantRequest(id=network.tenant_id)).tenant
    listing = api.ListDeviceProfilesRequest(tenant_id=network.tenant_id, limit=9)
    profiles = key.call(key.profiles.List, listing).result
    assert (tenant.name, [each.id for each in profiles]) == ("tests", [network.profile_id()])
    algorithms = key.call(key.profiles.ListAdrAlgorithms, Empty()).result
    assert {"default", PLUGIN_ID} <= {each.id for each in algorithms}


def test_lists_come_in_pages_by_name(network):
    for name in "cab":
        network.add_device(name=name)

    def page(**fields):
        request = api.ListDevicesRequest(application_id=network.application_id, **fields)
        response = network.api.call(network.api.devices.List, request)
        return response.total_count, [each.name for each in response.result]

    assert page(limit=2, offset=1) == (3, ["b", "c"])
    assert page(limit=0) == (3, [])


def test_an_update_replaces_every_field(network):
    device = network.add_device(tags={"floor": "2"})
    old = network.record(device)
    ids = {"application_id": old.application_id, "device_profile_id": old.device_profile_id}
    network.update(api.Device(dev_eui=old.dev_eui, name="new", variables={"a": "b"}, **ids))
    new = network.record(device)
    assert (new.name, dict(new.tags), dict(new.variables)) == ("new", {}, {"a": "b"})


def test_the_activation_shows_the_next_frame_counter(network):
    device = network.add_device()
    request = api.GetDeviceActivationRequest(dev_eui=device.dev_eui)
    before = network.api.call(network.api.devices.GetActivation, request)
    network.run_uplinks(device, 2)
    after = network.api.call(network.api.devices.GetActivation, request)
    assert (before.HasField("device_activation"), after.device_activation.f_cnt_up) == (False, 2)


def test_a_mac_command_cannot_be_enqueued(network):
    item = api.DeviceQueueItem(dev_eui=network.add_device().dev_eui, f_port=0, data=b"\x06")
    request = api.EnqueueDeviceQueueItemRequest(queue_item=item)
    assert code_of(network.api, network.api.devices.Enqueue, request) == "INVALID_ARGUMENT"


def test_provisioning_again_changes_no_id_and_lets_the_device_start_afresh(network):
    device = network.add_device()
    network.run_uplinks(device, 1)
    again = Provisioner(network.api, "tests")
    profile_id = again.device_profile(network.region, PLUGIN_ID)
    again.add_gateway(network.gateway.gateway_id)
    again.add_device(device, profile_id, "again", {})
    assert (again.application_id, profile_id) == (network.application_id, network.profile_id())
    device.rejoin()
    device.dev_nonce = 0
    network.run_uplinks(device, 1)
    assert (device.dev_nonce, device.tally.delivered) == (1, 2)


def test_the_frame_log_is_trimmed_in_blocks(network):
    device = network.add_device(-117.0, payload_bytes=2)

    def oldest():
        request = api.StreamDeviceFramesRequest(dev_eui=device.dev_eui)
        stream = network.api.call(network.api.internal.StreamDeviceFrames, request)
        first = next(stream)
        stream.cancel()
        return first.description

    network.run_uplinks(device, 12)
    assert oldest() == "JoinRequest"
    network.run_uplinks(device, 40)
    assert oldest().startswith("UnconfirmedData")


def test_the_frame_log_shows_mac_commands(network):
    device = network.add_device(-117.0, payload_bytes=2)
    network.run_uplinks(device, 2)
    stream = network.api.call(
        network.api.internal.StreamDeviceFrames,
        api.StreamDeviceFramesRequest(dev_eui=device.dev_eui),
    )
    items = list(islice(stream, 5))
    stream.cancel()

    up, down = "UnconfirmedDataUp", "UnconfirmedDataDown"
    assert [each.description for each in items] == ["JoinRequest", "JoinAccept", up, down, up]
    asked, answered = (json.loads(each.body) for each in items[3:])
    assert (set(asked), set(answered)) == (
        {"phy_payload", "tx_info"},
        {"phy_payload", "rx_info", "tx_info"},
    )
    assert asked["phy_payload"]["payload"]["fhdr"]["f_opts"] == [
        {
            "LinkADRReq": {
                "ch_mask": [True] * 8 + [False] * 8,
                "dr": 3,
                "redundancy": {"ch_mask_cntl": 0, "nb_rep": 1},
                "tx_power": 0,
            }
        }
    ]
    assert answered["phy_payload"]["mhdr"] == {"f_type": up, "major": "LoRaWANR1"}
    flags = dict.fromkeys(("ack", "adr_ack_req", "class_b", "f_pending"), False)
    assert answered["phy_payload"]["payload"] == {
        "f_port": 1,
        "fhdr": {
            "devaddr": items[4].properties["DevAddr"],
            "f_cnt": 1,
            "f_ctrl": {"adr": True, "f_opts_len": 2, **flags},
            "f_opts": [{"LinkADRAns": {"ch_mask_ack": True, "dr_ack": True, "tx_power_ack": True}}],
        },
        "frm_payload": "0000",
    }
