"""The rollout's arithmetic, apart from any server."""

import random
from collections import Counter

import pytest
from pydantic import ValidationError

from chirptune.profiles.events import DeviceInfo, Reception, Uplink
from chirptune.radio.regions import EU868, US915
from chirptune.rollout.budget import Downlink, DownlinkBudget, downlink_airtime_s
from chirptune.rollout.health import Comparison, SampledDevice
from chirptune.rollout.overrides import Override
from chirptune.rollout.silence import Feed, silence_limit_s
from chirptune.rollout.waves import in_control_group, wave_numbers
from tests.support.profiles import device

SF12_REQUEST_S = downlink_airtime_s(EU868, 0, 17)


def taken(budget, gateway_id, *, urgent, time_s=0.0):
    count, downlink = 0, Downlink(gateway_id, time_s, SF12_REQUEST_S)
    while budget.has_room(downlink, urgent=urgent):
        budget.book(downlink)
        count += 1
    return count


def test_a_one_percent_budget_holds_31_sf12_requests_and_keeps_some_for_rescues():
    budget = DownlinkBudget(0.01, [])
    plans, rescues = taken(budget, "a", urgent=False), taken(budget, "a", urgent=True)
    assert plans + rescues == 31
    assert rescues >= 6
    assert taken(budget, "b", urgent=False) == plans


@pytest.mark.parametrize(("time_s", "room"), [(-3_500, 0), (3_500, 0), (4_000, 31)])
def test_what_is_booked_counts_for_every_hour_that_holds_it(time_s, room):
    budget = DownlinkBudget(0.01, [Downlink("a", 0.0, 35.5)])
    assert taken(budget, "a", urgent=True, time_s=time_s) == room


def test_us915_downlinks_are_500_khz_wide():
    assert downlink_airtime_s(US915, 3, 17) == pytest.approx(downlink_airtime_s(EU868, 5, 17) / 4)


@pytest.mark.parametrize(
    ("changes", "sizes"), [(1, [1]), (50, [5, 45]), (100_000, [20, 200, 2_000, 20_000, 77_780])]
)
def test_waves_start_small_and_grow_tenfold(changes, sizes):
    assert list(Counter(wave_numbers(changes)).values()) == sizes


def test_the_control_group_is_its_share_and_only_gains_members_as_that_grows():
    dev_euis = [f"{number:016x}" for number in range(4_000)]
    small, large = ({e for e in dev_euis if in_control_group(e, share)} for share in (0.05, 0.2))
    assert small < large
    assert len(large) == pytest.approx(800, abs=3 * (4_000 * 0.2 * 0.8) ** 0.5)


def sampled(rng, loss):
    """It lost 5% before, and has since sent 40 messages."""
    device, heard = DeviceInfo("00" * 8), (Reception("a", -100.0, 5.0),)
    uplinks = [
        Uplink(
            device=device,
            time_s=600.0 * n + rng.random() * 600,
            dev_addr="01",
            f_cnt=n,
            adr=True,
            dr=5,
            sf=7,
            frequency_hz=868_100_000,
            payload_bytes=10,
            receptions=heard,
        )
        for n in range(41)
        if n in (0, 40) or rng.random() >= loss
    ]
    return SampledDevice("a", 600.0, 2_100.0, uplinks, uplinks[0].time_s, 0.05, 0.05)


def comparisons(changed_losses, unchanged_loss):
    rng = random.Random(1)
    for _ in range(40):
        changed = [sampled(rng, loss) for loss in changed_losses]
        yield Comparison(changed, [sampled(rng, unchanged_loss) for _ in range(20)], 24_600.0)


@pytest.mark.parametrize(
    ("changed_losses", "unchanged_loss", "rollbacks"),
    [
        ([0.05] * 20, 0.05, 0),
        ([0.9] + [0.05] * 19, 0.05, 0),
        ([0.3] * 20, 0.3, 0),
        ([0.3] * 20, 0.05, 40),
    ],
    ids=["chance", "one device", "a bad day for all", "a bad plan"],
)
def test_only_a_bad_plan_is_rolled_back(changed_losses, unchanged_loss, rollbacks):
    assert (
        sum(bool(c.why_worse()) for c in comparisons(changed_losses, unchanged_loss)) == rollbacks
    )


def test_the_interval_holds_the_true_effect_19_times_in_20():
    effects = [comparison.effect() for comparison in comparisons([0.05] * 20, 0.15)]
    assert sum(effect.low < -0.1 < effect.high for effect in effects) >= 35
    assert max(effect.high for effect in effects) < 0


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


@pytest.mark.parametrize(("missed", "periods"), [(0, 3.5), (10, 4), (40, 10.05), (90, 10.05)])
def test_loss_excuses_a_longer_silence_but_not_for_ever(missed, periods):
    profile = device(periodic=True, frames=100 - missed, missed_frames=missed)
    assert silence_limit_s(profile) == pytest.approx(periods * profile.period_s, rel=0.001)


def test_silence_counts_only_the_time_in_which_the_feed_was_up():
    feed = Feed(0.0)
    for latest_s, silent in [(10, True), (25, True), (30, False), (50, True), (60, False)]:
        feed = feed.advanced(latest_s, silent=silent)

    assert feed.outages == ((10, 30), (50, 60))
    assert [feed.silent_at_s(5, limit_s) for limit_s in (4, 10, 40)] == [9, 35, 75]
    assert [feed.silent_at_s(heard_s, 10) for heard_s in (20, 70)] == [40, 80]
    assert feed.advanced(20, silent=False).outages == ((10, 20),)
