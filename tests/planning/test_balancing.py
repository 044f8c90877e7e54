"""`approx` and `milp` against the definition of utilisation, and against brute force."""

from collections import Counter
from dataclasses import replace
from itertools import product
from random import Random

import pytest

from chirptune.planning.balancing.approx import plan_approx
from chirptune.planning.balancing.milp import plan_milp
from chirptune.planning.guards import fleet_choices
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.regions import EU868
from tests.support.profiles import decide, device, link, request

BOTH = pytest.mark.parametrize("policy", [plan_approx, plan_milp])
TWO_CHANNELS = replace(EU868, channels_hz=EU868.channels_hz[:2])


def airtime_share(profile, settings):
    airtime_s = uplink_airtime_s(EU868.sf(settings.dr), profile.mean_payload_bytes)
    return airtime_s * settings.nb_trans / profile.period_s


def peak(asked, plan):
    cells = Counter()
    for profile, settings in zip(asked.profiles, plan, strict=True):
        channels = settings.channels_hz or asked.region.channels_hz
        for heard, hz in product(profile.links, channels):
            share = airtime_share(profile, settings) / len(channels)
            cells[heard.gateway_id, hz, settings.dr] += share
    return max(cells.values())


def rank(asked, plan):
    pairs = list(zip(asked.profiles, plan, strict=True))
    changes = sum(profile.settings != settings for profile, settings in pairs)
    return round(peak(asked, plan), 12), changes, sum(airtime_share(*pair) for pair in pairs)


def brute_force(asked):
    options = [
        [c.nearest(*pair) for pair in product(c.rates, c.channel_sets)] or [c.profile.settings]
        for c in fleet_choices(asked)
    ]
    return min(rank(asked, plan) for plan in product(*options))


def mixed_device(rng, levels_dbm=(-100, -122, -125, -127)):
    level_dbm = rng.choice(levels_dbm)
    gateways = rng.sample(["a", "b", "c"], rng.choice([1, 1, 2]))
    return device(
        dr=rng.randrange(6),
        payload=rng.choice([7, 30]),
        period_s=rng.choice([600.0, 1000.0, rng.uniform(400, 3000)]),
        links=tuple(link(level_dbm, gateway) for gateway in gateways),
        adr=rng.random() > 0.2,
    )


def small_case(seed):
    rng, pinned = Random(seed), seed % 2 == 1
    fleet = [mixed_device(rng) for _ in range(4 if pinned else 5)]
    return request(fleet, TWO_CHANNELS, pin_channels=pinned)


@pytest.mark.parametrize("seed", range(24))
def test_milp_finds_the_least_peak_then_the_fewest_changes_then_the_least_airtime(seed):
    asked = small_case(seed)
    decision = decide(plan_milp, asked)
    assert rank(asked, decision.settings) == pytest.approx(brute_force(asked), rel=1e-3)
    assert decision.details["optimal"]


@pytest.mark.parametrize("seed", range(8))
def test_approx_stays_within_twice_the_least_peak(seed):
    asked = small_case(seed)
    assert peak(asked, decide(plan_approx, asked).settings) <= 2 * brute_force(asked)[0]


@pytest.mark.parametrize("drs", [(5, 5, 5, 5), (0, 4, 4, 5), (3, 3, 3, 4)])
def test_approx_is_optimal_for_identical_devices(drs):
    asked = request([device(dr=dr) for dr in drs])
    assert rank(asked, decide(plan_approx, asked).settings)[:2] == brute_force(asked)[:2]


@pytest.mark.parametrize("pin_channels", [True, False])
def test_1500_identical_devices_are_solved_to_proven_optimality(pin_channels):
    asked = request([device(dr=i % 6) for i in range(1500)], pin_channels=pin_channels)
    decision = decide(plan_milp, asked)

    # The least peak is the 1,500th smallest load at which some pair takes one more device.
    pairs, spread = (8, 1) if pin_channels else (1, 8)
    loads = [uplink_airtime_s(sf, 7) / 1000 / spread for sf in range(7, 13)] * pairs
    least = sorted(load * n for load in loads for n in range(1, 1501))[1499]
    assert peak(asked, decision.settings) == pytest.approx(least)
    assert peak(asked, decide(plan_approx, asked).settings) == pytest.approx(least)
    assert decision.details["optimal"]
    assert decision.details["groups"] == 1


