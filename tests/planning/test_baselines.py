"""On the paper's fleet, the baselines give the paper's assignments."""

from collections import Counter

import pytest

from chirptune.planning.balancing.at_random import plan_random
from chirptune.planning.balancing.equal_distribution import plan_equal_distribution
from chirptune.planning.balancing.min_airtime import plan_min_airtime
from chirptune.planning.balancing.tiurlikova import plan_tiurlikova
from tests.support.profiles import decide, device, request

FLEET = [device(-60 - i / 20) for i in range(480)]
AIRTIMES_MS = {5: 56.576, 4: 102.912, 3: 185.344, 2: 370.688, 1: 741.376, 0: 1318.912}


def pairs(policy, **options):
    settings = decide(policy, request(FLEET, pin_channels=True, **options)).settings
    return [(one.dr, one.channels_hz) for one in settings]


def test_min_airtime_puts_everyone_on_sf7_and_one_channel():
    assert set(pairs(plan_min_airtime)) == {(5, (868_100_000,))}


def test_equal_distribution_puts_as_many_on_each_of_the_48_pairs():
    assert list(Counter(pairs(plan_equal_distribution)).values()) == [10] * 48


def test_random_uses_every_pair_and_follows_its_seed():
    assert len(set(pairs(plan_random))) == 48
    assert pairs(plan_random, seed=1) == pairs(plan_random, seed=1) != pairs(plan_random, seed=2)


def test_tiurlikova_follows_equation_7_with_the_nearest_devices_fastest():
    drs = [dr for dr, _ in pairs(plan_tiurlikova)]
    assert drs == sorted(drs, reverse=True)
    total = sum(1 / airtime_ms for airtime_ms in AIRTIMES_MS.values())
    for dr, airtime_ms in AIRTIMES_MS.items():
        assert drs.count(dr) == pytest.approx(480 / airtime_ms / total, abs=1)
