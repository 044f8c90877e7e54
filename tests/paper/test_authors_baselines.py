"""The paper's larger gains come back once two baselines are assigned as its published code does."""

from random import Random

import pytest

from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.experiment import plan_fleet, planned_settings, score
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.scenarios import load_scenario

DEVICES = 1200


def random_on_three_channels(channels_hz):
    draw = Random(0).choice
    return [RadioSettings(draw(range(6)), 0, 1, (draw(channels_hz[:3]),)) for _ in range(DEVICES)]


def equal_blocks_on_twelve_pairs(channels_hz):
    return [
        RadioSettings(5 - 6 * i // DEVICES, 0, 1, (channels_hz[8 * i // DEVICES],))
        for i in range(DEVICES)
    ]


@pytest.mark.parametrize(
    ("assign", "papers_ratio"),
    [(random_on_three_channels, 7.4), (equal_blocks_on_twelve_pairs, 12.7)],
)
def test_collisions_against_approx_match_the_paper(assign, papers_ratio):
    scenario = load_scenario("paper-99m").varied(devices=DEVICES, days=20)
    fleet = build_fleet(scenario, 0)
    approx = score(scenario, fleet, planned_settings(fleet, plan_fleet(scenario, fleet, "approx")))
    theirs = score(scenario, fleet, assign(fleet.region.channels_hz))
    assert theirs.collisions / approx.collisions == pytest.approx(papers_ratio, rel=0.1)
