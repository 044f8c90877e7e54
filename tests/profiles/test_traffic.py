"""Rate, loss, sessions and repeats."""

from dataclasses import replace
from itertools import accumulate
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chirptune.profiles.events import Join, Repeat, UplinkKind
from chirptune.profiles.learn import learn_profile
from tests.profiles.streams import (
    DEVICE,
    PERIOD_S,
    START_S,
    accepted,
    heard,
    stream,
    time_s,
    uplink,
)


def test_without_an_uplink_there_is_no_profile():
    assert learn_profile([Join(DEVICE, START_S), Repeat(DEVICE, START_S, 1)]) is None


def test_one_frame_gives_a_cautious_profile():
    profile = learn_profile([uplink(7)])
    assert (profile.frames, profile.loss, profile.session.f_cnt) == (1, 0, 7)
    assert profile.period_s > 0
    assert profile.links[0].uncertainty_db >= 2


def test_lost_messages_count_in_the_loss_and_in_the_rate():
    profile = learn_profile([uplink(i, payload_bytes=i % 2 * 20) for i in range(101) if i % 4 != 1])
    assert (profile.frames, profile.missed_frames) == (76, 25)
    assert (profile.period_s, profile.periodic) == (PERIOD_S, True)
    assert profile.max_payload_bytes == 20
    assert profile.mean_payload_bytes == pytest.approx(20 * 25 / 76)


def test_a_poisson_sender_has_its_mean_period():
    rng = Random(1)
    times_s = list(accumulate(rng.expovariate(1 / 600) for _ in range(200)))
    profile = learn_profile([uplink(i, time_s=START_S + t) for i, t in enumerate(times_s)])
    assert profile.period_s == pytest.approx((times_s[-1] - times_s[0]) / 199)
    assert not profile.periodic


@pytest.mark.parametrize(
    "change",
    [{"first": 0}, {"first": 0, "dev_addr": "00000002"}, {"first": 900, "dev_addr": "00000002"}],
)
def test_a_reset_or_a_new_address_starts_a_session_and_counts_no_loss(change):
    fields = dict(change)
    first = fields.pop("first")
    later = [uplink(530 + i, f_cnt=first + i, **fields) for i in range(5)]
    profile = learn_profile([*stream(range(500, 530)), *later], [accepted(500, power=3)])
    assert (profile.missed_frames, profile.period_s) == (0, PERIOD_S)
    assert (profile.session.frames, profile.session.started_s) == (5, time_s(530))
    assert (profile.settings.tx_power_index, profile.power_known) == (0, False)


def test_the_counter_runs_on_from_65535_to_65536():
    profile = learn_profile([uplink(i, f_cnt=65_530 + i) for i in range(12)])
    assert (profile.session.frames, profile.missed_frames) == (12, 0)


def test_a_join_starts_a_session_before_its_first_uplink():
    events = [*stream(range(30)), Join(DEVICE, time_s(30), "00000002")]
    profile = learn_profile(events, [accepted(0, power=3)])
    assert (profile.session.frames, profile.session.dev_addr) == (0, "00000002")
    assert (profile.settings.tx_power_index, profile.power_known) == (0, False)


def test_a_join_reported_with_its_first_uplink_starts_no_second_session():
    events = [uplink(0), Join(DEVICE, time_s(0) + 0.1, "00000001")]
    assert learn_profile(events).session.frames == 1
    assert learn_profile([*events, uplink(1)]).session.frames == 2


@pytest.mark.parametrize("as_uplinks", [False, True])
def test_three_copies_are_one_message_and_nb_trans_3(as_uplinks):
    copies = [
        uplink(i, time_s=time_s(i) + late_s)
        if as_uplinks
        else Repeat(DEVICE, time_s(i) + late_s, i)
        for i in range(20)
        for late_s in (4, 8)
    ]
    profile = learn_profile([*stream(range(20)), *copies])
    assert (profile.frames, profile.missed_frames, profile.period_s) == (20, 0, PERIOD_S)
    assert profile.settings.nb_trans == 3


