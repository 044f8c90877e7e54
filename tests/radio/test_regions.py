import pytest

from chirptune.errors import InputError
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.regions import EU868, REGIONS, US915, find_region, possible_regions

every_region = pytest.mark.parametrize("region", REGIONS.values(), ids=REGIONS)


@every_region
def test_each_dr_is_one_sf_faster_and_carries_no_less(region):
    rates = region.plannable_data_rates
    assert [rate.sf for rate in rates] == list(range(rates[0].sf, 6, -1))
    assert [rate.dr for rate in rates] == list(range(rates[0].dr, rates[-1].dr + 1))
    sizes = [rate.max_payload_bytes for rate in rates]
    assert sizes == sorted(sizes)


@every_region
def test_channels_lie_in_the_band_and_under_a_duty_cycle_where_there_is_one(region):
    for hz in (*region.default_channels_hz, *region.channels_hz, region.rx2_hz):
        assert region.band_hz[0] <= hz <= region.band_hz[1]
        assert (region.duty_band(hz) is not None) == bool(region.duty_bands)
    assert region.with_channels(region.channels_hz) == region


@every_region
def test_its_own_uplinks_fit_it(region):
    rates = [(rate.dr, rate.sf) for rate in region.plannable_data_rates]
    assert region in possible_regions(region.channels_hz, rates)


@pytest.mark.parametrize("name", ["US915", "AU915", "AS923-1", "AS923-2", "AS923-3", "AS923-4"])
def test_the_largest_payload_just_keeps_to_400_ms(name):
    for rate in REGIONS[name].plannable_data_rates:
        assert uplink_airtime_s(rate.sf, rate.max_payload_bytes) <= 0.4
        assert uplink_airtime_s(rate.sf, rate.max_payload_bytes + 1) > 0.4 or rate.sf == 7


def test_dr0_and_dr1_come_back_only_with_dwell_time_off():
    region = REGIONS["AS923-1"]
    assert region.plannable_data_rates[0].dr == 2
    assert region.without_dwell_time().plannable_data_rates[0].dr == 0


def test_as923_groups_are_offset_as_the_regional_parameters_say():
    firsts_hz = [REGIONS[f"AS923-{group}"].default_channels_hz[0] for group in (1, 2, 3, 4)]
    assert [hz - 923_200_000 for hz in firsts_hz] == [0, -1_800_000, -6_600_000, -5_900_000]


def test_hopping_over_two_sub_bands_allows_more_than_one_percent():
    # Five of the eight channels share one 1% band.
    assert EU868.duty_cycle() == pytest.approx(0.01 * 8 / 5)
    assert EU868.duty_cycle([868_100_000]) == 0.01
    assert US915.duty_cycle() == 1.0


@pytest.mark.parametrize(
    ("label", "name"),
    [("eu868", "EU868"), ("us915_1", "US915"), ("as923", "AS923-1"), ("AS923_3", "AS923-3")],
)
def test_chirpstacks_region_ids_are_understood(label, name):
    assert find_region(label).name == name


def test_frequencies_that_two_regions_share_leave_the_choice_open():
    assert [region.name for region in possible_regions([868_100_000])] == ["EU868"]
    assert {"AS923-1", "AU915"} <= {region.name for region in possible_regions([923_200_000])}


@pytest.mark.parametrize(
    ("region", "hz", "words"), [(EU868, 915_000_000, "outside"), (US915, 903_000_000, "no 125 kHz")]
)
def test_a_channel_plan_that_the_region_cannot_have_is_refused(region, hz, words):
    with pytest.raises(InputError, match=words):
        region.with_channels([hz])
