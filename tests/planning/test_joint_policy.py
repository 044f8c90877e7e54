"""What `joint` does for a fleet, and for single devices."""

from collections import Counter
from dataclasses import replace
from functools import cache
from statistics import fmean

import pytest

from chirptune.planning.planner import make_plan
from chirptune.planning.request import Limits
from chirptune.profiles.fleet import calibrate
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.profile import KnownSettings
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.energy import listening_s, rx_energy_j, tx_energy_j
from chirptune.radio.link_budget import sensitivity_dbm
from chirptune.radio.regions import EU868
from chirptune_sim.batch.field import FieldTrial
from chirptune_sim.batch.log import record_log
from chirptune_sim.scenarios import load_scenario
from tests.support.profiles import device, link, request

FLOOR_DBM = sensitivity_dbm(7)


@cache
def busy_town():
    traffic = [{"period_s": 300, "payload_bytes": 20}]
    changes = {"devices": 600, "days": 1, "warm_up_days": 4, "log_messages": 60}
    return FieldTrial(load_scenario("town").varied(traffic=traffic, **changes), seed=1)


@cache
def plan_town(**options):
    asked = busy_town().request
    return make_plan(replace(asked, options=replace(asked.options, **options)), "joint")


def row_of(profile, limits=None, **options):
    limited = {profile.dev_eui: limits or Limits()}
    return make_plan(request([profile], limits=limited, **options), "joint").assignments[0]


def test_in_the_field_it_loses_far_less_than_adr_on_the_same_battery_and_as_forecast():
    plan = plan_town()
    adr, joint = busy_town().under_adr(), busy_town().under_plan(plan)
    assert adr.loss > 0.02
    assert joint.loss < 0.6 * adr.loss
    assert joint.battery_j() < 1.05 * adr.battery_j()
    assert joint.devices_losing_in_a_row(10) <= adr.devices_losing_in_a_row(10)
    assert plan.after.loss == pytest.approx(joint.loss, rel=0.2)
    assert plan.after.battery_j_per_day == pytest.approx(joint.battery_j(), rel=0.2)
    assert joint.downlinks < 1.15 * joint.sent / 64


def test_planning_again_changes_little_and_ratchets_no_energy():
    trial, first = busy_town(), plan_town()
    limits = {row.dev_eui: Limits(dr_under_adr=row.current.dr) for row in first.assignments}
    simulation = trial.with_plan(first)
    simulation.advance(40 * 300)
    settings = simulation.score(1).settings
    profiles = [
        learn_profile(events, [KnownSettings(events[0].time_s, settings[index])])
        for index, events in record_log(simulation, 40).by_device()
    ]
    plan = make_plan(replace(trial.request, profiles=calibrate(profiles), limits=limits), "joint")
    assert fmean(row.changed for row in plan.assignments) < 0.08
    assert plan.after.battery_j_per_day == pytest.approx(first.after.battery_j_per_day, rel=0.1)


def test_no_row_of_a_fleet_under_adr_claims_to_know_its_power():
    rows = [row for row in plan_town().assignments if row.current.dr == 5 and row.changed]
    assert rows
    assert all(not row.power_known and "power is unknown" in row.reason for row in rows)


def test_more_energy_delivers_more_and_no_budget_is_exceeded():
    compared = plan_town(compare_budgets=(1.5, 1.1))
    lean, rich = compared.budgets
    assert (lean.energy_budget, rich.energy_budget) == (1.1, 1.5)
    assert lean.forecast == plan_town(energy_budget=1.1).after
    assert rich.forecast.loss < lean.forecast.loss < compared.after.loss
    for one in compared.budgets:
        # The forecast reads powers from the ladders, whose rungs are 2 dB apart.
        most_j = 1.01 * one.energy_budget * compared.before.battery_j_per_day
        assert one.forecast.battery_j_per_day <= most_j


def test_on_a_quiet_network_no_sound_link_gives_up_delivery_for_a_weak_ones_battery():
    sound = [device(sensitivity_dbm(12 - dr) + 8, dr=dr, power_known=True) for dr in range(6)]
    weak = [device(sensitivity_dbm(11) - 1, dr=1, power_known=True) for _ in range(3)]
    rows = make_plan(request([*sound, *weak]), "joint").assignments
    assert max(row.loss_after for row in rows[:6]) < 0.015
    assert [row.settings.dr for row in rows[6:]] == [0, 0, 0]


