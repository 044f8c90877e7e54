"""The one detector of a gateway's outage, and of the feed's."""

import random

from chirptune.profiles.events import DeviceInfo, Reception, Uplink
from chirptune.profiles.outages import Sender, find_outages

HOUR_S = 3600


def sender(period_s, times_s, gateway_id="a"):
    heard = (Reception(gateway_id, -100.0, 5.0),)
    uplinks = [Uplink(DeviceInfo("0" * 16), t, 0, 5, 868_100_000, 10, heard) for t in times_s]
    return Sender(period_s, uplinks)


def every_ten_minutes(offset_s, without=range(0), gateway_id="a"):
    times_s = [t for t in range(offset_s, 10 * HOUR_S, 600) if t not in without]
    return sender(600, times_s, gateway_id)


def test_an_hour_without_one_gateway_is_an_outage_of_that_gateway_alone():
    down = range(4 * HOUR_S, 5 * HOUR_S)
    fleet = [every_ten_minutes(100 * i, down) for i in range(3)]
    fleet += [every_ten_minutes(100 * i, gateway_id="b") for i in range(3)]

    assert find_outages(fleet, 10 * HOUR_S) == {"a": [(4 * HOUR_S - 400, 5 * HOUR_S)]}


def test_two_silent_devices_are_no_outage():
    fleet = [every_ten_minutes(100 * i, range(HOUR_S, 10 * HOUR_S)) for i in range(2)]
    assert find_outages(fleet, 10 * HOUR_S) == {}


def test_a_fleet_that_reports_on_the_hour_has_no_outage_in_between():
    fleet = [sender(HOUR_S, range(i, 10 * HOUR_S, HOUR_S)) for i in range(50)]
    assert find_outages(fleet, 10 * HOUR_S) == {}


def test_random_senders_seldom_look_like_an_outage():
    rng = random.Random(1)
    fleet = [sender(600, sorted(rng.uniform(0, 120_000) for _ in range(200))) for _ in range(10)]
    assert len(find_outages(fleet, 120_000).get("a", [])) <= 2
