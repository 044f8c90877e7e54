"""Stored profiles depend on the events alone, and storage stays bounded."""

import random
from dataclasses import replace

import pytest

from chirptune.profiles.learn import learn_profile
from chirptune.profiles.profile import KnownSettings
from chirptune.radio.settings import RadioSettings
from chirptune.store import profiles as stored_profiles
from chirptune.store.delivery import Delivery, delivery_over_time
from chirptune.store.devices import list_devices
from chirptune.store.events import add_events, last_event_s, uplinks_since
from chirptune.store.profiles import (
    KNOWN_SETTINGS_KEPT,
    add_known_settings,
    load_known_settings,
    load_profiles,
    save_profiles,
)
from chirptune.store.traffic_tables import devices
from tests.support.samples import (
    PERIOD_S,
    START_S,
    decoded,
    eui,
    fleet,
    heard_and_missed,
    v3_up,
    v4_join,
    v4_repeat,
    v4_up,
)
from tests.support.store import events_of, refresh_profiles


def run(engine, query, *arguments, **options):
    with engine.begin() as connection:
        return query(connection, *arguments, **options)


def add(engine, documents, now_s=START_S + 86_400):
    run(engine, add_events, decoded(documents), now_s)


def test_order_duplicates_and_the_moments_of_refresh_do_not_matter(engine):
    documents = [v4_join(0), *fleet(devices=3, uplinks=40, lost={7, 8, 20}), v4_repeat(0, 39)]
    events = decoded(documents)
    expected = [learn_profile(e for e in events if e.device.dev_eui == eui(n)) for n in range(3)]
    arrivals = documents * 2
    random.Random(3).shuffle(arrivals)
    for start in range(0, len(arrivals), 30):
        add(engine, arrivals[start : start + 30])
        run(engine, refresh_profiles, [eui(0), eui(start % 3)])
    assert heard_and_missed(engine) == (3 * 37, 3 * 3)
    assert run(engine, load_profiles) == expected
    assert run(engine, load_profiles, [eui(2), eui(9)]) == expected[2:]


def test_an_event_during_a_refresh_waits_for_nothing_and_leaves_its_device_stale(postgres_engine):
    add(postgres_engine, [v4_up(1, 1)])
    with postgres_engine.begin() as connection:
        refresh_profiles(connection)
        add(postgres_engine, [v4_up(1, 2)])
    assert [profile.frames for profile in run(postgres_engine, refresh_profiles)] == [2]


def test_a_refresh_that_is_rolled_back_loses_nothing(engine):
    add(engine, fleet(devices=1, uplinks=5))
    with engine.connect() as connection:
        refresh_profiles(connection)
    assert heard_and_missed(engine) == (5, 0)


def test_a_batch_that_is_rolled_back_leaves_nothing(engine):
    with engine.connect() as connection:
        add_events(connection, decoded([v4_up()]), START_S)
    assert run(engine, last_event_s) is None


def test_a_device_that_cannot_be_learned_holds_up_no_other(sqlite_engine, monkeypatch, caplog):
    def learn(events, *rest):
        return learn_profile(events, *rest) if events[0].device.dev_eui == eui(1) else 1 / 0

    monkeypatch.setattr(stored_profiles, "learn_profile", learn)
    add(sqlite_engine, fleet(devices=2, uplinks=1))
    assert [profile.dev_eui for profile in run(sqlite_engine, refresh_profiles)] == [eui(1)]
    assert eui(0) in caplog.text


def test_events_are_read_back_before_and_after_their_refresh(engine):
    renamed = v4_up(1, 3)
    renamed["deviceInfo"]["deviceName"] = "renamed"
    documents = [v4_join(), v4_up(1, 1), v4_up(1, 2), v4_repeat(1, 2), renamed]
    add(engine, documents[:3])
    run(engine, refresh_profiles)
    add(engine, documents[2:])
    for _ in range(2):
        assert run(engine, events_of, eui(1)) == decoded(documents)
        assert run(engine, uplinks_since, {eui(1): START_S + 2 * PERIOD_S, eui(2): 0}) == {
            eui(1): decoded([v4_up(1, 2), renamed]),
            eui(2): [],
        }
        assert run(engine, last_event_s) == START_S + 3 * PERIOD_S
        run(engine, refresh_profiles)


def test_an_event_with_no_time_counts_once_when_it_is_delivered_again(engine):
    for f_cnt in range(5):
        add(engine, [v3_up(1, f_cnt)], START_S + f_cnt * PERIOD_S)
    assert heard_and_missed(engine) == (5, 0)
    add(engine, [v3_up(1, f_cnt) for f_cnt in (2, 3, 4, 5)], START_S + 5 * PERIOD_S)
    assert heard_and_missed(engine) == (6, 0)
    [profile] = run(engine, load_profiles)
    assert (profile.period_s, profile.session.frames) == (PERIOD_S, 6)


def test_known_settings_reach_the_profile_and_are_bounded(engine):
    add(engine, fleet(devices=1, uplinks=5))
    run(engine, refresh_profiles)
    settings = RadioSettings(3, tx_power_index=2, nb_trans=2)
    known = [KnownSettings(START_S + n, settings) for n in range(KNOWN_SETTINGS_KEPT + 3)]
    with engine.begin() as connection:
        for each in known + known[-1:]:
            add_known_settings(connection, eui(0), each)
    assert run(engine, load_known_settings, [eui(0)]) == {eui(0): known[3:]}
    [profile] = run(engine, refresh_profiles)
    assert profile.settings.tx_power_index == 2


def test_delivery_by_bucket_where_a_late_uplink_takes_back_its_gap(engine):
    add(engine, fleet(devices=1, uplinks=10, lost={4, 7}))
    run(engine, refresh_profiles)
    first, second = Delivery(START_S, 4, 0), Delivery(START_S + 300, 4, 2)
    assert run(engine, delivery_over_time, 0) == [first, second]
    assert run(engine, delivery_over_time, START_S + 300) == [second]
    add(engine, [v4_up(0, 4)])
    run(engine, refresh_profiles)
    assert run(engine, delivery_over_time, 0, bucket_s=600) == [Delivery(START_S, 9, 1)]


@pytest.fixture
def names(engine):
    profile = learn_profile(decoded([v4_up()]))
    fleet_profiles = [
        replace(profile, device=replace(profile.device, dev_eui=eui(n), name=name), missed_frames=n)
        for n, name in enumerate(["Pump B", "Pump A", "Tür 100%", "valve_1"])
    ]
    run(engine, save_profiles, fleet_profiles)

    def names(limit=10, **options):
        page = run(engine, list_devices, limit, **options)
        return [row.name for row in page.items], page.total

    return names


def test_the_device_list_pages_sorts_and_searches(names):
    assert names(limit=2, offset=1) == (["Pump A", "Tür 100%"], 4)
    assert names(offset=10**30) == ([], 4)
    assert names(limit=1, sort="name") == (["Pump A"], 4)
    assert names(limit=1, sort="loss", descending=True) == (["valve_1"], 4)
    assert names(search="water PUMP") == (["Pump B", "Pump A"], 2)
    assert names(search=eui(3).upper()) == names(search="_") == (["valve_1"], 1)
    assert names(search="TÜR\x00") == names(search="%") == (["Tür 100%"], 1)
    assert names(where=[devices.c.loss > 0.7]) == (["valve_1"], 1)
