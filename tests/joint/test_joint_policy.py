"""What `joint` does for a fleet, and for single devices."""

from collections import Counter
from dataclasses import replace
from functools import cache
from statistics import fmean

import pytest

from chirptune.planning.planner import make_plan
from chirptune.planning.request import Limits
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.profile import KnownSettings
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.energy import tx_energy_j
from chirptune.radio.link_budget import sensitivity_dbm
from chirptune.radio.regions import EU868
from chirptune_sim.batch.engine import Simulation
from chirptune_sim.batch.experiment import plan_request, planned_settings, score, score_baseline
from chirptune_sim.batch.log import record_log
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.scenarios import load_scenario
from tests.policies.fleets import device, link, request

FLOOR_DBM = sensitivity_dbm(7)


@cache
def busy_town(**changes):
    scenario = load_scenario("town").varied(
        devices=600,
        traffic=[{"period_s": 300, "payload_bytes": 20}],
        days=1,
        warm_up_days=3,
        **{"log_messages": 60} | changes,
    )
    fleet = build_fleet(scenario, seed=1)
    asked = plan_request(scenario, fleet, seed=1)
    return scenario, fleet, asked, make_plan(asked, "joint")


def plan_town(**options):
    asked = busy_town()[2]
    return make_plan(replace(asked, options=replace(asked.options, **options)), "joint")


def row_of(profile, limits=None, **options):
    limited = {profile.dev_eui: limits or Limits()}
    return make_plan(request([profile], limits=limited, **options), "joint").assignments[0]


def test_it_halves_the_loss_of_standard_adr_on_no_more_energy():
    scenario, fleet, _, plan = busy_town()
    adr = score_baseline(scenario, fleet, seed=1)
    joint = score(scenario, fleet, planned_settings(fleet, plan), seed=1)
    assert adr.loss > 0.02
    assert joint.loss < adr.loss / 2
    assert joint.energy_j < 1.1 * adr.energy_j
    assert joint.fifth_percentile_der > adr.fifth_percentile_der


def test_planning_again_changes_little_and_ratchets_no_energy():
    _, fleet, asked, first = busy_town()
    plan = first
    for seed in (2, 3):
        settings = planned_settings(fleet, plan)
        profiles = [
            learn_profile(events, [KnownSettings(events[0].time_s, settings[index])])
            for index, events in record_log(Simulation(fleet, settings, seed), 60).by_device()
        ]
        plan = make_plan(replace(asked, profiles=profiles), "joint")
        assert fmean(row.changed for row in plan.assignments) < 0.08
    assert plan.after.energy_j_per_day == pytest.approx(first.after.energy_j_per_day, rel=0.1)


def test_under_a_young_adr_the_budget_is_what_it_spends_and_loss_falls():
    scenario, fleet, *_ = busy_town()
    young = scenario.varied(log_under_adr=True, warm_up_days=0.02, log_messages=40)
    plan = make_plan(plan_request(young, fleet, seed=1), "joint")
    assert plan.after.loss < plan.before.loss
    assert plan.after.energy_j_per_day <= plan.before.energy_j_per_day
    assert any("power is unknown" in warning for warning in plan.warnings)


def test_more_energy_delivers_more_and_no_budget_is_exceeded():
    lean, rich = plan_town(energy_budget=0.4), plan_town(energy_budget=0.8)
    assert lean.after.energy_j_per_day <= 0.4001 * lean.before.energy_j_per_day
    assert rich.after.energy_j_per_day <= 0.8001 * rich.before.energy_j_per_day
    assert rich.after.loss < lean.after.loss


def test_a_budget_too_small_for_safe_links_is_reported_and_cuts_nobody_off():
    plan = plan_town(energy_budget=0.01)
    assert any("times the energy budget" in warning for warning in plan.warnings)
    assert max(row.loss_after for row in plan.assignments) < 0.35


def test_energy_that_buys_nothing_is_not_spent():
    settings = row_of(device(-70), energy_budget=10).settings
    assert (settings.dr, settings.nb_trans) == (5, 1)
    assert settings.tx_power_index >= 3


def test_a_tenth_of_the_changes_brings_far_more_than_a_tenth_of_the_saving():
    full, limited = busy_town()[3], plan_town(max_changes=60)
    assert sum(row.changed for row in limited.assignments) <= 60
    assert limited.before.loss - limited.after.loss > 0.25 * (full.before.loss - full.after.loss)


def test_no_device_spends_more_than_three_times_what_adr_would():
    """At -70 dBm ADR ends on SF7 at the least power."""
    lossy = device(-70, recent_loss=0.45, recent_frames=200)
    frugal = [device(FLOOR_DBM - 3, dr=0) for _ in range(20)]
    settings = make_plan(request([lossy, *frugal]), "joint").assignments[0].settings

    def energy_j(dr, power):
        return tx_energy_j(uplink_airtime_s(EU868.sf(dr), 7), EU868.tx_power_dbm(power))

    spent_j = settings.nb_trans * energy_j(settings.dr, settings.tx_power_index)
    assert energy_j(5, 7) < spent_j <= 3.001 * energy_j(5, 7)


def test_what_an_override_costs_is_not_taken_from_other_devices():
    others = [device(FLOOR_DBM + 6 + i / 4) for i in range(20)]
    slowed = device(dr=1)
    limits = {slowed.dev_eui: Limits(max_dr=1)}
    alone = make_plan(request(others), "joint").assignments
    beside = make_plan(request([*others, slowed], limits=limits), "joint").assignments[:-1]
    assert sum(row.loss_after for row in beside) < sum(row.loss_after for row in alone) + 0.02


def test_a_weak_losing_link_gets_full_power_before_a_slower_data_rate():
    losing = {"recent_loss": 0.3, "weak_link_loss": 0.3, "recent_frames": 50, "power_known": True}
    turned_down = row_of(device(FLOOR_DBM + 9, power=4, sf=7, **losing))
    assert (turned_down.settings.dr, turned_down.settings.tx_power_index) == (5, 0)
    at_full_power = row_of(device(FLOOR_DBM + 1, sf=7, **losing))
    assert at_full_power.settings.dr < 5
    assert at_full_power.settings.tx_power_index == 0
    assert "weak link" in turned_down.reason
    assert "weak link" in at_full_power.reason


def test_the_same_loss_on_a_strong_link_brings_repeats_and_no_slower_data_rate():
    row = row_of(device(-90, recent_loss=0.3, recent_frames=200), energy_budget=2)
    assert (row.settings.dr, row.settings.nb_trans > 1) == (5, True)


def test_a_two_state_link_keeps_its_margin_in_the_worse_state():
    settings = row_of(device(links=(link(-104, shadow_db=20),))).settings
    assert -124 - 2 * settings.tx_power_index >= sensitivity_dbm(EU868.sf(settings.dr)) + 2


def test_repeats_keep_within_the_duty_cycle_of_a_pinned_sub_band():
    busy = device(period_s=8.0, recent_loss=0.4, recent_frames=200)
    settings = row_of(busy, energy_budget=5, pin_channels=True).settings
    sending_s = settings.nb_trans * uplink_airtime_s(EU868.sf(settings.dr), 7)
    assert sending_s / 8 <= EU868.duty_cycle(settings.channels_hz)


def test_pinning_uses_every_channel_and_loses_no_more_than_hopping():
    plan = plan_town(pin_channels=True)
    counts = Counter(row.settings.channels_hz for row in plan.assignments)
    assert set(counts) >= {(hz,) for hz in EU868.channels_hz}
    assert plan.after.loss <= 1.05 * busy_town()[3].after.loss
