"""The ADR plugin, run in QuickJS as ChirpStack runs it."""

import json
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from chirptune.chirpstack.plugin import (
    PLUGIN_ID,
    SOLO_PLUGIN_ID,
    TARGET_VARIABLE,
    Target,
    follows_ladders,
    plugin_source,
)
from chirptune.planning.solo import DEFAULT_PRICE, solo_ladder, solo_ladders
from chirptune.radio.ladder import Rung
from chirptune.radio.ladder_rule import AdrState, HistoryFrame, TargetFields, next_settings
from chirptune.radio.regions import EU868, REGIONS
from chirptune_sim.testbed.standin_v4.adr import default_adr
from tests.chirpstack.oldest_engine import on_oldest_engine

PLUGIN = on_oldest_engine(plugin_source())
SOLO = on_oldest_engine(plugin_source(solo_ladders(44, DEFAULT_PRICE)))
NOW_S = 1_800_000_000
# As the first release wrote it: fixed settings, and no ladder.
OLD_TARGET = json.dumps(
    {"v": 1, "dr": 4, "txPowerIndex": 2, "nbTrans": 2, "minDr": 0, "fCnt": 100}
    | {"askUntil": NOW_S + 60, "expires": NOW_S + 3600, "fromTxPowerIndex": 0, "overdue": False}
)
# Every rung starts 6 dB above its floor.
RUNGS = (
    *(Rung(-14 + 2.5 * dr if dr else -99, dr, 0, 1) for dr in range(6)),
    *(Rung(-1.5 + 2 * power, 5, power, 1) for power in range(1, 8)),
)
TARGET = Target(4, 0, 1, 0, f_cnt=100, ask_until=NOW_S + 60, expires=NOW_S + 3600, ladder=RUNGS)
SETTLED = replace(TARGET, ask_until=0)


def request(f_cnts, target=None, snr_db=0.0, dr=5, power=0, **fields):
    """An EU868 device; `target` is a `Target` or the variable's text."""
    text = target.to_variable() if isinstance(target, Target) else target
    frame = {"maxSnr": snr_db, "maxRssi": -110, "txPowerIndex": power, "gatewayCount": 1}
    return {
        "regionCommonName": "EU868",
        "adr": True,
        "dr": dr,
        "txPowerIndex": power,
        "nbTrans": 1,
        "maxTxPowerIndex": 7,
        "requiredSnrForDr": -20 + 2.5 * dr,
        "installationMargin": 10,
        "minDr": 0,
        "maxDr": 5,
        "deviceVariables": {} if text is None else {TARGET_VARIABLE: text},
        "uplinkHistory": [{"fCnt": f_cnt, **frame} for f_cnt in list(f_cnts)[-20:]],
    } | fields


def answer(adr_request, plugin=PLUGIN):
    """None where ChirpStack would send nothing."""
    response = plugin.handle(adr_request, NOW_S)
    same = all(adr_request[name] == value for name, value in response.items())
    return None if same else tuple(response.values())


@st.composite
def requests(draw):
    gaps = draw(st.lists(st.sampled_from([1, 1, 1, 1, 2, 5]), min_size=1, max_size=24))
    first = draw(st.integers(70, 400))
    return request(
        [first + sum(gaps[:count]) for count in range(len(gaps))],
        snr_db=draw(st.integers(-90, 55)) / 4,
        dr=draw(st.integers(0, 5)),
        power=draw(st.integers(0, 4)),
        nbTrans=draw(st.integers(1, 3)),
        maxDr=draw(st.integers(3, 5)),
        maxTxPowerIndex=draw(st.integers(4, 7)),
    )


json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-3, 2**40) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=2,
)


def test_it_has_the_id_that_device_profiles_name():
    assert (PLUGIN.id, SOLO.id) == (PLUGIN_ID, SOLO_PLUGIN_ID)
    assert follows_ladders(PLUGIN.name)
    assert follows_ladders(SOLO.name)


@settings(max_examples=200)
@given(requests(), st.none() | st.text() | json_values.map(json.dumps))
def test_without_a_valid_target_it_is_the_default_adr(adr_request, text):
    adr_request["deviceVariables"] = {} if text is None else {TARGET_VARIABLE: text}
    assert PLUGIN.handle(adr_request, NOW_S) == default_adr(adr_request)


@settings(max_examples=300)
@given(
    requests(),
    st.dictionaries(
        st.sampled_from(list(json.loads(TARGET.to_variable()))), json_values, max_size=1
    ),
    st.tuples(st.integers(0, 15), st.integers(0, 15), st.integers(0, 20)),
    st.booleans(),
)
def test_no_target_makes_it_throw_or_pass_the_servers_limits(adr_request, spoilt, wish, laddered):
    due = Target(*wish, 0, adr_request["uplinkHistory"][-1]["fCnt"], NOW_S + 1, NOW_S + 1)
    due = replace(due, ladder=(Rung(-99, *wish),) if laddered else None)
    text = json.dumps(json.loads(due.to_variable()) | spoilt)
    adr_request["deviceVariables"] = {TARGET_VARIABLE: text}

    if asked := answer(adr_request):
        dr, power, nb_trans = asked
        assert 0 <= dr <= adr_request["maxDr"]
        assert 0 <= power <= adr_request["maxTxPowerIndex"]
        assert 1 <= nb_trans <= 15


