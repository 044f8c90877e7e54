import pytest

from chirptune.radio.regions import EU868
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import DAY_S, Simulation, run
from chirptune_sim.batch.experiment import simulate
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.scenarios import load_scenario

# DER at 99 m from the simulator of the paper's authors: five days, coding rate 4/5.
DEVICES = (500, 1000, 1500)
AUTHORS = {
    "approx": (0.9974, 0.9950, 0.9922),
    "min-airtime": (0.9553, 0.9121, 0.8715),
    "equal-distribution": (0.9936, 0.9858, 0.9785),
    "random": (0.9932, 0.9829, 0.9778),
}
AUTHORS_SF7_ON_EIGHT_CHANNELS = (0.9942, 0.9885, 0.9828)


def sf7_on_eight_channels(devices):
    return [RadioSettings(5, channels_hz=(EU868.channels_hz[i % 8],)) for i in range(devices)]


@pytest.mark.parametrize("policy", AUTHORS)
def test_der_matches_the_authors_simulator(policy):
    scenario = load_scenario("paper-99m")
    ders = [simulate(scenario.varied(devices=devices), policy).der for devices in DEVICES]
    assert ders == pytest.approx(AUTHORS[policy], abs=0.01 if policy == "min-airtime" else 0.003)


def test_der_of_sf7_spread_over_the_channels_matches_the_authors_simulator():
    fleets = [build_fleet(load_scenario("paper-99m").varied(devices=n)) for n in DEVICES]
    ders = [run(fleet, sf7_on_eight_channels(len(fleet)), days=5).der for fleet in fleets]
    assert ders == pytest.approx(AUTHORS_SF7_ON_EIGHT_CHANNELS, abs=0.003)


def test_at_350_m_the_devices_beyond_the_one_sensitivity_are_lost():
    reach_m = 40 * 10 ** ((14 + 132.25 - 127.41) / 20.8)
    result = simulate(load_scenario("paper-350m"), "approx")
    assert result.lost["too_weak"] / result.sent == pytest.approx(
        1 - (reach_m / 350) ** 2, abs=0.02
    )


def test_the_short_cut_and_the_event_loop_agree():
    fleet, settings = build_fleet(load_scenario("paper-350m")), sf7_on_eight_channels(1500)
    fast, slow = run(fleet, settings, days=5), Simulation(fleet, settings, 0).score(5 * DAY_S)
    assert fast.lost == pytest.approx(slow.lost, rel=0.05)
    assert (fast.sent, fast.energy_j) == pytest.approx((slow.sent, slow.energy_j), rel=0.005)
