"""What ChirpStack v3 does with our commands. The stand-in and the real servers must agree."""

from dataclasses import replace

import pytest

from chirptune.chirpstack.rpc import open_channel
from chirptune.chirpstack.v3.check import check_v3
from chirptune.chirpstack.v3.client import V3Client
from chirptune.chirpstack.v3.route import V3Route, v3_abilities
from chirptune.radio.mac import LINK_ADR_CID, LinkAdrAns
from chirptune.radio.masks import link_adr_block
from chirptune.radio.regions import CN470, EU868, US915
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.route import Abilities, Accepted, DeviceOffLimitsError, Goal, RequestOutcome
from chirptune.settings import Settings
from chirptune_sim.testbed.virtual.mac_layer import Quirks
from tests.support.servers import HOST, free_port
from tests.support.v3_network import V3_FORMS
from tests.support.watch import Watch

PIN = RadioSettings(3, 2, 1, (867_900_000,))


def settings_for(region, mode):
    return Settings(v3_mode=mode, channels_hz={region.name: list(region.channels_hz)})


@pytest.fixture(params=V3_FORMS)
def watch_v3(request, open_v3):
    def watch(mode, region=EU868, settings=None, **options):
        network = open_v3(request.param, mode, region, **options)
        settings = settings or settings_for(region, mode)
        return Watch(network, V3Route(V3Client(network.channel), settings, network.clock))

    return watch


@pytest.mark.parametrize(
    ("mode", "channels_hz", "keeps_rate"),
    [
        ("default", (867_900_000, *EU868.default_channels_hz), False),
        ("disable_adr", (867_900_000, *EU868.default_channels_hz), True),
        ("disable_mac_commands", PIN.channels_hz, True),
    ],
)
def test_the_server_undoes_a_pin_filed_as_link_adr_req(watch_v3, mode, channels_hz, keeps_rate):
    watch = watch_v3(mode)
    device = watch.settled_device()
    commands = [command.to_bytes() for command in link_adr_block(EU868, PIN)]
    V3Client(watch.network.channel).queue_mac_commands(device.dev_eui, LINK_ADR_CID, commands)
    watch.network.run_uplinks(device, 4)
    assert device.settings.channels_hz == channels_hz
    assert (replace(device.settings, channels_hz=PIN.channels_hz) == PIN) is keeps_rate


@pytest.mark.parametrize("region", [EU868, US915, CN470], ids=lambda region: region.name)
@pytest.mark.parametrize("mode", ["disable_adr", "disable_mac_commands"])
def test_our_pin_is_answered_outlasts_an_adr_ack_req_and_is_undone(watch_v3, mode, region):
    watch = watch_v3(mode, region)
    device = watch.settled_device()
    pin = RadioSettings(2, 3, 1, region.channels_hz[-region.min_channels :])
    assert watch.deliver(device, pin) == RequestOutcome(LinkAdrAns(), device.f_cnt - 1)
    watch.network.run_uplinks(device, 68)
    assert any(
        sent.message.frame and sent.message.frame.adr_ack_req for sent in device.transmissions
    )
    assert device.settings == pin

    assert watch.deliver(device, RadioSettings(1, 0, 2)).answer.accepted
    assert device.settings == RadioSettings(1, 0, 2)
    assert watch.route.recent_settings(watch.profile(device))[-1] == Accepted(
        device.f_cnt - 1, RadioSettings(1, 0, 2)
    )


def test_the_frame_log_tells_a_refusal_from_a_lost_request_and_a_lost_answer(watch_v3):
    watch = watch_v3("disable_adr")
    device = watch.settled_device(quirks=Quirks(refused_tx_power_indices=[2]))
    assert watch.deliver(device, PIN).answer == LinkAdrAns(tx_power_ack=False)

    device.deaf = True
    assert watch.deliver(device, PIN) == RequestOutcome(sees_answers=True)

    device.deaf = False
    request = watch.request(device, PIN)
    watch.network.run_uplinks(device, 1)
    device.lose_next = 1
    watch.network.run_uplinks(device, 2)
    assert watch.outcome(device, request) == RequestOutcome(sees_answers=False)


def test_it_works_without_a_frame_log_and_doctor_says_so(watch_v3):
    watch = watch_v3("disable_adr", frame_log_length=0)
    device = watch.settled_device()
    assert watch.deliver(device, PIN) == RequestOutcome(sees_answers=False)
    assert device.settings == PIN
    client, settings = V3Client(watch.network.channel), settings_for(EU868, "disable_adr")
    [problem] = [f for f in check_v3(client, settings, [device.dev_eui]) if not f.ok]
    assert "per_device_frame_log_max_history" in problem.message


def test_nothing_is_queued_for_an_unknown_index_or_device(watch_v3):
    watch = watch_v3("disable_adr", settings=Settings(v3_mode="disable_adr"))
    device = watch.settled_device()
    with pytest.raises(DeviceOffLimitsError, match="channels_hz"):
        watch.request(device, PIN)
    profile = watch.profile(device)
    stranger = replace(profile, device=replace(profile.device, dev_eui="00" * 8))
    with pytest.raises(DeviceOffLimitsError, match="no session"):
        watch.route.request(stranger, EU868, Goal(RadioSettings(3)))
    watch.network.run_uplinks(device, 2)
    assert device.link_adr == []


@pytest.mark.parametrize(
    ("server_mode", "advice"),
    [
        ("default", {"default": "only learns and plans", "disable_adr": "its ADR is on"}),
        ("disable_adr", {"default": "set V3_MODE=disable_adr", "disable_adr": None}),
    ],
)
def test_doctor_reads_the_mode_from_the_servers_downlinks(watch_v3, server_mode, advice):
    watch = watch_v3(server_mode)
    device = watch.settled_device(confirmed=True)
    for mode, expected in advice.items():
        client = V3Client(watch.network.channel)
        findings = check_v3(client, Settings(v3_mode=mode), ["00" * 8, device.dev_eui])
        assert "EU868" in findings[0].message
        problems = [finding.message for finding in findings if not finding.ok]
        assert len(problems) == bool(expected)
        assert all(expected in problem for problem in problems)


def test_doctor_asks_for_the_channel_list_before_pinning(open_v3):
    client = V3Client(open_v3("virtual", "disable_adr").channel)
    settings = Settings(v3_mode="disable_adr", pin_channels=True)
    assert [f.subject for f in check_v3(client, settings, []) if not f.ok] == ["channels"]
    listed = settings.model_copy(update={"channels_hz": {"eu868": [867_100_000]}})
    assert all(finding.ok for finding in check_v3(client, listed, []))


def test_doctor_names_a_server_that_is_down_or_of_another_kind(open_network):
    with open_channel(f"http://{HOST}:{free_port()}") as nowhere:
        [down] = check_v3(V3Client(nowhere), Settings(), [])
    [other] = check_v3(V3Client(open_network().channel), Settings(), [])
    assert (down.ok, other.ok) == (False, False)
    assert "cannot reach" in down.message
    assert "no ChirpStack v3 network server" in other.message


def test_abilities_follow_the_mode_and_the_channel_list():
    assert v3_abilities(settings_for(EU868, "default")) == Abilities(False, False)
    assert v3_abilities(Settings(v3_mode="disable_adr")) == Abilities(True, False)
    assert v3_abilities(settings_for(EU868, "disable_adr")) == Abilities(True, True)
    assert v3_abilities(settings_for(EU868, "disable_mac_commands")) == Abilities(True, True)