def run_device(levels_db, target, settings=(5, 0, 1), *, deaf=False):
    """One uplink for each level, from FCnt 80. Returns each LinkADRReq's FCnt and settings."""
    history, requests = [], []
    for f_cnt, level_db in enumerate(levels_db, 80):
        dr, power, nb_trans = settings
        snr_db = level_db - 2 * power
        if snr_db < -20 + 2.5 * dr:
            continue
        frame = {"fCnt": f_cnt, "maxSnr": min(snr_db, 10), "maxRssi": round(max(snr_db, 0) - 117)}
        history = [*history[-19:], frame | {"txPowerIndex": power, "gatewayCount": 1}]
        fields = {"dr": dr, "power": power, "nbTrans": nb_trans, "uplinkHistory": history}
        if f_cnt >= 100 and (asked := answer(request([], target, **fields))):
            requests.append((f_cnt, asked))
            if not deaf:
                settings, history = asked, []
    return requests


def noisy(level_db, frames, seed=0):
    rng = Random(seed)
    return [rng.gauss(level_db, 2) for _ in range(frames)]


@pytest.mark.parametrize("seed", range(3))
def test_a_deaf_device_gets_three_requests_and_then_one_in_64_frames(seed):
    rng = Random(seed)
    levels_db = [-99 if rng.random() < 0.2 else level for level in noisy(-3, 400, seed)]
    f_cnts = [f_cnt for f_cnt, _ in run_device(levels_db, TARGET, (2, 0, 1), deaf=True)]
    assert sum(f_cnt < 164 for f_cnt in f_cnts) == 3
    assert 3 < len(f_cnts) <= 3 + (480 - 116) // 64


@pytest.mark.parametrize("seed", range(3))
def test_a_device_on_its_rung_gets_no_request_in_1000_noisy_frames(seed):
    assert run_device(noisy(3.5, 1000, seed), SETTLED, (5, 2, 1)) == []


def test_it_follows_a_fade_down_at_once_and_up_again_in_steps():
    requests = run_device([3.5] * 60 + [-3.0] * 100 + [3.5] * 200, SETTLED, (5, 2, 1))
    assert requests[0][0] <= 80 + 60 + 3
    assert (4, 0, 1) in [asked for f_cnt, asked in requests if f_cnt < 80 + 160]
    assert requests[-1][1] in {(5, 1, 1), (5, 2, 1)}
    assert len(requests) <= 6


def test_a_link_that_gains_15_db_is_sped_up_within_a_history():
    requests = run_device([-13.0] * 60 + [2.0] * 150, SETTLED, (0, 0, 1))
    assert requests[0][0] <= 80 + 60 + 20
    assert requests[-1][1][0] == 5


def test_only_the_first_third_and_sixth_frames_of_a_fade_bring_a_rescue():
    levels_db = [3.5] * 40 + [-3.0, -99, -99, -99, -99] * 11
    requests = run_device(levels_db, SETTLED, (5, 2, 1), deaf=True)
    assert [later - earlier for (earlier, _), (later, _) in pairwise(requests)] == [10, 15]


@pytest.mark.parametrize("power", [0, 3, 7])
def test_an_unknown_power_is_never_raised_by_a_plan_that_moves_only_nb_trans(power):
    rungs = tuple(rung._replace(nb_trans=2) for rung in RUNGS)
    target = replace(TARGET, dr=5, tx_power_index=None, nb_trans=2, ladder=rungs)
    assert run_device([2 * power - 0.5] * 100, target, (5, power, 1)) == [(100, (5, power, 2))]


def test_a_target_of_the_first_release_is_asked_for_and_kept():
    assert run_device([2.0] * 300, OLD_TARGET) == [(100, (4, 2, 2))]


def test_it_needs_no_variables_as_before_chirpstack_4_6():
    adr_request = request(range(5), snr_db=9.0)
    del adr_request["deviceVariables"]
    assert answer(adr_request) == (5, 2, 1)


@pytest.mark.parametrize(
    ("changes", "asked"),
    [
        ({}, (4, 0, 1)),
        ({"adr": False}, None),
        ({"target": SETTLED}, None),
        ({"snr_db": -8.0}, None),
        ({"maxDr": 3}, (3, 0, 1)),
        ({"regionCommonName": "US915"}, (3, 0, 1)),
    ],
    ids=["as planned", "ADR off", "unchanged row", "link has faded", "DR limit", "500 kHz"],
)
def test_a_plan_is_asked_for_only_as_far_as_the_link_and_the_server_allow(changes, asked):
    fields = {"target": TARGET, "snr_db": -3.0, "dr": 2} | changes
    assert answer(request(range(81, 101), **fields)) == asked


def test_without_the_counter_check_a_device_gets_no_repeats():
    target = replace(TARGET, dr=5, nb_trans=3, ladder=(Rung(-99, 5, 0, 3),))
    assert answer(request([100], target)) == (5, 0, 3)
    assert answer(request([100], target, skipFCntCheck=True)) is None