def test_milp_beats_approx_where_the_greedy_order_misleads():
    # The classic: 3, 3, 2, 2, 2 into two bins. Largest first gives 7; the optimum is 6.
    fleet = [device(-131, dr=0, period_s=6000 / size) for size in (3, 3, 2, 2, 2)]
    asked = request(fleet, TWO_CHANNELS, pin_channels=True)
    unit = uplink_airtime_s(12, 7) / 6000
    assert peak(asked, decide(plan_approx, asked).settings) == pytest.approx(7 * unit)
    assert peak(asked, decide(plan_milp, asked).settings) == pytest.approx(6 * unit)


@pytest.mark.parametrize("time_limit_s", [0.0, 0.5])
def test_milp_out_of_time_is_no_worse_than_approx_and_gives_its_gap(time_limit_s):
    rng = Random(1)
    fleet = [mixed_device(rng, levels_dbm=(-100, -122)) for _ in range(150)]
    asked = request(
        [replace(p, adr=True) for p in fleet], pin_channels=True, time_limit_s=time_limit_s
    )
    decision = decide(plan_milp, asked)
    assert peak(asked, decision.settings) <= peak(asked, decide(plan_approx, asked).settings)
    assert 0 < decision.details["gap"] < 1
    assert not decision.details["optimal"]


def test_milp_ends_a_hard_search_by_itself_and_says_how_close_it_came():
    rng = Random(4)
    fleet = [device(period_s=rng.uniform(300, 3000)) for _ in range(22)]
    asked = request(fleet, time_limit_s=3600)
    decision = decide(plan_milp, asked)
    assert peak(asked, decision.settings) < peak(asked, decide(plan_approx, asked).settings)
    assert decision.details["gap"] < 0.05


def test_milp_groups_devices_whose_learned_rates_differ_a_little():
    rng = Random(2)
    fleet = [device(period_s=rng.gauss(1000, 20)) for _ in range(600)]
    details = decide(plan_milp, request(fleet, time_limit_s=3)).details
    assert details["groups"] < 20
    assert details["gap"] < 0.02


@BOTH
def test_a_device_that_may_not_be_changed_counts_as_load(policy):
    chatty = device(adr=False, period_s=10.0)
    settings = decide(policy, request([chatty, device()])).settings
    assert [one.dr for one in settings] == [5, 4]


@BOTH
def test_load_at_one_gateway_moves_nobody_at_another(policy):
    fleet = [device(links=(link(gateway=gateway),)) for gateway in "abcd"]
    assert [one.dr for one in decide(policy, request(fleet)).settings] == [5] * 4


@BOTH
def test_devices_keep_hopping_unless_channels_are_pinned(policy):
    settings = decide(policy, request([device() for _ in range(30)])).settings
    assert {one.channels_hz for one in settings} == {None}


@BOTH
@pytest.mark.parametrize("pin_channels", [True, False])
def test_planning_a_balanced_fleet_again_changes_nothing(policy, pin_channels):
    fleet = [device() for _ in range(200)]
    first = decide(policy, request(fleet, pin_channels=pin_channels)).settings
    moved = [replace(p, settings=settings) for p, settings in zip(fleet, first, strict=True)]
    again = decide(policy, request(moved[::-1], pin_channels=pin_channels)).settings
    assert again[::-1] == first


def test_approx_does_not_reshuffle_a_fleet_when_its_learned_rates_drift():
    rng = Random(3)
    fleet = [device(period_s=rng.gauss(1000, 30)) for _ in range(1000)]
    first = decide(plan_approx, request(fleet)).settings
    later = [
        replace(profile, settings=settings, period_s=rng.gauss(1000, 30))
        for profile, settings in zip(fleet, first, strict=True)
    ]
    again = decide(plan_approx, request(later)).settings
    assert sum(a != b for a, b in zip(first, again, strict=True)) < 20
