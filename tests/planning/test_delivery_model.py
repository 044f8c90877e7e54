"""The delivery model against formulas and against the simulator."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from chirptune.planning.model import predict
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.link_budget import sensitivity_dbm
from chirptune.radio.regions import EU868
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import run
from chirptune_sim.batch.experiment import true_profiles
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.scenarios import load_scenario
from tests.support.profiles import device, link


def predicted(profiles, settings=None):
    return predict(EU868, profiles, settings or [profile.settings for profile in profiles])


def test_fading_loss_is_that_of_drawn_frames_whose_levels_are_correlated():
    faint = replace(link(sensitivity_dbm(7) + 3, "a"), spread_db=math.hypot(2, 2))
    once, twice, two_gateways = (
        predicted([profile]).forecast.loss
        for profile in (
            device(links=(faint,)),
            device(links=(faint,), nb_trans=2),
            device(links=(faint, replace(faint, gateway_id="b"))),
        )
    )
    # 2 dB of fading that is shared, 2 dB that is not, and the tail of real links.
    rng, count = np.random.default_rng(0), 400_000
    shared_db = rng.normal(3, 2, count) - 3.1 * math.hypot(2, 2) * (rng.random(count) < 0.014)
    lost = shared_db + rng.normal(0, 2, (2, count)) < 0
    assert once == pytest.approx(lost.mean(), rel=0.02)
    assert (twice, two_gateways) == pytest.approx([lost.all(axis=0).mean()] * 2, rel=0.2)


@pytest.mark.parametrize(
    ("period_s", "moved", "spread_db"),
    [
        (86_400.0, False, 2),
        (60.0, True, math.hypot(2, 1)),
        (86_400.0, True, math.hypot(2, 1, 2, 2)),
    ],
)
def test_a_link_strays_from_new_settings_and_a_slow_senders_does_so_further(
    period_s, moved, spread_db
):
    """A daily sender's level is weeks old, so it has drifted by 2 dB both then and now."""
    profile = device(sensitivity_dbm(7) + 4, period_s=period_s)
    loss = predict(EU868, [profile], [profile.settings], moved=[moved]).forecast.loss
    level = NormalDist(4, spread_db)
    assert loss == pytest.approx(
        0.986 * level.cdf(0) + 0.014 * level.cdf(3.1 * spread_db), rel=0.04
    )


def test_a_device_does_not_collide_with_itself():
    pinned = RadioSettings(5, channels_hz=(868_100_000,))
    deafened_by_downlinks = 0.001
    assert predicted([device(period_s=2.0)], [pinned]).forecast.loss < deafened_by_downlinks


def test_a_weak_device_among_strong_ones_meets_pure_aloha_and_they_do_not():
    crowd = [device(-70, period_s=100.0) for _ in range(500)]
    loss = predicted([device(-110), *crowd]).device_loss[0]
    load = 500 / 100 * uplink_airtime_s(7, 7) / 8
    assert loss == pytest.approx(1 - math.exp(-2 * load), rel=0.15)
    assert predicted([device(-50), *crowd]).device_loss[0] < loss / 5


def test_devices_on_other_channels_do_not_collide():
    crowd = [device(-70, period_s=100.0) for _ in range(200)]
    apart, together = (
        predicted(
            [device(-110), *crowd],
            [RadioSettings(5, channels_hz=(hz,)) for hz in (own_hz, *[868_100_000] * 200)],
        ).device_loss[0]
        for own_hz in (868_300_000, 868_100_000)
    )
    assert apart < 0.01 < 0.15 < together


def test_even_the_strongest_frame_needs_a_free_demodulator():
    crowd = [device(-120, dr=0, period_s=200.0) for _ in range(1000)]
    offered = 1000 / 200 * uplink_airtime_s(12, 7)
    terms = [offered**busy / math.factorial(busy) for busy in range(9)]
    erlang_b = terms[-1] / sum(terms)
    assert erlang_b < predicted([device(-50), *crowd]).device_loss[0] < erlang_b + 0.1


@pytest.mark.parametrize("name", ["town", "city"])
def test_the_forecast_is_near_what_the_simulator_measures(name):
    fleet = build_fleet(load_scenario(name).varied(devices=1000, outside_loss=0.0), seed=1)
    settings = fleet.full_power_settings()
    forecast = predict(fleet.region, true_profiles(fleet), settings).forecast
    result = run(fleet, settings, days=3, seed=2)
    assert forecast.loss == pytest.approx(result.loss, rel=0.3)
    assert forecast.energy_j_per_day == pytest.approx(result.energy_j / 3, rel=0.03)
    assert forecast.battery_j_per_day == pytest.approx(result.battery_j() / 3, rel=0.03)
