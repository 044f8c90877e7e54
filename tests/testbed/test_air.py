"""Who is heard, in virtual time."""

import math

import pytest

from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.regions import EU868
from chirptune_sim.batch.reception import Fate
from chirptune_sim.testbed.virtual.gateway import Gateway
from chirptune_sim.testbed.virtual.records import Message, Transmission


@pytest.fixture
def network(open_network):
    return open_network("virtual")


def frame(start_s, level_dbm=-100.0):
    return Transmission(
        Message(b"", None), start_s, start_s + 1, 868_100_000, 0, 12, {"a": level_dbm}
    )


def test_a_gateway_hears_nothing_while_it_sends_and_sends_one_frame_at_a_time():
    gateway = Gateway("a", EU868.channels_hz)
    assert [gateway.send(10.0, 1.0), gateway.send(10.5, 1.0)] == [True, False]
    assert [gateway.hears(frame(start_s), []) for start_s in (8.5, 9.5, 11.5)] == [
        True,
        False,
        True,
    ]


def test_a_crowd_of_equals_loses_what_aloha_predicts(network):
    count, period_s, airtime_s = 40, 10.0, uplink_airtime_s(7, 10)
    for _ in range(count):
        network.add_device(period_s=period_s, poisson=True, join_dr=5, adr=False, adr_algorithm="")
    network.run_until(lambda: all(device.joined for device in network.devices))
    network.stop_server()
    start = network.fleet.tally()
    network.run_for(1500)
    tally = network.fleet.tally() - start
    # An equal frame does harm once it overlaps a quarter: that is the 6 dB of capture.
    rivals = (count - 1) / count * tally.messages / 1500 / len(EU868.channels_hz)
    expected = 1 - math.exp(-rivals * 2 * airtime_s * (1 - 10**-0.6))
    assert tally.lost / tally.messages == pytest.approx(expected, rel=0.2)


def test_a_link_below_the_floor_is_heard_again_once_the_device_has_backed_off(network):
    device = network.add_device(-112, join_dr=5)
    network.run_uplinks(device, 1)
    device.links = dict.fromkeys(device.links, -126.0)
    network.run_uplinks(device, 96)
    assert (device.settings.dr, device.tally.delivered) == (4, 2)
    assert network.gateway.fates[Fate.TOO_WEAK] == 95


def test_copies_cost_energy_and_stop_at_a_downlink(network):
    device = network.add_device(join_dr=5, adr=False)
    network.run_uplinks(device, 1)
    device.mac.nb_trans = 3
    start = network.fleet.tally()
    network.run_uplinks(device, 1)
    tally = network.fleet.tally() - start
    # 23 bytes at SF7 take 61.696 ms, and 14 dBm draws 44 mA at 3 V.
    assert (tally.delivered, tally.energy_j) == (1, pytest.approx(3 * 0.061696 * 0.044 * 3))
    device.confirmed = True
    network.run_uplinks(device, 1)
    assert (network.fleet.tally() - start).transmissions == 4


def test_a_payload_that_does_not_fit_the_dr_is_not_delivered(network):
    device = network.add_device(payload_bytes=60, join_dr=0, adr=False)
    network.run_uplinks(device, 2)
    assert (device.tally.delivered, device.transmissions[-1].message.heard) == (0, True)


def test_a_stray_channel_and_lost_messages_reach_no_gateway(network):
    device = network.add_device(adr=False)
    network.run_uplinks(device, 1)
    device.lose_next = 2
    network.run_uplinks(device, 3)
    assert device.tally.delivered == 2
    device.quirks.stray_channels_hz = [866_100_000] * 8
    network.run_uplinks(device, 20)
    heard = {sent.frequency_hz for sent in device.transmissions if sent.message.heard}
    assert {sent.frequency_hz for sent in device.transmissions} - heard >= {866_100_000}
