"""Keys, brokers and servers whose faults raise no error of their own."""

import json
import socket
import threading
import time
from contextlib import ExitStack, closing

import pytest
from chirpstack_api import api

from chirptune.chirpstack.plugin import TARGET_VARIABLE
from chirptune.chirpstack.v4.client import V4Client
from chirptune.radio.regions import EU868
from chirptune.store.database import open_database
from chirptune.store.events import add_events
from chirptune_sim.testbed.virtual.provisioning import ServerApi
from tests.support.chirpstack import CHIRPSTACK_BIN, ChirpStack
from tests.support.network import LockStepNetwork
from tests.support.samples import decoded, v4_device, v4_up
from tests.support.servers import HOST
from tests.support.store import refresh_profiles


def access(net, token=None):
    return {"chirpstack_url": net.api_url, "chirpstack_token": token or net.api_token}


def store_uplinks(tmp_path, times_s, **device_fields):
    engine = open_database(f"sqlite:///{tmp_path}/chirptune.db")
    device = v4_device() | device_fields
    with engine.begin() as connection:
        for f_cnt, time_s in enumerate(times_s):
            uplink = v4_up(time_s=time_s, fCnt=f_cnt, deviceInfo=device)
            add_events(connection, decoded([uplink]), time_s)
        refresh_profiles(connection)
    engine.dispose()


def test_targets_are_found_when_the_database_is_lost(doctor, net):
    steered, _ = net.add_device(), net.add_device()
    assert doctor(**access(net)).said("ok", "targets")
    record = net.record(steered)
    record.variables[TARGET_VARIABLE] = "{}"
    net.update(record)

    message = doctor(**access(net)).said("FAIL", "targets")
    assert f"on {steered.dev_eui}. " in message
    assert "chirptune release" in message

    by_tenant = access(net, net.tenant_token())
    assert "TENANTS" in doctor(**by_tenant).said("skip", "targets")
    assert doctor(**by_tenant, tenants=[net.tenant_id]).said("FAIL", "targets")


def test_a_key_that_may_write_is_tested_without_a_change(doctor, net):
    device = net.add_device(tags={"floor": "2"})
    before = net.record(device)

    assert not doctor(**access(net)).said("FAIL", "API key")
    assert net.record(device) == before


@pytest.mark.parametrize("reaches_us", [True, False])
def test_an_application_that_the_broker_hides_is_named(doctor, net, tmp_path, reaches_us):
    net.run_uplinks(net.add_device(), 2)
    now_s = net.wall_time() if hasattr(net, "standin") else time.time()
    application_id = net.application_id if reaches_us else v4_device()["applicationId"]
    store_uplinks(tmp_path, [now_s - 7_200, now_s], applicationId=application_id)

    message = doctor(**access(net)).said("warn", "events")
    warnings = doctor.readyz_warnings(**access(net))

    assert ("'tests'" in message, "ACL" in warnings) == (not reaches_us, not reaches_us)
    assert "tests" not in warnings


def test_a_device_profile_that_was_reset_is_named_in_readyz(doctor, net, tmp_path):
    store_uplinks(tmp_path, [time.time()], deviceProfileId=net.profile_id("default"))

    assert "import-device-profiles" in doctor.readyz_warnings(**access(net))


@pytest.mark.parametrize(
    ("connack", "words"),
    [
        # MQTT 5, 3.2.2: flags (1 is Session Present), reason code, properties (0x11 is the expiry).
        (bytes([0, 0, 0]), "keeps no sessions"),
        (bytes([1, 0, 5, 0x11, *(3_600).to_bytes(4)]), "after 3,600 s"),
    ],
    ids=["dropped", "shortened"],
)
def test_a_broker_that_does_not_keep_sessions_is_named(doctor, connack, words):
    def answer_three_clients():
        for _ in range(3):
            with closing(listener.accept()[0]) as client:
                client.recv(1_024)
                client.sendall(bytes([0x20, len(connack)]) + connack)
                client.recv(1_024)

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=answer_three_clients, daemon=True).start()
        url = f"mqtt://{HOST}:{listener.getsockname()[1]}"
        assert words in doctor.readyz_warnings(mqtt_url=url)


def test_mosquitto_as_we_ship_it_draws_no_warning(doctor, mosquitto):
    assert not doctor(mqtt_url=mosquitto.url).said("warn", "broker")


if CHIRPSTACK_BIN:

    @pytest.mark.parametrize("is_global", [True, False])
    def test_a_read_only_key_is_named(doctor, open_network, is_global):
        net = open_network("lock-step")
        net.add_device()
        login = api.LoginRequest(email="admin", password="admin")
        admin = ServerApi(net.channel, net.api.internal.Login(login).jwt)
        tenant_id = "" if is_global else net.tenant_id
        key = api.ApiKey(name="tests", is_admin=is_global, tenant_id=tenant_id, is_read_only=True)
        token = admin.call(admin.internal.CreateApiKey, api.CreateApiKeyRequest(api_key=key)).token
        settings = access(net, token) | {"tenants": [net.tenant_id]}

        assert "read-only" in doctor(**settings).said("FAIL", "API key")
        assert "read-only" in doctor.readyz_warnings(**settings)

    def test_a_deep_frame_log_is_read_to_its_end_and_named(doctor, postgres):
        with (
            ChirpStack(postgres, "[monitoring]\nper_device_frame_log_max_history = 100") as server,
            ExitStack() as cleanup,
        ):
            net = LockStepNetwork(cleanup, EU868, server)
            device = net.add_device()
            net.run_uplinks(device, 80)

            *_, last = V4Client(net.channel, net.api_token).frame_log(device.dev_eui)
            frame = json.loads(last.body)["phy_payload"]["payload"]
            assert frame["fhdr"]["f_cnt"] == 79
            assert "max_history" in doctor(**access(net)).said("warn", "frame log")
