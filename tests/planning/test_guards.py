"""What no policy may do to a device."""

from dataclasses import replace

import pytest

from chirptune.planning.request import Limits
from chirptune.profiles.events import UplinkKind
from chirptune.radio.link_budget import sensitivity_dbm
from chirptune.radio.regions import AU915, EU868, US915
from chirptune.radio.settings import RadioSettings
from tests.support.profiles import choices_of, device, link

HOPELESS_DBM = -136.0


def drs(*args, **options):
    return [rate.dr for rate in choices_of(*args, **options).rates]


def required_db(profile, **options):
    return choices_of(profile, **options).link.required_db


@pytest.mark.parametrize(
    ("profile", "because"),
    [
        (device(adr=False), "ADR is off"),
        (device(carriage=UplinkKind.RELAYED), "relay"),
        (device(carriage=UplinkKind.FSK, dr=7), "FSK"),
        (device(carriage=UplinkKind.LR_FHSS, dr=8), "LR-FHSS"),
        (device(dr=6), "no 125 kHz"),
        (device(links=()), "no gateway"),
    ],
)
def test_a_device_that_cannot_be_steered_is_fixed_and_says_why(profile, because):
    choices = choices_of(profile)
    assert because in choices.fixed_because
    assert choices.rates == ()


def test_an_excluded_device_keeps_the_operators_reason():
    assert choices_of(device(), limits=Limits(fixed_because="excluded")).fixed_because == "excluded"


@pytest.mark.parametrize("level_dbm", range(-128, -100, 3))
def test_every_choice_leaves_the_margin_that_was_asked_for(level_dbm):
    for rate in choices_of(device(level_dbm, dr=0), margin_db=5).rates:
        weakest_dbm = level_dbm - 2 * rate.tx_power_indices[-1]
        assert weakest_dbm - sensitivity_dbm(rate.sf) >= 5


def test_spread_little_evidence_and_slow_sending_each_cost_margin():
    plain_db = required_db(device())
    assert required_db(device(links=(link(spread_db=4.0),))) > plain_db
    assert required_db(device(links=(link(samples=3),))) > plain_db
    assert required_db(device(links=(link(uncertainty_db=2.0),))) > plain_db
    assert required_db(device(period_s=86_400.0)) > plain_db


def test_a_devices_own_margin_replaces_the_plans():
    own_db = required_db(device(), limits=Limits(margin_db=12), margin_db=4)
    assert own_db - required_db(device(), margin_db=4) == pytest.approx(8)


def test_a_link_with_two_states_keeps_its_margin_in_the_worse():
    covered = device(links=(link(-104, shadow_db=20),), power_known=True)
    assert choices_of(covered).rates == choices_of(device(-124)).rates


def test_a_link_with_two_states_and_unknown_power_gets_full_power():
    covered = device(links=(link(-104, shadow_db=20),))
    assert {rate.tx_power_indices for rate in choices_of(covered).rates} == {(0,)}


def test_staying_takes_less_margin_than_moving_so_noise_causes_no_request():
    just_short_dbm = sensitivity_dbm(7) + required_db(device()) - 0.3
    assert 5 in drs(device(just_short_dbm, dr=5))
    assert 5 not in drs(device(just_short_dbm, dr=4))


def test_nothing_is_faster_or_weaker_before_twenty_frames():
    young = choices_of(device(dr=2, power=1, frames=19))
    assert {(r.dr, r.tx_power_indices) for r in young.rates} == {(dr, (0, 1)) for dr in (0, 1, 2)}
    assert drs(device(dr=2, frames=20)) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("profile", "limits"),
    [(device(-100, mobile=True, power=3), None), (device(), Limits(mobile=True))],
)
def test_a_mobile_device_gets_full_power_and_a_cautious_dr(profile, limits):
    rates = choices_of(profile, limits=limits).rates
    assert {rate.tx_power_indices for rate in rates} == {(0,)}
    assert min(rate.sf for rate in rates) == 9


def test_a_device_that_loses_frames_to_a_weak_link_gets_full_power():
    fading = choices_of(device(-124, power=2, recent_loss=0.2, weak_link_loss=0.2))
    assert {rate.tx_power_indices for rate in fading.rates} == {(0,)}
    assert choices_of(device(recent_loss=0.2)).rates == choices_of(device()).rates


@pytest.mark.parametrize(
    ("region", "dr", "payload", "slowest"),
    [(US915, 3, 10, 1), (EU868, 5, 60, 3), (AU915, 5, 1, 2), (AU915.without_dwell_time(), 5, 1, 0)],
)
def test_the_slowest_dr_carries_the_payload_and_mac_answers(region, dr, payload, slowest):
    for level_dbm in (-80, HOPELESS_DBM):
        assert drs(device(level_dbm, dr=dr, payload=payload), region)[0] == slowest