def test_a_strong_link_is_judged_by_rssi():
    near, far = (request(range(81, 101), TARGET, snr_db=10.0, power=1) for _ in range(2))
    for strong, weak in zip(near["uplinkHistory"], far["uplinkHistory"], strict=True):
        strong["maxRssi"], weak["maxRssi"] = -70, -107
    ladder = (Rung(-99, 5, 1, 1), Rung(30, 5, 4, 1))
    for one in (near, far):
        one["deviceVariables"][TARGET_VARIABLE] = replace(TARGET, ladder=ladder).to_variable()
    assert (answer(near), answer(far)) == ((5, 4, 1), None)


def test_a_silent_device_that_comes_back_on_another_dr_gets_what_was_staged():
    assert answer(request([150], TARGET, snr_db=-3.0, dr=3)) is None
    assert answer(request([150], replace(TARGET, overdue=True), snr_db=-3.0, dr=3)) == (4, 0, 1)


def test_a_target_is_void_once_the_counter_is_too_low_for_its_age():
    def after(seconds):
        target = replace(TARGET, since=NOW_S - seconds, slowest_period=600.0)
        return request(range(81, 101), target, snr_db=-3.0, dr=2)

    assert answer(after(600)) == (4, 0, 1)
    assert PLUGIN.handle(after(60_000), NOW_S) == default_adr(after(60_000))


@settings(max_examples=400)
@given(requests(), st.data())
def test_the_rule_in_python_gives_the_plugins_answers(adr_request, data):
    history, rng = adr_request["uplinkHistory"], data.draw(st.randoms(use_true_random=False))
    step_at, step_db = rng.randrange(len(history)), rng.choice([-9, 0, 7])
    blackout = rng.choice([0, 0, 0, 40])
    for index, frame in enumerate(history):
        frame["maxSnr"] += rng.randint(-8, 8) / 4 + step_db * (index >= step_at)
        frame["maxRssi"] = rng.choice([0, -112, -95])
        frame["fCnt"] += blackout * (index >= step_at)
    age = rng.choice([0, 1, 8, 16, 30, 80, 81])
    planned = rng.choice(RUNGS)[1:]
    assigned = TargetFields(max(history[-1]["fCnt"] - age, 0), rng.random() < 0.8, *planned, -115.0)
    target = Target(*planned, 0, assigned.f_cnt, 2 * NOW_S * assigned.requesting, 2 * NOW_S)
    target = replace(target, ladder=RUNGS, noise_dbm=assigned.noise_dbm)
    adr_request["deviceVariables"] = {TARGET_VARIABLE: target.to_variable()}

    names = "dr txPowerIndex nbTrans requiredSnrForDr minDr maxDr maxTxPowerIndex"
    state = AdrState(*(adr_request[name] for name in names.split()))
    frames = [HistoryFrame(one["fCnt"], one["maxSnr"], one["maxRssi"]) for one in history]
    expected = tuple(PLUGIN.handle(adr_request, NOW_S).values())
    assert next_settings(RUNGS, assigned, state, frames) == expected


@pytest.mark.parametrize("level_db", [-12.0, -4.0, 3.0, 25.0])
def test_solo_waits_for_20_frames_and_then_takes_a_new_device_to_its_rung(level_db):
    ladder, settings, history, asked_at = solo_ladder(EU868), (0, 0, 1), [], []
    for f_cnt in range(200):
        dr, power, nb_trans = settings
        history.append(f_cnt)
        fields = {"dr": dr, "power": power, "nbTrans": nb_trans, "devEui": "0" * 16}
        if asked := answer(request(history, snr_db=level_db - 2 * power, **fields), SOLO):
            settings, history = asked, []
            asked_at.append(f_cnt)
    assert asked_at[0] == 20
    assert settings in {ladder.at(level_db + db)[1:] for db in (-2, -1, 0, 1, 2)}


def test_solo_does_not_push_a_weak_device_up_to_the_slowest_dr_of_its_ladder():
    weak = {"dr": 0, "regionCommonName": "AS923", "devEui": "0" * 16}
    assert answer(request(range(21), snr_db=-14.0, **weak), SOLO) is None
    assert answer(request(range(21), snr_db=0.0, **weak), SOLO) == (3, 0, 1)


def test_solo_leaves_a_device_with_a_target_to_it():
    assert answer(request(range(81, 101), TARGET, snr_db=-3.0, dr=2), SOLO) == (4, 0, 1)


@pytest.mark.parametrize("region", REGIONS.values(), ids=REGIONS)
def test_every_rung_of_solo_carries_the_payload_and_lies_above_its_floor(region):
    lowest, *higher = solo_ladders(60, DEFAULT_PRICE)[region.name[:5]].rungs
    assert lowest.tx_power_index == 0
    assert all(region.carries(rung.dr, 60) for rung in (lowest, *higher))
    for rung in higher:
        assert rung.from_snr_db - 2 * rung.tx_power_index > 10 - 2.5 * region.sf(rung.dr)
