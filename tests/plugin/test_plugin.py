"""The ADR plugin, run in QuickJS as ChirpStack runs it."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from chirptune.chirpstack.plugin import PLUGIN_ID, TARGET_VARIABLE, Target, plugin_source
from chirptune_sim.standin.adr import default_adr
from tests.plugin.engine import on_oldest_engine

PLUGIN = on_oldest_engine(plugin_source())
NOW_S = 1_800_000_000
TARGET = Target(4, 2, 2, min_dr=0, f_cnt=100, ask_until=NOW_S + 60, expires=NOW_S + 3600)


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


def answer(adr_request):
    """None where ChirpStack would send nothing."""
    response = PLUGIN.handle(adr_request, NOW_S)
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
    assert PLUGIN.id == PLUGIN_ID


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
)
def test_no_target_makes_it_throw_or_ask_for_more_than_the_server_allows(adr_request, spoilt, wish):
    due = Target(*wish, 0, adr_request["uplinkHistory"][-1]["fCnt"], NOW_S + 1, NOW_S + 1)
    text = json.dumps(json.loads(due.to_variable()) | spoilt)
    adr_request["deviceVariables"] = {TARGET_VARIABLE: text}

    if asked := answer(adr_request):
        dr, power, nb_trans = asked
        assert 0 <= dr <= adr_request["maxDr"]
        assert 0 <= power <= adr_request["maxTxPowerIndex"]
        assert 1 <= nb_trans <= 15


@given(st.sets(st.integers(91, 400), min_size=30, max_size=60))
@settings(max_examples=10)
def test_a_deaf_device_is_asked_once_whichever_frames_are_lost(heard):
    f_cnts = [90, *sorted(heard), 401]
    histories = (f_cnts[:count] for count in range(2, len(f_cnts) + 1))
    answers = [answer(request(h, TARGET, snr_db=2.0)) for h in histories if h[-1] >= TARGET.f_cnt]
    assert [a for a in answers if a] == [(4, 2, 2)]


def test_it_needs_no_variables_as_before_chirpstack_4_6():
    adr_request = request(range(5), snr_db=9.0)
    del adr_request["deviceVariables"]
    assert answer(adr_request) == (5, 2, 1)


@pytest.mark.parametrize(
    "adr_request",
    [
        request(range(81, 101), TARGET, adr=False),
        request(range(81, 101), replace(TARGET, ask_until=NOW_S)),
        request(range(81, 101), TARGET, snr_db=-6.5),
        request(range(81, 101), TARGET, maxTxPowerIndex=1),
        request(range(81, 101), TARGET, dr=3, maxDr=3),
        request(range(81, 101), TARGET, dr=3, regionCommonName="US915"),
    ],
    ids=["ADR off", "too late", "link has faded", "power limit", "DR limit", "500 kHz"],
)
def test_it_does_not_ask_when_it_should_not(adr_request):
    assert answer(request(range(81, 101), TARGET)) == (4, 2, 2)
    assert answer(adr_request) is None


def test_a_strong_link_is_judged_by_rssi():
    target = replace(TARGET, dr=5, tx_power_index=10)
    near, far = (request([100], target, snr_db=10.0, maxTxPowerIndex=14) for _ in range(2))
    near["uplinkHistory"][0]["maxRssi"] = -70
    assert (answer(near), answer(far)) == ((5, 10, 2), None)


def test_a_silent_device_that_comes_back_on_another_dr_gets_what_was_staged():
    assert answer(request([190], TARGET, dr=3)) is None
    assert answer(request([190], replace(TARGET, overdue=True), dr=3)) == (4, 2, 2)


def test_a_rescue_stops_at_the_slowest_dr_that_carries_the_payload():
    failing = [200, 201, 202, 210]
    target = replace(TARGET, min_dr=3)
    assert answer(request(failing, target, snr_db=-9.0, dr=4)) == (3, 0, 1)
    assert answer(request(failing, target, snr_db=-11.0, dr=3)) is None


def test_a_device_that_backed_off_is_sped_up_again_but_not_past_its_target():
    assert answer(request(range(365, 385), TARGET, snr_db=8.0, dr=0)) == (4, 0, 1)
    assert answer(request(range(366, 386), TARGET, snr_db=8.0, dr=0)) is None
