"""One batch of messages, with no broker."""

from prometheus_client import CollectorRegistry

from chirptune.clock import Clock
from chirptune.runtime.ingest.pipeline import Ingest
from chirptune.settings import Settings
from chirptune.store.events import last_event_s
from tests.support.samples import (
    PERIOD_S,
    START_S,
    eui,
    iso,
    messages,
    topic,
    v4_device,
    v4_repeat,
    v4_up,
)
from tests.support.store import events_of, refresh_profiles

NOW_S = START_S + 1_000


def ingested(engine, batch, speed=1):
    registry = CollectorRegistry()
    Ingest(Settings(), engine, Clock(speed, lambda: NOW_S), registry).ingest(batch)
    with engine.connect() as connection:
        return events_of(connection, eui(1)), registry.get_sample_value


def test_bad_events_are_counted_and_logged_once_for_each_cause(engine, caplog):
    bad = [(topic(), b"{oops")] * 50 + [("a\n/up", b"")]
    events, metric = ingested(engine, [*bad, (topic("status"), b"{}"), *messages([v4_up()])])
    assert len(events) == metric("chirptune_ingest_events_total", {"type": "uplink"}) == 1
    assert metric("chirptune_ingest_events_total", {"type": "other"}) == 1
    assert metric("chirptune_ingest_bad_events_total", {"cause": "invalid JSON"}) == 50
    first, second = caplog.messages
    assert f"{topic()}: invalid JSON" in first
    assert second == "bad event on a\ufffd/up: empty"


def test_times_are_service_time_and_never_in_the_future(sqlite_engine):
    batch = messages([v4_up(1, 1, time_s=START_S), v4_up(1, 2, time_s=NOW_S + 86_400)])
    events, _ = ingested(sqlite_engine, batch, speed=60)
    assert [event.time_s for event in events] == [START_S * 60, NOW_S * 60]


def test_repeats_count_under_a_gateways_wrong_clock_and_after_it_is_mended(sqlite_engine):
    def transmissions(f_cnts, ahead_s):
        now_s = START_S + PERIOD_S * f_cnts[-1] + 5
        batch = []
        for f_cnt in f_cnts:
            gateway_s = START_S + PERIOD_S * f_cnt + ahead_s
            # Before 4.16 a repeat names no frame counter, so only its time places it.
            repeat = v4_repeat() | {"time": iso(gateway_s + 3), "context": {}}
            batch += messages([v4_up(1, f_cnt, time=iso(gateway_s))]) + messages([repeat], "log")
        Ingest(Settings(), sqlite_engine, Clock(1, lambda: now_s), CollectorRegistry()).ingest(
            batch
        )
        with sqlite_engine.begin() as connection:
            assert last_event_s(connection) <= now_s
            [profile] = refresh_profiles(connection)
        return profile.settings.nb_trans

    assert transmissions(range(200), ahead_s=400 * 86_400) == 2
    transmissions(range(200, 400), ahead_s=0)
    assert transmissions(range(400, 420), ahead_s=0) == 2


def test_a_name_that_no_database_takes_is_stored_harmlessly(engine):
    ingested(engine, messages([v4_up(deviceInfo=v4_device() | {"deviceName": "a\x00\udc80"})]))
    with engine.begin() as connection:
        [profile] = refresh_profiles(connection)
    assert profile.device.name == "a\ufffd\ufffd"


def test_the_payload_on_the_control_port_is_stored(sqlite_engine):
    events, _ = ingested(sqlite_engine, messages([v4_up(1, 1), v4_up(1, 2, fPort=199)]))
    assert [len(event.control_payload) for event in events] == [0, 10]
