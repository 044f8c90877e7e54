"""Electing a leader, on SQLite, on Postgres and through PgBouncer."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

import pytest

from chirptune.runtime.leader import Leadership, LeadershipLostError
from chirptune.store import locks
from chirptune.store.database import facts, open_database
from tests.support.servers import PgBouncer


@pytest.fixture(scope="module")
def pgbouncer(postgres):
    with PgBouncer(postgres) as server:
        yield server


@pytest.fixture
def workers(request, tmp_path, monkeypatch):
    """An engine on the kind of database that the test names, and two workers on it."""
    monkeypatch.setattr(locks, "LEASE_S", 1.5)
    url = f"sqlite:///{tmp_path}/chirptune.db"
    if request.param != "sqlite":
        url = request.getfixturevalue(request.param).create_database()
    with ExitStack() as cleanup:
        engine = open_database(url)
        cleanup.callback(engine.dispose)
        first, second = Leadership(engine), Leadership(engine)
        cleanup.callback(first.release)
        cleanup.callback(second.release)
        yield engine, first, second


def on(*databases):
    return pytest.mark.parametrize("workers", databases, indirect=True)


def write(engine, leadership, name):
    with engine.begin() as connection:
        leadership.fence(connection)
        connection.execute(facts.insert().values(name=name, value=""))


def stop_renewals(leadership):
    """As when the process is frozen or cut off."""
    leadership._lock._lock._released.set()


@on("sqlite", "postgres", "pgbouncer")
def test_one_worker_leads_and_writes_until_it_lets_go(workers):
    engine, first, second = workers
    assert "no worker leads" in first.problem
    assert [first.held(), second.held()] == [True, False]
    assert (first.problem, second.problem) == (None, None)
    # Often enough for psycopg to prepare the statements, and for PgBouncer to change sessions.
    for number in range(20):
        assert first.held()
        write(engine, first, f"round {number}")
    with pytest.raises(LeadershipLostError):
        write(engine, second, "standby")

    first.release()
    assert [second.held(), first.held()] == [True, False]
    with pytest.raises(LeadershipLostError):
        write(engine, first, "former leader")


@on("pgbouncer")
def test_a_frozen_leader_is_replaced_only_between_its_transactions(workers):
    engine, first, second = workers
    assert first.held()
    stop_renewals(first)

    with ThreadPoolExecutor() as pool, engine.begin() as connection:
        first.fence(connection)
        takeover = pool.submit(second.held)
        assert not wait([takeover], 1.5 * locks.LEASE_S).done
    assert takeover.result()

    with pytest.raises(LeadershipLostError):
        write(engine, first, "late")
    second.release()
    assert [first.held(), first.held()] == [False, True]


@on("postgres")
def test_a_long_transaction_or_a_jumping_clock_does_not_cost_the_lead(workers, monkeypatch):
    engine, first, second = workers
    assert first.held()
    in_a_month_s = time.time() + 30 * 86_400
    monkeypatch.setattr(time, "time", lambda: in_a_month_s)

    with engine.begin() as connection:
        first.fence(connection)
        assert not second.held()
    assert first.held()


@on("postgres")
def test_nobody_leads_while_the_database_is_down(workers, postgres):
    _, first, second = workers
    assert first.held()
    with postgres.stopped():
        assert [first.held(), second.held()] == [False, False]
        assert "no worker leads" in first.problem
    assert [second.held(), first.held()] == [False, True]
