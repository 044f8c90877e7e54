import json
from dataclasses import asdict, replace
from statistics import NormalDist

import pytest

from chirptune.planning.plan import Assignment, Forecast, Plan
from chirptune.profiles.events import UplinkKind
from chirptune.radio.ladder import fixed_ladder
from chirptune.radio.regions import EU868
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.experiment import true_profiles
from chirptune_sim.batch.validation import validate_plan

SF7, SF12 = RadioSettings(5), RadioSettings(0)


@pytest.fixture
def profiles_of(fleet_of):
    def build(levels_dbm, settings, **habits):
        profiles = true_profiles(fleet_of(levels_dbm, **habits))
        return [replace(profile, settings=settings) for profile in profiles]

    return build


def validated(profiles, settings, seed=0):
    rows = tuple(Assignment(p.dev_eui, p.settings, settings, None, "") for p in profiles)
    nothing = Forecast(0, 0, 0, 0)
    return validate_plan(EU868, profiles, Plan("test", "EU868", rows, nothing, nothing), seed)


def test_the_intervals_are_narrow_and_hold_the_losses_that_fading_must_cause(profiles_of):
    # So often that no link drifts meanwhile.
    profiles = profiles_of([-122.5], SF7, spread_db=2.0, period_s=4.0, adr=False)
    before, after = (
        0.986 * NormalDist().cdf(-z) + 0.014 * NormalDist().cdf(3.1 - z) for z in (2 / 2, 4.5 / 2)
    )
    truths = {"current": before, "planned": after, "change": after - before}
    held = 0
    for seed in range(4):
        validation = validated(profiles, RadioSettings(4), seed)
        for name, truth in truths.items():
            loss = getattr(validation, name).loss
            assert loss.high - loss.low < 0.004
            held += loss.low < truth < loss.high
        assert validation.better
    assert held >= 10  # Of 12 intervals at 95%.
    sending_j = 21_600 * 0.056576 * 0.044 * 3
    listening_j = 21_600 * (24 * 0.001024 + 6 * 0.032768) * 0.0108 * 3
    assert validation.current.energy_j_per_day.mean == pytest.approx(sending_j)
    assert validation.current.battery_j_per_day.mean == pytest.approx(sending_j + listening_j)


def test_a_plan_is_run_with_its_ladders_so_a_device_follows_its_link(profiles_of):
    (profile,) = profiles_of([-118], SF7, spread_db=2.0, period_s=3600.0)
    nothing, losses = Forecast(0, 0, 0, 0), []
    for ladder in (None, fixed_ladder(EU868, SF7, min_dr=0)):
        row = Assignment(profile.dev_eui, SF7, SF7, None, "", ladder=ladder)
        plan = Plan("test", "EU868", (row,), nothing, nothing)
        losses.append(validate_plan(EU868, [profile], plan).planned.loss)
    assert losses[1].high < losses[0].low


def test_a_plan_that_changes_nothing_is_not_better(profiles_of):
    validation = validated(profiles_of([-122] * 5, SF7, spread_db=2.0), SF7)
    assert validation.planned == validation.current
    assert not validation.better


def test_saving_energy_is_better_only_if_it_costs_no_messages(profiles_of):
    assert validated(profiles_of([-90], SF12, spread_db=2.0), SF7).better
    assert not validated(profiles_of([-120], SF12, spread_db=2.0), SF7).better


def test_spending_energy_for_nothing_is_not_better(profiles_of):
    validation = validated(profiles_of([-90], SF7), SF12)
    assert not validation.better
    assert validation.planned.loss.mean == 0 < validation.planned.loss.high


@pytest.mark.parametrize("doubt", [{"uncertainty_db": 8.0}, {"shadow_db": 20.0}])
def test_a_plan_that_trusts_a_doubtful_link_is_not_better(profiles_of, doubt):
    (profile,) = profiles_of([-115], SF12, spread_db=1.0)
    assert validated([profile], SF7).better
    doubtful = replace(profile, links=(replace(profile.links[0], **doubt),))
    assert not validated([doubtful], SF7).better


def test_observed_loss_weighs_each_device_by_its_traffic(profiles_of):
    busy, slow = profiles_of([-90, -90], SF7)
    profiles = [replace(busy, period_s=100, recent_loss=0.1), replace(slow, period_s=900)]
    assert validated(profiles, SF7).observed_loss == pytest.approx(0.09)


def test_devices_known_to_have_fewer_channels_collide_more(profiles_of):
    everywhere = profiles_of([-100] * 100, SF7, period_s=60.0, periodic=False, adr=False)
    on_two = [replace(p, channels_seen_hz=EU868.channels_hz[:2]) for p in everywhere]
    losses = [validated(profiles, SF7).current.loss.mean for profiles in (on_two, everywhere)]
    assert losses[0] / losses[1] == pytest.approx(4, rel=0.1)


def test_devices_with_no_lora_link_are_left_out_and_counted(profiles_of):
    good, unheard, relayed, fsk = profiles_of([-90] * 4, SF7)
    others = [
        replace(unheard, links=()),
        replace(relayed, carriage=UplinkKind.RELAYED),
        replace(fsk, settings=RadioSettings(7)),
    ]
    some, none = validated([good, *others], SF7), validated(others, SF7)
    assert (some.devices, some.devices_left_out) == (1, 3)
    assert (none.devices, none.devices_left_out, none.better) == (0, 3, False)


@pytest.mark.parametrize("period_s", [0.0, 1e-9, 1e30, float("inf")])
def test_absurd_habits_still_give_plain_json(profiles_of, period_s):
    (profile,) = profiles_of([-90], SF12)
    validation = validated([replace(profile, period_s=period_s, mean_payload_bytes=9999)], SF12)
    assert json.loads(json.dumps(asdict(validation), allow_nan=False))["messages"] > 0
