"""Levels, spreads and states, from the frames that got through."""

import math
from dataclasses import replace
from random import Random
from statistics import mean

import pytest

from chirptune.profiles.events import Reception, UplinkKind
from chirptune.profiles.learn import learn_profile
from chirptune.radio.link_budget import sensitivity_dbm
from tests.profiles.streams import heard, stream, uplink

FLOOR_DBM = sensitivity_dbm(7)


def link_to(profile, gateway):
    return next(link for link in profile.links if link.gateway_id == gateway)


def test_each_gateway_has_its_level_and_spread_strongest_first():
    profile = learn_profile(stream(range(200), {"far": -115, "near": -90}, spread_db=3))
    assert [link.gateway_id for link in profile.links] == ["near", "far"]
    assert [link.level_dbm for link in profile.links] == pytest.approx([-90, -115], abs=0.6)
    assert [link.spread_db for link in profile.links] == pytest.approx([3, 3], abs=0.5)
    assert not profile.mobile


def test_equal_snr_at_different_rssi_gives_different_levels():
    loud, quiet = (
        learn_profile([uplink(0, receptions=(Reception("gw", rssi_dbm, 11.0),))]).links[0]
        for rssi_dbm in (-68, -94)
    )
    assert loud.level_dbm - quiet.level_dbm == pytest.approx(26)


@pytest.mark.parametrize("margin_db", [2, 0, -2, -3])
def test_a_gateway_that_hears_only_lucky_frames_is_not_overrated(margin_db):
    levels = {"near": -100, "far": FLOOR_DBM + margin_db}
    learned = [learn_profile(stream(range(200), levels, seed=seed)) for seed in range(10)]
    level_dbm = mean(link_to(profile, "far").level_dbm for profile in learned)
    assert level_dbm == pytest.approx(levels["far"], abs=0.8)


def test_collisions_on_a_strong_link_are_not_weakness():
    profile = learn_profile(stream(range(280), FLOOR_DBM + 8, collisions=0.3))
    assert profile.links[0].level_dbm == pytest.approx(FLOOR_DBM + 8, abs=0.5)
    assert profile.recent_loss == pytest.approx(0.3, abs=0.06)
    assert profile.weak_link_loss < 0.01


def test_the_same_loss_near_the_floor_is_weakness():
    profile = learn_profile(stream(range(280), FLOOR_DBM + 1))
    assert profile.recent_loss == pytest.approx(0.3, abs=0.06)
    assert profile.weak_link_loss > 0.7 * profile.recent_loss


def test_less_evidence_is_more_uncertainty():
    few, many = (learn_profile(stream(range(count))).links[0] for count in (10, 160))
    assert few.uncertainty_db > 3 * many.uncertainty_db


def test_a_parking_sensor_has_two_states_and_is_not_mobile():
    stays = [stream(range(20 * i, 20 * i + 20), -115 if i % 2 else -95) for i in range(5)]
    profile = learn_profile(uplink for stay in stays for uplink in stay)
    link = profile.links[0]
    assert (link.level_dbm, link.shadow_db, link.spread_db) == pytest.approx((-95, 20, 2), abs=1.5)
    assert not profile.mobile


@pytest.mark.parametrize("levels_dbm", [(-115, -95), (-95, -115)])
def test_after_one_great_step_the_worse_level_is_the_one_to_count_on(levels_dbm):
    before, after = levels_dbm
    profile = learn_profile([*stream(range(40), before), *stream(range(40, 140), after)])
    assert profile.links[0].level_dbm - profile.links[0].shadow_db == pytest.approx(-115, abs=1)


def test_blackouts_that_recur_are_a_state_below_the_floor():
    stays = [stream(range(24 * i, 24 * i + 12), -115) for i in range(4)]
    link = learn_profile(uplink for stay in stays for uplink in stay).links[0]
    assert link.level_dbm == pytest.approx(-115, abs=1)
    assert link.level_dbm - link.shadow_db < FLOOR_DBM


def test_a_fading_link_is_known_by_its_latest_level():
    spells = [stream(range(30 * i, 30 * i + 30), -106 - 4 * i) for i in range(5)]
    profile = learn_profile(uplink for spell in spells for uplink in spell)
    assert profile.links[0].level_dbm == pytest.approx(-122, abs=1.5)


@pytest.mark.parametrize(("middle_dbm", "mobile"), [(-100, True), (-40, False)])
def test_a_level_that_wanders_is_mobile_unless_beside_the_gateway(middle_dbm, mobile):
    rng = Random(1)
    levels = [middle_dbm + 15 * math.sin(i / 4) + rng.gauss(0, 4) for i in range(100)]
    assert learn_profile(uplink(i, level) for i, level in enumerate(levels)).mobile == mobile


def test_a_device_that_passes_gateway_after_gateway_is_mobile():
    drive = [uplink(i, receptions=(heard(-95, f"gw{i // 6}"),)) for i in range(36)]
    assert learn_profile(drive).mobile


def test_a_gateway_that_has_gone_silent_is_not_counted_on():
    both = stream(range(100), {"gone": -90, "left": -118})
    profile = learn_profile([*both, *stream(range(100, 130), {"left": -118})])
    assert [link.gateway_id for link in profile.links] == ["left"]


def test_a_new_gateway_has_its_true_level():
    both = stream(range(150, 200), {"new": -105, "old": -118})
    profile = learn_profile([*stream(range(150), {"old": -118}), *both])
    assert link_to(profile, "new").level_dbm == pytest.approx(-105, abs=1)


@pytest.mark.parametrize(
    ("rssi_dbm", "snr_db"),
    [(-20, 10), (-140, -25), (0, 12), (500, 9), (math.nan, 9), (-90, math.inf)],
)
def test_one_wild_report_poisons_nothing(rssi_dbm, snr_db):
    uplinks = stream(range(40), -110)
    wild = uplink(40, receptions=(Reception("gw", rssi_dbm, snr_db),))
    profile = learn_profile([*uplinks, wild])
    link, clean = profile.links[0], learn_profile(uplinks).links[0]
    assert link.samples == clean.samples
    assert link.level_dbm == pytest.approx(clean.level_dbm, abs=0.2)
    assert not profile.mobile


def test_a_gateway_listed_twice_counts_once():
    uplinks = stream(range(30))
    twice = [replace(u, receptions=u.receptions * 2) for u in uplinks]
    assert learn_profile(twice) == learn_profile(uplinks)


def test_an_uplink_without_gateway_data_is_traffic_but_no_sample():
    profile = learn_profile(
        [*stream(range(10)), *(uplink(i, receptions=()) for i in range(10, 60))]
    )
    assert (profile.frames, profile.links[0].samples) == (60, 10)
    assert learn_profile([uplink(0, receptions=())]).links == ()


@pytest.mark.parametrize("carriage", [UplinkKind.RELAYED, UplinkKind.FSK, UplinkKind.LR_FHSS])
def test_only_direct_lora_teaches_a_link(carriage):
    other = stream(range(30), -60, carriage=carriage)
    assert (learn_profile(other).links, learn_profile(other).carriage) == ((), carriage)
    direct = learn_profile([*other, *stream(range(30, 60), -110)])
    assert direct.links[0].level_dbm == pytest.approx(-110, abs=1)