def test_one_retry_or_a_slow_gateway_is_not_nb_trans():
    late = [Repeat(DEVICE, time_s(i) + 0.4, i) for i in range(20)]
    retry = Repeat(DEVICE, time_s(19) + 5, 19)
    assert learn_profile([*stream(range(20)), *late, retry]).settings.nb_trans == 1


def test_a_device_that_restarts_for_every_message_has_a_rate_and_no_repeats():
    profile = learn_profile([uplink(4 * i, f_cnt=0) for i in range(10)])
    assert (profile.frames, profile.period_s, profile.settings.nb_trans) == (10, 4 * PERIOD_S, 1)


def test_an_outage_of_the_feed_is_no_radio_loss():
    profile = learn_profile(stream([*range(50), *range(52, 100), *range(700, 750)]))
    assert (profile.missed_frames, profile.period_s) == (2, PERIOD_S)


def test_long_gaps_that_keep_coming_are_loss():
    assert learn_profile([uplink(12 * i) for i in range(30)]).loss == pytest.approx(0.91, abs=0.01)


def test_a_device_switched_off_for_a_month_keeps_its_period():
    later = [uplink(9000 + i, f_cnt=50 + i) for i in range(50)]
    assert learn_profile([*stream(range(50)), *later]).period_s == PERIOD_S


@pytest.mark.parametrize("wrong_s", [0.0, time_s(3) + 100, time_s(40) + 100, 4e9])
def test_one_wrong_time_changes_nothing(wrong_s):
    uplinks = stream(range(50))
    misdated = [replace(u, time_s=wrong_s) if u.f_cnt == 25 else u for u in uplinks]
    assert learn_profile(misdated) == learn_profile(uplinks)


def test_one_wrong_counter_starts_no_session():
    uplinks = [replace(u, f_cnt=4_000_000) if u.f_cnt == 25 else u for u in stream(range(50))]
    profile = learn_profile(uplinks)
    assert (profile.session.frames, profile.missed_frames, profile.period_s) == (49, 1, PERIOD_S)


def test_events_without_time_address_or_sf_still_teach_loss_and_links():
    bare = [uplink(i, time_s=None, dev_addr="", sf=None) for i in range(30) if i != 9]
    profile = learn_profile(bare)
    assert (profile.frames, profile.missed_frames, profile.sf) == (29, 1, 7)
    assert profile.links[0].level_dbm == pytest.approx(-100, abs=0.5)


_events = st.one_of(
    st.builds(
        uplink,
        st.integers(0, 12),
        f_cnt=st.integers(0, 12),
        dr=st.sampled_from([0, 5, 15]),
        sf=st.sampled_from([None, 7]),
        payload_bytes=st.sampled_from([0, 20]),
        adr=st.booleans(),
        dev_addr=st.sampled_from(["", "01", "02"]),
        carriage=st.sampled_from([UplinkKind.LORA, UplinkKind.LORA, UplinkKind.FSK]),
        receptions=st.lists(st.builds(heard, st.integers(-140, -40), st.sampled_from("ab"))).map(
            tuple
        ),
    ).flatmap(lambda u: st.sampled_from([u, u, replace(u, time_s=None)])),
    st.builds(
        Repeat, st.just(DEVICE), st.none() | st.integers(0, 12).map(time_s), st.integers(0, 12)
    ),
    st.builds(Join, st.just(DEVICE), st.none() | st.integers(0, 12).map(time_s)),
)


@settings(max_examples=80, deadline=None)
@given(st.lists(_events, max_size=25), st.randoms(use_true_random=False))
def test_order_and_duplication_change_nothing(events, rng):
    again = events + rng.sample(events, len(events) // 2)
    rng.shuffle(again)
    known = [accepted(4, power=2)]
    assert learn_profile(again, known) == learn_profile(events, known)