def test_an_sx126x_listens_for_less_so_repeats_cost_less():
    def battery_j(chip):
        plan = make_plan(request([device(adr=False)], radio_chip=chip), "joint")
        return (plan.before.battery_j_per_day - plan.before.energy_j_per_day) / 86.4

    # RX1 at SF7 is open for 24 symbols of 1.024 ms, and RX2 at SF12 for 6 of 32.768 ms.
    windows_s = 24 * 0.001024 + 6 * 0.032768
    assert battery_j("sx127x") == pytest.approx(windows_s * 0.0108 * 3, rel=0.02)
    assert battery_j("sx126x") == pytest.approx(windows_s * 0.0046 * 3, rel=0.02)


def test_a_device_without_the_counter_check_gets_no_repeats_on_any_rung():
    lossy = {"recent_loss": 0.3, "recent_frames": 200}
    row = row_of(device(-90, skips_f_cnt_check=True, **lossy), energy_budget=3)
    assert {rung.nb_trans for rung in row.ladder.rungs} == {1}


def test_a_confirmed_device_is_charged_for_its_acks_and_only_the_repeats_it_needs():
    plain, confirmed = (
        make_plan(request([device(adr=False, nb_trans=3, confirmed=flag)]), "joint").before
        for flag in (False, True)
    )
    assert confirmed.energy_j_per_day == pytest.approx(plain.energy_j_per_day / 3)
    # An ACK is 12 bytes without CRC: 40.25 symbols at SF7.
    ack_j = 40.25 * 0.001024 * 0.0108 * 3
    assert confirmed.battery_j_per_day - confirmed.energy_j_per_day == pytest.approx(86.4 * ack_j)


def test_a_budget_too_small_for_safe_links_is_reported_and_cuts_nobody_off():
    plan = plan_town(energy_budget=0.01)
    assert any("times the energy budget" in warning for warning in plan.warnings)
    assert max(row.loss_after - row.loss_before for row in plan.assignments) < 0.25


def test_energy_that_buys_nothing_is_not_spent():
    settings = row_of(device(-70), energy_budget=10).settings
    assert (settings.dr, settings.nb_trans) == (5, 1)
    assert settings.tx_power_index >= 3


def test_a_tenth_of_the_changes_brings_far_more_than_a_tenth_of_the_saving():
    full, limited = plan_town(), plan_town(max_changes=60)
    assert sum(row.changed for row in limited.assignments) <= 60
    assert limited.before.loss - limited.after.loss > 0.25 * (full.before.loss - full.after.loss)


def test_no_device_spends_more_than_three_times_what_adr_would():
    """At -70 dBm ADR ends on SF7 at the least power."""
    lossy = device(-70, recent_loss=0.35, recent_frames=200)
    frugal = [device(FLOOR_DBM - 3, dr=0, recent_frames=200) for _ in range(20)]
    settings = make_plan(request([lossy, *frugal]), "joint").assignments[0].settings

    def energy_j(dr, power):
        sending_j = tx_energy_j(uplink_airtime_s(EU868.sf(dr), 7), EU868.tx_power_dbm(power))
        return sending_j + rx_energy_j(listening_s(EU868, EU868.sf(dr)))

    spent_j = settings.nb_trans * energy_j(settings.dr, settings.tx_power_index)
    assert energy_j(5, 7) < spent_j <= 3.001 * energy_j(5, 7)


def test_what_an_override_costs_is_not_taken_from_other_devices():
    others = [device(FLOOR_DBM + 6 + i / 4, power_known=True) for i in range(20)]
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


def test_a_margin_that_rounds_to_zero_has_no_sign():
    losing = {"recent_loss": 0.5, "weak_link_loss": 0.5, "recent_frames": 50, "power_known": True}
    assert "leaves it 0 dB" in row_of(device(FLOOR_DBM - 0.2, sf=7, **losing)).reason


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
    assert plan.after.loss <= 1.05 * plan_town().after.loss
