"""Real processes are killed and restarted. No event is lost, and none counts twice."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from chirptune.profiles.learn import learn_profile
from chirptune.store.database import connect_database
from chirptune.store.delivery import delivery_over_time
from chirptune.store.inbox import stale_devices
from chirptune.store.profiles import load_profiles
from tests.support.samples import decoded, fleet, messages, publisher
from tests.support.servers import wait_until
from tests.support.worker import Worker

DEVICES = 20
DOCUMENTS = fleet(DEVICES, uplinks=101, lost={50})
UPLINKS = messages(DOCUMENTS)


@pytest.fixture
def database(postgres):
    url = postgres.create_database()
    engine = connect_database(url)
    yield url, engine
    engine.dispose()


@pytest.fixture
def start(database, mosquitto):
    with ExitStack() as workers:

        def start(**settings):
            worker = Worker(
                database_url=database[0], mqtt_url=mosquitto.url, rebalance_interval="0", **settings
            )
            workers.callback(worker.kill)
            return worker

        yield start


def send(broker, batch):
    with publisher(broker) as publish:
        publish(batch)


def assert_all_counted_once(engine):
    """By the service alone: nothing here refreshes a profile."""

    def counted():
        with engine.connect() as connection:
            buckets = delivery_over_time(connection, 0)
            return sum(each.heard for each in buckets), sum(each.missed for each in buckets)

    wait_until(lambda: counted()[0] >= len(UPLINKS), "every uplink to be counted")
    assert counted() == (len(UPLINKS), DEVICES)
    expected = [learn_profile(decoded(DOCUMENTS[device::DEVICES])) for device in range(DEVICES)]
    with engine.connect() as connection:
        wait_until(lambda: not stale_devices(connection), "every device to be learned")
        assert load_profiles(connection) == expected


def test_kill_9_and_restarts_of_mosquitto_and_postgres(postgres, mosquitto, database, start):
    _, engine = database
    worker = start().await_ready()
    send(mosquitto, UPLINKS[:400])

    # The lock holds the worker between receiving a batch and committing it.
    with engine.begin() as connection:
        connection.exec_driver_sql("LOCK inbox IN SHARE MODE")
        send(mosquitto, UPLINKS[400:800])
        blocked = (
            "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query ~ '^COPY'"
        )

        def is_blocked():
            connection.exec_driver_sql("SELECT pg_stat_clear_snapshot()")
            return connection.exec_driver_sql(blocked).first()

        wait_until(is_blocked, "a batch to be on its way in")
        worker.kill()
    send(mosquitto, UPLINKS[800:1000])
    worker = start().await_ready()

    with postgres.stopped():
        send(mosquitto, UPLINKS[1000:1400])
        worker.await_complaint("database")
        # The worker holds these unacknowledged, so it will store them twice.
        with mosquitto.stopped():
            worker.await_complaint("broker")
    send(mosquitto, UPLINKS[1400:])
    worker.await_ready()
    assert_all_counted_once(engine)


def test_two_workers_with_the_leader_killed(mosquitto, database, start):
    workers = [start(mqtt_share_group="chirptune") for _ in range(2)]
    for worker in workers:
        worker.await_ready()
    [leader] = wait_until(lambda: [worker for worker in workers if worker.leads()], "a leader")
    [other] = [worker for worker in workers if worker is not leader]

    send(mosquitto, UPLINKS[:500])
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send, mosquitto, UPLINKS[500:1500])
        wait_until(lambda: 'events_total{type="uplink"} 0.0' not in leader.get("/metrics").text)
        leader.kill()
        sending.result()
    send(mosquitto, UPLINKS[1500:])
    wait_until(other.leads, "the other worker to lead")
    assert_all_counted_once(database[1])
