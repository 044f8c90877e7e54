from contextlib import ExitStack

import pytest
from chirpstack_api import api

from chirptune.chirpstack.plugin import plugin_source
from chirptune.radio.regions import EU868
from chirptune.rollout.overrides import Override, Scope
from chirptune.store.database import open_database
from chirptune.store.events import add_events
from chirptune.store.overrides import save_override
from tests.support.samples import START_S, decoded, v4_device, v4_up
from tests.support.store import refresh_profiles
from tests.support.v3_network import VirtualV3Network


@pytest.fixture
def examine(doctor):
    return lambda net, **settings: doctor(
        **{"chirpstack_url": net.api_url, "chirpstack_token": net.api_token} | settings
    )


@pytest.fixture
def engine(tmp_path):
    engine = open_database(f"sqlite:///{tmp_path}/chirptune.db")
    yield engine
    engine.dispose()


def hear(engine, net, profile_id):
    """Store an uplink from a device of this device profile."""
    device = v4_device() | {"tenantId": net.tenant_id, "deviceProfileId": profile_id}
    with engine.begin() as connection:
        add_events(connection, decoded([v4_up(deviceInfo=device)]), START_S)
        refresh_profiles(connection)


def test_a_sound_set_up_passes(examine, net, mosquitto):
    net.profile_id()

    report = examine(net, mqtt_url=mosquitto.url)

    assert report.status == 0, report.text
    assert "global key" in report.said("ok", "API key")
    assert report.said("ok", "plugin")
    assert "uses the plugin" in report.said("ok", "device profile")
    assert net.api_token not in report.text
    # The stand-in lacks the call that tells a recent server.
    assert "4.8" in report.said("warn" if hasattr(net, "standin") else "ok", "ChirpStack")


def test_a_wrong_or_missing_key_fails(examine, net):
    assert "refused" in examine(net, chirpstack_token="wrong").said("FAIL", "API key")
    assert "not set" in examine(net, chirpstack_token="").said("FAIL", "API key")


def test_a_tenants_key_finds_its_profiles_by_setting_or_by_uplink(examine, net, engine):
    profile_id, key = net.profile_id(), net.tenant_token()

    blind = examine(net, chirpstack_token=key)
    assert "tenant's key" in blind.said("ok", "API key")
    assert "TENANTS" in blind.said("warn", "device profile")
    assert examine(net, chirpstack_token=key, tenants=[net.tenant_id]).said("ok", "device profile")
    hear(engine, net, profile_id)
    assert examine(net, chirpstack_token=key).said("ok", "device profile")


def test_a_plugin_that_is_not_loaded_fails(examine, open_network):
    net = open_network(plugins=[])
    net.profile_id()

    report = examine(net)

    assert "adr_plugins" in report.said("FAIL", "plugin")
    assert "no ADR at all" in report.said("FAIL", "device profile")


def test_the_plugin_of_the_first_release_is_to_be_replaced(examine, doctor, open_network):
    net = open_network(plugins=[plugin_source().replace("planned ladders", "planned targets")])
    net.profile_id()

    report = examine(net)

    assert "replace its file" in report.said("warn", "plugin")
    assert report.said("ok", "device profile")
    access = {"chirpstack_url": net.api_url, "chirpstack_token": net.api_token}
    assert "replace its file" in doctor.readyz_warnings(**access)


def test_the_solo_plugin_can_be_steered_too(examine, open_network):
    net = open_network(plugins=[plugin_source(solo_ladders={})])
    net.profile_id("chirptune-solo")

    report = examine(net)

    assert "chirptune-solo" in report.said("ok", "plugin")
    assert not report.said("FAIL", "device profile")


def test_a_profile_that_names_a_missing_algorithm_fails(examine, net):
    net.profile_id("removed")

    failures = examine(net).said("FAIL", "device profile")

    assert "'removed', which is not loaded" in failures
    assert "none uses the plugin" in failures


def test_a_profile_on_default_adr_fails_only_if_its_devices_are_to_be_steered(examine, net, engine):
    net.profile_id()
    default_id = net.profile_id("default")
    assert "set the ADR algorithm" in examine(net).said("warn", "device profile")

    hear(engine, net, default_id)
    assert "set the ADR algorithm" in examine(net).said("FAIL", "device profile")

    with engine.begin() as connection:
        save_override(connection, Scope.DEVICE_PROFILE, default_id, Override(exclude=True))
    assert not examine(net).said("FAIL", "device profile")


def test_fuota_profiles_get_a_warning_until_they_are_included(examine, net):
    profiles = api.DeviceProfileServiceStub(net.channel)
    request = api.GetDeviceProfileRequest(id=net.profile_id())
    profile = net.api.call(profiles.Get, request).device_profile
    profile.app_layer_params.ts004_version = api.Ts004Version.TS004_V200
    net.api.call(profiles.Update, api.UpdateDeviceProfileRequest(device_profile=profile))

    assert "INCLUDE_FUOTA_DEVICES" in examine(net).said("warn", "device profile")
    assert examine(net, include_fuota_devices=True).said("ok", "device profile")


def test_v3_is_told_what_its_mode_costs(doctor):
    with ExitStack() as cleanup:
        url = VirtualV3Network(cleanup, EU868, "disable_adr", 10).api_url
        usable = doctor(chirpstack_url=url, chirpstack_version=3, v3_mode="disable_adr")
        by_default = doctor(chirpstack_url=url, chirpstack_version=3)
        mistaken = doctor(chirpstack_url=url, chirpstack_token="key")

    assert "The cost" in usable.said("ok", "mode")
    assert "disable_adr=true" in by_default.said("FAIL", "mode")
    assert "CHIRPSTACK_VERSION" in mistaken.said("FAIL", "ChirpStack")
