"""Runs whose outcome a formula gives."""

import math
import tracemalloc
from statistics import NormalDist

import numpy as np
import pytest

from chirptune.radio.regions import EU868, US915
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch import lorasim
from chirptune_sim.batch.engine import DAY_S, Simulation, run

ONE_CHANNEL = EU868.channels_hz[:1]
SF7_S, SF12_S = 0.056576, 1.318912
QUIET = {"duty_cycle": False, "downlinks": False}


@pytest.mark.parametrize("load", [0.05, 0.5, 1.0])
@pytest.mark.parametrize("path", ["short cut", "paper's rule", "realistic rule"])
def test_without_capture_one_channel_and_sf_is_pure_aloha(fleet_of, load, path):
    devices = 1000
    period_s = devices * SF7_S / load
    fleet = fleet_of(
        np.linspace(-120, -80, devices),
        period_s=period_s,
        periodic=False,
        paper=path != "realistic rule",
        capture=False,
        demodulators=devices,
        **QUIET,
    )
    settings = [RadioSettings(5, channels_hz=ONE_CHANNEL)] * devices
    if path == "short cut":
        assert lorasim.short_cut_applies(fleet, settings)
        result = run(fleet, settings, days=200 * period_s / DAY_S)
    else:
        result = Simulation(fleet, settings, 0).score(200 * period_s)
    assert result.sent == pytest.approx(200 * devices, rel=0.01)
    assert result.der == pytest.approx(math.exp(-2 * load), abs=0.004)


def test_frames_lost_for_want_of_a_demodulator_follow_erlangs_formula(fleet_of):
    devices, load = 1000, 6.0
    period_s = devices * SF12_S / load
    fleet = fleet_of([-100] * devices, period_s=period_s, periodic=False, **QUIET)
    result = run(fleet, [RadioSettings(0)] * devices, days=200 * period_s / DAY_S)
    terms = [load**n / math.factorial(n) for n in range(9)]
    blocked = result.lost["no_demodulator"] / result.sent
    assert blocked == pytest.approx(terms[-1] / sum(terms), abs=0.005)


@pytest.mark.parametrize(("gateways", "nb_trans"), [(1, 1), (1, 3), (2, 1), (2, 2)])
def test_each_gateway_and_each_repeat_fades_by_itself(fleet_of, gateways, nb_trans):
    # Two power steps leave 1 dB above SF7's sensitivity.
    fleet = fleet_of([[-119.5] * gateways], spread_db=4.0, **QUIET)
    result = run(fleet, [RadioSettings(5, 2, nb_trans)], days=500)
    expected = NormalDist().cdf(-1 / 4) ** (gateways * nb_trans)
    assert result.lost["too_weak"] / result.sent == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(
    ("region", "settings", "message_j"),
    [
        (EU868, RadioSettings(5), SF7_S * 0.044 * 3),
        (EU868, RadioSettings(0, 6, 2), 2 * SF12_S * 0.024 * 3),
        (EU868, RadioSettings(6), SF7_S / 2 * 0.044 * 3),
        (US915, RadioSettings(3), SF7_S * 0.125 * 3),
    ],
)
def test_energy_is_airtime_times_current_times_voltage(fleet_of, region, settings, message_j):
    result = run(fleet_of([-90], region=region, **QUIET), [settings], days=1)
    assert result.received == pytest.approx(144, abs=1)
    assert result.energy_per_delivered_j == pytest.approx(message_j)


def test_a_device_sends_no_more_than_its_duty_cycle_allows(fleet_of):
    fleet = fleet_of([-90], period_s=30.0, downlinks=False)
    result = run(fleet, [RadioSettings(0, channels_hz=ONE_CHANNEL)], days=1)
    assert result.transmissions == pytest.approx(0.01 * DAY_S / SF12_S, abs=1)
    assert result.lost["duty_cycle"] == result.sent - result.transmissions
    assert result.sent == pytest.approx(DAY_S / 30, rel=0.01)


def test_poisson_bursts_wait_for_the_duty_cycle_and_are_not_lost(fleet_of):
    assert run(fleet_of([-90], periodic=False), [RadioSettings(0)], days=30).loss == 0


def test_one_seed_gives_other_settings_the_same_times_channels_and_fading(fleet_of):
    fleet = fleet_of([-90], periodic=False, spread_db=3.0, **QUIET)

    def frames(settings, seed):
        return next(Simulation(fleet, [settings], seed).trace(DAY_S / 10))[:10]

    full, low = frames(RadioSettings(5), 1), frames(RadioSettings(4, 3), 1)
    assert low[["start_s", "channel"]].tolist() == full[["start_s", "channel"]].tolist()
    assert low["level_dbm"] == pytest.approx(full["level_dbm"] - 6)
    assert not np.isin(frames(RadioSettings(5), 2)["start_s"], full["start_s"]).any()


@pytest.mark.parametrize(("paper", "days"), [(True, 20), (False, 0.2)])
def test_ten_times_the_frames_take_no_more_memory(fleet_of, paper, days):
    fleet = fleet_of([-100] * 200, periodic=False, paper=paper, **QUIET)
    settings = [RadioSettings(5, channels_hz=ONE_CHANNEL)] * 200
    run(fleet, settings, days=days)
    peaks = []
    for length in (days, 10 * days):
        tracemalloc.start()
        run(fleet, settings, days=length)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
