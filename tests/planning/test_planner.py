"""What holds for every policy."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chirptune.errors import InputError
from chirptune.planning.isolation import plan_each_region
from chirptune.planning.planner import POLICIES, choices_for, make_plan
from chirptune.profiles.events import UplinkKind
from chirptune.radio.regions import EU868, REGIONS, US915
from tests.support.profiles import device, link, request

every_policy = pytest.mark.parametrize("policy", POLICIES)


def motley_fleet(region, size=30):
    rng = Random(7)
    fleet = [
        device(
            dr=rng.choice(region.plannable_data_rates).dr,
            power=rng.randrange(4),
            nb_trans=rng.choice([1, 1, 3]),
            payload=rng.choice([2, 11, 60]),
            frames=rng.choice([1, 200, 200]),
            period_s=rng.choice([30.0, 600.0, 86_400.0]),
            links=(link(rng.uniform(-137, -100), rng.choice("ab")),),
            channels_seen_hz=tuple(sorted(rng.sample(region.channels_hz, 6))),
            mobile=rng.random() < 0.1,
        )
        for _ in range(size)
    ]
    return [
        *fleet,
        device(dr=1, adr=False),
        device(dr=1, links=()),
        device(dr=7, carriage=UplinkKind.FSK),
    ]


@every_policy
@pytest.mark.parametrize(("region", "pin_channels"), [(EU868, True), (US915, False)])
def test_every_device_gets_a_row_that_the_guards_allow(policy, region, pin_channels):
    asked = request(motley_fleet(region), region, pin_channels=pin_channels, time_limit_s=0.5)
    rows = make_plan(asked, policy).assignments
    for choices, row in zip(choices_for(asked, policy), rows, strict=True):
        assert row.dev_eui == choices.profile.dev_eui
        # The guards take an unknown power for full, so they do not count on any more of it.
        assert choices.allows(row.settings) or (row.assumed_tx_power_index and row.ladder)
        assert row.reason


@every_policy
@pytest.mark.parametrize("fleet", [[], [device(adr=False)]])
def test_a_fleet_with_nothing_to_change_is_planned(policy, fleet):
    assert [row.changed for row in make_plan(request(fleet), policy).assignments] == [False] * len(
        fleet
    )


@every_policy
def test_under_a_limit_on_changes_the_device_in_danger_goes_first(policy):
    fleet = [*(device(dr=0) for _ in range(9)), device(-126, dr=5)]
    rows = make_plan(request(fleet, max_changes=1), policy).assignments
    assert [row.changed for row in rows] == [False] * 9 + [True]
    assert not any(r.changed for r in make_plan(request(fleet, max_changes=0), policy).assignments)


@every_policy
def test_heavy_loss_on_a_strong_link_in_an_idle_network_is_a_channel_mismatch(policy):
    mismatched = device(recent_loss=7 / 8, missed_frames=1400)
    fading = device(-127, recent_loss=7 / 8, weak_link_loss=0.8, missed_frames=1400)
    plan = make_plan(request([mismatched, fading]), policy)
    assert ["channel mismatch" in row.reason for row in plan.assignments] == [True, False]
    assert any(mismatched.dev_eui in warning for warning in plan.warnings)
    assert plan.assignments[0].loss_before < 0.01


def test_the_same_loss_in_a_crowded_network_is_no_channel_mismatch():
    crowd = [device(dr=0, period_s=100.0, recent_loss=0.7, missed_frames=460) for _ in range(400)]
    assert make_plan(request(crowd), "approx").warnings == ()


def test_a_row_gives_the_margin_under_the_new_settings():
    (row,) = make_plan(request([device(-110, dr=0, power=2)]), "min-airtime").assignments
    assert (row.sf, row.margin_db) == (7, -110 - 4 + 117 + 7.5)


def test_an_unknown_policy_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="'aprox'; choose from min-airtime"):
        make_plan(request([]), "aprox")


@pytest.mark.parametrize("region", REGIONS.values(), ids=REGIONS)
@settings(max_examples=4)
@given(st.sampled_from(POLICIES), st.integers(-140, -60), st.integers(0, 60), st.booleans())
def test_any_dr_that_a_server_allows_gives_a_plan(region, policy, level_dbm, payload, dwell_time):
    region = region if dwell_time else region.without_dwell_time()
    seen = {"payload": payload, "channels_seen_hz": tuple(sorted(region.channels_hz))}
    fleet = [
        device(level_dbm, dr=dr, frames=frames, **seen) for dr in range(16) for frames in (2, 99)
    ]
    for one in {policy, "joint"}:
        rows = make_plan(request(fleet, region, time_limit_s=0.1), one).assignments
        assert [row.dev_eui for row in rows] == [profile.dev_eui for profile in fleet]
        assert all(region.data_rate(row.settings.dr) for row in rows if row.changed)


def test_a_region_that_fails_leaves_the_others_their_plans():
    broken, sound = request([device(period_s=0.0, dr=3)], US915), request([device()])
    plans, failures = plan_each_region([broken, sound], lambda one: make_plan(one, "joint"))
    assert [plan.region for plan in plans] == ["EU868"]
    assert [failure.warning.split(" (")[0] for failure in failures] == [
        "US915 could not be planned, and is left as it is"
    ]
    with pytest.raises(ZeroDivisionError):
        plan_each_region([broken], lambda one: make_plan(one, "joint"))
