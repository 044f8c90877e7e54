"""The rollout's arithmetic, apart from any server."""

import random
from collections import Counter
from itertools import islice

import pytest
from pydantic import ValidationError

from chirptune.radio.regions import EU868, US915
from chirptune.rollout.budget import DownlinkBudget, downlink_airtime_s
from chirptune.rollout.control import Purpose
from chirptune.rollout.overrides import Override
from chirptune.rollout.waves import Tally, wave_numbers


def taken(budget, gateway_id, purpose):
    downlink_s = downlink_airtime_s(EU868, 0, 17)
    return sum(budget.take(gateway_id, downlink_s, purpose) for _ in range(100))


def test_a_one_percent_budget_holds_31_sf12_requests_and_keeps_some_for_rescues():
    budget = DownlinkBudget(0.01, {})
    plans, rescues = taken(budget, "a", Purpose.PLAN), taken(budget, "a", Purpose.RESCUE)
    assert plans + rescues == 31
    assert rescues >= 6
    assert taken(budget, "b", Purpose.PLAN) == plans


def test_what_was_spent_before_a_restart_still_counts():
    assert taken(DownlinkBudget(0.01, {"a": 35.5}), "a", Purpose.RESCUE) == 0


def test_us915_downlinks_are_500_khz_wide():
    assert downlink_airtime_s(US915, 3, 17) == pytest.approx(downlink_airtime_s(EU868, 5, 17) / 4)


@pytest.mark.parametrize(
    ("changes", "first_sizes"), [(1, [1]), (50, [5, 20, 25]), (100_000, [20, 80, 320, 1280, 2000])]
)
def test_waves_start_small_and_grow_to_a_limit(changes, first_sizes):
    sizes = list(Counter(islice(wave_numbers(changes), changes)).values())
    assert sizes[:5] == first_sizes
    assert max(sizes) <= 2000


def rollouts_judged_worse(true_loss, predicted_loss):
    """Of 100, each looked at after every one of its 400 messages."""
    rng, count = random.Random(1), 0
    for _ in range(100):
        missed = 0
        for sent in range(1, 401):
            missed += rng.random() < true_loss
            if Tally(
                heard=sent - missed, missed=missed, expected_missed=sent * predicted_loss
            ).is_worse:
                count += 1
                break
    return count


def test_chance_does_not_roll_a_plan_back_and_real_loss_does():
    assert rollouts_judged_worse(0.05, predicted_loss=0.05) == 0
    assert rollouts_judged_worse(0.25, predicted_loss=0.05) == 100


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"min_dr": 4, "max_dr": 2}, "min_dr 4 is above max_dr 2"),
        ({"pin_nb_trans": 3, "max_nb_trans": 2}, "pin_nb_trans 3 is above max_nb_trans 2"),
    ],
)
def test_contradictory_bounds_are_refused_by_name(fields, words):
    with pytest.raises(ValidationError, match=words):
        Override(**fields)
