"""The forecast against the counters, and what a healthy fleet is told."""

from dataclasses import replace

import pytest

from chirptune.findings import diagnose
from chirptune.planning.planner import make_plan
from chirptune.profiles.fleet import calibrate
from chirptune_sim.batch.field import FieldTrial
from chirptune_sim.scenarios import load_scenario
from tests.findings.situations import START_S, Examined, dropping, fleet, sends
from tests.support.profiles import choices_of


@pytest.mark.parametrize("share", [0.0, 0.03, 0.2, 0.6])
def test_loss_on_strong_links_is_forecast_as_counted_and_called_unexplained(share):
    sent = fleet([20] * 5, 200)
    heard = dropping(share, sent)
    before = Examined(heard).plan.before
    assert before.loss == pytest.approx(1 - len(heard) / len(sent), rel=0.1, abs=0.001)
    assert before.loss_by_cause["unexplained"] == pytest.approx(before.loss, abs=0.001)


def test_loss_near_the_floor_is_put_down_to_the_link_and_a_slower_dr_ends_it():
    heard = sends(1, -6.5, 280)
    examined = Examined(heard, energy_budget=4)
    before = examined.plan.before
    assert before.loss == pytest.approx(1 - len(heard) / 280, abs=0.04)
    assert before.loss_by_cause["weak_link"] > 0.9 * before.loss
    assert examined.plan.after.loss < before.loss / 5
    assert examined.codes == []


def test_one_devices_own_loss_is_not_spread_over_its_neighbours():
    examined = Examined([*dropping(0.3, sends(1, 20, 200)), *fleet([20] * 3, 200, first=2)])
    losses = [row.loss_before for row in examined.rows]
    assert losses[0] == pytest.approx(0.3, abs=0.06)
    assert max(losses[1:]) < 0.005
    assert [device.name for device in examined.findings[0].devices] == ["meter-1"]


def test_an_hour_without_the_gateway_is_no_loss_but_each_devices_own_hour_is():
    sent = fleet([20] * 5)
    together = Examined(u for u in sent if not 30_000 < u.time_s - START_S < 33_600)
    apart = Examined(u for u in sent if u.f_cnt // 6 != 2 * int(u.device.dev_eui, 16))
    assert together.plan.before.loss < 0.001
    assert apart.plan.before.loss == pytest.approx(0.06, abs=0.005)
    assert calibrate(together.profiles) == together.profiles


def test_lucky_counters_do_not_excuse_the_loss_that_a_plan_adds():
    examined = Examined(sends(1, -6, 200, dr=2), energy_budget=0.3)
    assert examined.plan.before.loss < 0.002
    assert examined.plan.after.loss > 0.02


def faded(snr_db, frames_since, depth_db=12):
    before, during, after = (
        sends(1, snr_db, 400),
        sends(1, snr_db - depth_db, 400),
        sends(1, snr_db, 400),
    )
    return [
        *(uplink for uplink in before if uplink.f_cnt < 60),
        *(uplink for uplink in during if 60 <= uplink.f_cnt < 210),
        *(uplink for uplink in after if 210 <= uplink.f_cnt < 210 + frames_since),
    ]


@pytest.mark.parametrize("snr_db", [1, 3, 5, 8])
@pytest.mark.parametrize("frames_since", [12, 40, 120])
def test_after_a_fade_the_plan_goes_by_the_link_as_it_is(snr_db, frames_since):
    examined = Examined(faded(snr_db, frames_since))
    (link,) = examined.profiles[0].links
    assert (link.level_dbm + 117, link.shadow_db) == pytest.approx((snr_db, 0), abs=1.5)
    assert examined.plan.before.loss < 0.02
    assert examined.settings[0].dr >= 4
    assert "lost" not in examined.rows[0].reason
    assert examined.codes == []


def test_a_fade_that_has_passed_is_remembered_as_a_risk():
    examined, steady = Examined(faded(8, 60)), Examined(sends(1, 8, 60))
    wary, usual = (choices_of(each.profiles[0]).required_margin_db for each in (examined, steady))
    assert wary - usual == pytest.approx(3, abs=0.7)
    assert "12 dB weaker earlier" in examined.rows[0].reason


@pytest.mark.parametrize(("name", "devices"), [("town", 500), ("us-farms", 100)])
def test_a_simulated_fleet_has_no_findings_and_loses_as_forecast(name, devices):
    scenario = load_scenario(name).varied(devices=devices, log_messages=80, days=1)
    trial = FieldTrial(scenario, seed=3)
    request = trial.request
    assert diagnose([(request.region, request.profiles)]) == []
    before = make_plan(request, "min-airtime").before
    assert before.loss == pytest.approx(trial.under_adr().loss, rel=0.25)
    assert sum(before.loss_by_cause.values()) == pytest.approx(before.loss)


def test_findings_come_worst_first():
    stuck = [replace(uplink, f_cnt=0) for uplink in sends(9, 10)]
    codes = Examined([*stuck, *dropping(0.3, fleet([20] * 3))]).codes
    assert codes == ["unexplained_loss", "stuck_counter"]
