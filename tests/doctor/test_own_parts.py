"""The settings, the database, the broker and its events."""

import json
import threading
import time
from contextlib import contextmanager

import pytest
from sqlalchemy import inspect, text

from chirptune.store.database import connect_database, open_database
from chirptune.store.events import add_events
from tests.support.samples import decoded, publisher, topic, v3_up, v4_up
from tests.support.servers import Mosquitto, free_port


@contextmanager
def publishing(broker, payload, qos=1):
    done = threading.Event()
    with publisher(broker) as publish:

        def repeat():
            while not done.wait(0.05):
                publish([(topic(), payload)], qos)

        thread = threading.Thread(target=repeat)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def test_a_misspelt_setting_is_named(doctor):
    report = doctor(mqt_url="mqtt://127.0.0.1")

    assert report.status == 1
    assert "mqtt_url" in report.said("FAIL", "settings")


def test_all_that_is_down_is_reported_at_once_and_without_secrets(doctor):
    report = doctor(
        database_url=f"postgresql://user:hunter2@127.0.0.1:{free_port()}/lora",
        mqtt_url=f"mqtt://user:hunter2@127.0.0.1:{free_port()}",
        chirpstack_url=f"http://127.0.0.1:{free_port()}",
        chirpstack_token="hunter2",
    )

    assert report.status == 1
    assert "DATABASE_URL" in report.said("FAIL", "database")
    assert "mqtt_url" in report.said("FAIL", "broker")
    assert "CHIRPSTACK_URL" in report.said("FAIL", "ChirpStack")
    assert "hunter2" not in report.text


def test_a_new_database_is_neither_created_nor_migrated(doctor, database_url, tmp_path):
    assert "chirptune serve" in doctor(database_url=database_url).said("ok", "database")

    assert not list(tmp_path.glob("*.db*"))
    engine = connect_database(database_url)
    assert inspect(engine).get_table_names() == []
    engine.dispose()


def test_a_database_that_the_service_would_refuse_fails(doctor, database_url):
    engine = open_database(database_url)
    assert "is up to date" in doctor(database_url=database_url).said("ok", "database")
    faster = doctor(database_url=database_url, clock_speed=60)
    assert "clock_speed 1" in faster.said("FAIL", "database").lower()

    with engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    engine.dispose()
    assert "upgrade chirptune" in doctor(database_url=database_url).said("FAIL", "database")


def test_a_database_that_cannot_be_set_up_fails(doctor, postgres, tmp_path):
    postgres.execute("CREATE ROLE guest LOGIN")
    as_guest = postgres.create_database().replace("postgres@", "guest@")
    (tmp_path / "notes.db").write_text("not a database " * 100)

    for url, cause in [
        (as_guest, "may not create tables"),
        (f"sqlite:///{tmp_path}/missing/x.db", "missing"),
        (f"sqlite:///{tmp_path}/notes.db", "not a database"),
    ]:
        assert cause in doctor(database_url=url).said("FAIL", "database")


@pytest.mark.parametrize(
    ("payload", "wait", "verdict", "message"),
    [
        (json.dumps(v4_up()), 60, "ok", "was read"),
        (json.dumps(v3_up(rxInfo=[])), 60, "FAIL", "gateway meta-data"),
        ("{broken", 2, "FAIL", "could not be read"),
    ],
    ids=["good", "no gateway", "unreadable"],
)
def test_events_are_judged(doctor, mosquitto, payload, wait, verdict, message):
    with publishing(mosquitto, payload):
        report = doctor(wait, mqtt_url=mosquitto.url)

    assert message in report.said(verdict, "events")
    assert report.status == (verdict == "FAIL")


def test_events_that_an_outage_would_lose_get_a_warning(doctor):
    with Mosquitto(upgrade_outgoing_qos="false") as broker:  # noqa: SIM117
        with publishing(broker, json.dumps(v4_up()), qos=0):
            assert "qos = 1" in doctor(60, mqtt_url=broker.url).said("warn", "events")


def test_silence_is_a_warning_unless_an_uplink_was_stored_lately(doctor, mosquitto, tmp_path):
    assert "MQTT_TOPIC" in doctor(mqtt_url=mosquitto.url).said("warn", "events")

    engine = open_database(f"sqlite:///{tmp_path}/chirptune.db")
    with engine.begin() as connection:
        add_events(connection, decoded([v4_up(time_s=time.time())]), time.time())
    engine.dispose()

    assert "last stored" in doctor(mqtt_url=mosquitto.url).said("ok", "events")


def test_auto_apply_needs_a_chirpstack(doctor):
    assert doctor().said("warn", "ChirpStack")
    assert "CHIRPSTACK_URL" in doctor(auto_apply=True).said("FAIL", "ChirpStack")
