"""Telling the region and the channel plan from what devices sent."""

import pytest

from chirptune.errors import InputError
from chirptune.planning.networks import split_by_region
from chirptune.radio.regions import EU868, US915
from tests.support.profiles import device


def heard_on(*mhz, **fields):
    return device(channels_seen_hz=tuple(round(one * 1e6) for one in mhz), **fields)


def split(profiles, region=None, channels_hz=None, dwell_time=True):
    return split_by_region(profiles, region, channels_hz or {}, dwell_time)


def sizes(result):
    return {network.region.name: len(network.profiles) for network in result.networks}


def channels(*args, **options):
    (network,) = split(*args, **options).networks
    return network.region.channels_hz


def test_regions_on_one_server_are_planned_apart():
    fleet = [heard_on(868.1), heard_on(904.1, dr=3, sf=7), heard_on(867.5)]
    result = split([*fleet, heard_on(923.2, region_hint="as923")])
    assert sizes(result) == {"AS923-1": 1, "EU868": 2, "US915": 1}
    assert result.warnings == ()


def test_a_device_on_500_khz_is_placed_too():
    assert sizes(split([heard_on(904.1, 904.6, dr=4, sf=8)])) == {"US915": 1}


def test_an_ambiguous_device_is_left_out_with_advice():
    result = split([heard_on(923.2)])
    assert (result.networks, len(result.unplaced)) == ((), 1)
    assert "AS923-1 or AU915" in result.warnings[0]
    assert "--region" in result.warnings[0]


def test_the_setting_or_the_rest_of_the_fleet_settles_an_ambiguous_device():
    assert sizes(split([heard_on(923.2)], "au915")) == {"AU915": 1}
    assert sizes(split([heard_on(923.2), heard_on(923.4, region_hint="AS923")])) == {"AS923-1": 2}


def test_a_region_that_contradicts_the_events_is_not_used_and_is_reported():
    result = split([heard_on(868.1)], "US915")
    assert sizes(result) == {"EU868": 1}
    assert "set to US915" in result.warnings[0]


def test_frequencies_of_no_region_are_reported():
    assert "no region" in split([heard_on(2403.0)], "EU868").warnings[0]


@pytest.mark.parametrize("settings", [{"region": "EU999"}, {"channels_hz": {"Mars": [1]}}])
def test_an_unknown_region_is_refused_by_name(settings):
    with pytest.raises(InputError, match="unknown region"):
        split([heard_on(868.1)], **settings)


def test_a_few_frames_do_not_shrink_the_usual_channel_plan():
    assert channels([heard_on(868.1, frames=3)]) == EU868.channels_hz


def test_a_network_on_three_channels_is_planned_on_three_despite_a_stray():
    fleet = [heard_on(868.1, 868.3, 868.5, frames=500), heard_on(867.1, frames=1)]
    assert channels(fleet) == EU868.default_channels_hz


def test_a_fixed_plan_is_learned_as_whole_sub_bands():
    assert channels([heard_on(902.5, dr=3)]) == US915.default_channels_hz[:8]


def test_the_configured_channel_plan_wins():
    configured = channels([device()], channels_hz={"eu868": [869_850_000]})
    assert configured == (*EU868.default_channels_hz, 869_850_000)


@pytest.mark.parametrize(("dwell_time", "slowest_dr"), [(True, 2), (False, 0)])
def test_dwell_time_is_assumed_unless_it_is_set_off(dwell_time, slowest_dr):
    (network,) = split([heard_on(916.8, region_hint="au915_1")], dwell_time=dwell_time).networks
    assert network.region.plannable_data_rates[0].dr == slowest_dr
