"""Each measured trait of real links, read back from a run's own frames."""

import math
from dataclasses import replace

import numpy as np
import pytest

from chirptune.radio.ladder import Ladder, Rung
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import DAY_S, Adr, Simulation
from chirptune_sim.batch.kernel.records import DOWNLINK
from chirptune_sim.batch.reception import Fate
from chirptune_sim.batch.steering import SimulatedTarget

SF7 = RadioSettings(5)


def frames(fleet, days, settings=SF7):
    simulation = Simulation(fleet, [settings] * len(fleet), 0)
    rows = np.concatenate(list(simulation.trace(days * DAY_S)))
    return rows[rows["fate"] != DOWNLINK]


def test_a_link_drifts_by_its_deviation_and_forgets_at_its_time_constant(fleet_of):
    rows = frames(fleet_of([[-100, -100]], period_s=DAY_S, drift_db=2.0, drift_days=3.0), 20_000)
    one, other = (rows[rows["gateway"] == gateway]["level_dbm"] for gateway in (0, 1))
    assert one.std() == pytest.approx(2, rel=0.05)
    assert np.corrcoef(one[:-3], one[3:])[0, 1] == pytest.approx(1 / math.e, abs=0.04)
    assert np.corrcoef(one, other)[0, 1] == pytest.approx(0.3, abs=0.05)


def test_each_channel_has_a_fixed_offset(fleet_of):
    rows = frames(fleet_of([-100] * 100, channel_offset_db=1.0), 1)
    levels = np.unique(rows[["device", "channel", "level_dbm"]])
    assert len(levels) == 100 * 8
    assert levels["level_dbm"].std() == pytest.approx(1, rel=0.1)


def test_the_tail_is_downward_only(fleet_of):
    rows = frames(fleet_of([-100], spread_db=2.0, tail_share=0.014), 1000)
    deviations = (rows["level_dbm"] + 100) / 2
    assert np.mean(deviations < -3.1) == pytest.approx(0.001 + 0.014 / 2, rel=0.1)
    assert np.mean(deviations > 3.1) == pytest.approx(0.001, rel=0.3)


def test_outside_loss_hits_all_gateways_and_comes_in_runs(fleet_of):
    rows = frames(fleet_of([[-90, -95]], outside_loss=0.02), 1000)
    one, other = (rows[rows["gateway"] == g]["fate"] == Fate.OUTSIDE for g in (0, 1))
    assert (one == other).all()
    assert one[1:][~one[:-1]].mean() == pytest.approx(0.02, rel=0.1)
    assert one[1:][one[:-1]].mean() == pytest.approx(0.06, rel=0.25)


def test_a_gateway_reports_by_its_own_noise_and_saturates_at_its_own_ceiling(fleet_of):
    fleet = fleet_of([[-77, -77]], saturated_spread_db=1.4)
    receivers = {"noise_dbm": np.array([-120.0, -110.0]), "snr_ceiling_db": np.array([9.0, 12.5])}
    rows = frames(replace(fleet, **receivers), 20)
    for gateway, rssi_dbm, snr_db in ((0, -80, 9.0), (1, -70, 12.5)):
        own = rows[rows["gateway"] == gateway]
        assert set(own["rssi_dbm"].tolist()) == {rssi_dbm}
        assert (own["snr_db"].mean(), own["snr_db"].std()) == pytest.approx((snr_db, 1.4), abs=0.1)


def test_a_confirmed_uplink_draws_an_ack_that_ends_its_repeats(fleet_of):
    fleet = replace(fleet_of([-90]), confirmed=True)
    result = Simulation(fleet, [RadioSettings(5, 0, 3)], 0).score(DAY_S)
    assert result.sent == result.transmissions == result.downlinks
    assert result.listening_s == pytest.approx(result.sent * 40.25 * 0.001024)


def test_the_longest_run_of_losses_lasts_until_the_device_has_backed_off(fleet_of):
    simulation = Simulation(fleet_of([-126]), [SF7], 0, Adr.CHIRPSTACK)
    result = simulation.score(2 * DAY_S)
    assert result.most_lost_in_a_row.tolist() == [result.sent - result.received]
    assert 64 <= result.most_lost_in_a_row[0] <= 128


def test_a_fork_is_steered_apart_from_its_twin_on_the_same_traffic(fleet_of):
    twin = Simulation(fleet_of([-110], spread_db=2.0, periodic=False), [SF7], 0)
    steered = twin.fork()
    steered.steer({0: SimulatedTarget(Ladder((Rung(-99, 5, 0, 1), Rung(3, 4, 1, 2))))})
    results = [one.score(2 * DAY_S) for one in (twin, steered)]
    assert [result.settings for result in results] == [(SF7,), (RadioSettings(4, 1, 2),)]
    assert results[0].sent == results[1].sent
