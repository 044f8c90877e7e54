"""Devices over a real broker, faster than real time."""

import time

import pytest

from tests.support.network import LAPSE_FORMS


@pytest.mark.parametrize("form", LAPSE_FORMS)
def test_devices_join_and_obey_over_mqtt_and_outlast_a_restart(open_network, form):
    network = open_network(form, speed=3000)
    topics = []
    network.on_event = lambda topic, _: topics.append(topic)
    devices = [network.add_device(-117.0) for _ in range(5)]
    network.run_until(lambda: all(each.settings.dr == 3 for each in devices), 60_000)

    network.stop_server()
    network.start_server()
    for device in devices:
        device.links = dict.fromkeys(device.links, -111.0)
    network.run_until(lambda: all(each.settings.dr == 5 for each in devices), 60_000)
    assert sum(topic.endswith("/join") for topic in topics) >= len(devices)


def test_the_fleet_never_runs_ahead_of_the_clock(open_network):
    started_s = time.monotonic()
    network = open_network("lapse", speed=1000)
    network.run_for(1500)
    assert network.fleet.now_s == 1500
    assert time.monotonic() - started_s >= 1.5