def test_a_hopeless_link_gets_the_safest_setting_that_fits():
    choices = choices_of(device(HOPELESS_DBM, dr=4, power=3))
    assert [(rate.dr, rate.tx_power_indices) for rate in choices.rates] == [(0, (0,))]
    assert "too weak" in choices.caveat


@pytest.mark.parametrize(("region", "payload"), [(EU868, 50), (US915, 10), (AU915, 5)])
def test_a_weak_device_is_not_sped_up_to_make_room_for_mac_answers(region, payload):
    assert drs(device(-131, dr=0, payload=payload), region) == [0]
    assert 0 not in drs(device(dr=0, payload=payload), region)


def test_the_duty_cycle_bounds_dr_and_repeats():
    # 1.6% of 60 s is 960 ms: SF11 takes 741 ms, SF10 371 ms and SF9 185 ms.
    rates = choices_of(device(period_s=60.0)).rates
    assert [(rate.sf, rate.nb_trans[-1]) for rate in rates][:3] == [(11, 1), (10, 2), (9, 3)]


def test_a_weak_device_is_neither_slowed_past_its_duty_cycle_nor_cut_off_to_meet_it():
    assert drs(device(HOPELESS_DBM, dr=4, period_s=60.0)) == [1]
    over = choices_of(device(HOPELESS_DBM, dr=0, period_s=60.0))
    assert [rate.dr for rate in over.rates] == [0]
    assert "duty cycle" in over.caveat


def test_bounds_and_refusals_are_kept_to():
    limits = Limits(
        min_dr=2,
        max_dr=4,
        refused_drs=frozenset({3}),
        max_tx_power_index=3,
        refused_tx_power_indices=frozenset({2}),
        min_nb_trans=2,
    )
    rates = choices_of(device(), limits=limits).rates
    assert [(r.dr, r.tx_power_indices, r.nb_trans) for r in rates] == [
        (2, (0, 1, 3), (2, 3)),
        (4, (0, 1, 3), (2, 3)),
    ]


def test_a_device_that_refused_all_that_its_bounds_allow_is_not_asked_again():
    limits = Limits(min_dr=4, max_dr=5, refused_drs=frozenset({4, 5}))
    assert drs(device(dr=2), limits=limits) == [2]


def test_a_pin_is_obeyed_against_link_youth_and_duty_cycle():
    pin = Limits(None, 4, 4, 6, 6, 3, 3)
    (rate,) = choices_of(device(HOPELESS_DBM, dr=0, frames=2, period_s=5.0), limits=pin).rates
    assert (rate.dr, rate.tx_power_indices, rate.nb_trans) == (4, (6,), (3,))


def test_a_pin_that_the_radio_cannot_follow_is_set_aside_and_named():
    too_small = choices_of(device(payload=60), limits=Limits(min_dr=0, max_dr=0))
    assert [rate.dr for rate in too_small.rates] == [3]
    assert "bounds" in too_small.caveat
    no_such = choices_of(device(-127), limits=Limits(min_dr=9, max_dr=9))
    assert no_such.rates == choices_of(device(-127)).rates
    assert "bounds" in no_such.caveat


def test_pinning_uses_only_channels_that_the_device_is_known_to_have():
    sets = choices_of(device(channels_seen_hz=(867_300_000,)), pin_channels=True).channel_sets
    assert sets == ((868_100_000,), (868_300_000,), (868_500_000,), (867_300_000,))


def test_us915_is_pinned_to_pairs_of_channels_within_the_sub_band_seen():
    grid = US915.default_channels_hz
    profile = device(dr=3, channels_seen_hz=(grid[9],))
    pinned = choices_of(profile, US915.with_channels(grid[:16]), pin_channels=True)
    assert pinned.channel_sets == (grid[8:10], grid[10:12], grid[12:14], grid[14:16])


def test_a_device_keeps_hopping_if_its_route_or_one_bands_duty_cycle_rules_out_a_pin():
    no_route = choices_of(device(), limits=Limits(can_set_channels=False), pin_channels=True)
    assert no_route.channel_sets == (None,)
    # 56.6 ms every 4 s is 1.4%: legal over both bands, but not within one.
    assert choices_of(device(period_s=4.0), pin_channels=True).channel_sets == (None,)


def test_a_pinned_device_hops_again_once_pinning_is_off():
    pinned = replace(device(), settings=RadioSettings(5, channels_hz=(868_100_000,)))
    assert choices_of(pinned).channel_sets == (None,)
