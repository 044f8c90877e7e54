"""When profiles are learned, by whom, and what is known in between."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import Table, func, select

from chirptune.clock import Clock
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.newest import HISTORY_EVENTS
from chirptune.runtime.context import Context
from chirptune.runtime.learning import Learning, fresh_profiles, note_arrivals
from chirptune.settings import Settings
from chirptune.store import events as stored_events
from chirptune.store import traffic_tables
from chirptune.store.activity import LastHeard, gone_devices, heard_after, last_heard
from chirptune.store.arrivals import claim_due_devices
from chirptune.store.delivery import delivery_over_time
from chirptune.store.devices import list_devices
from chirptune.store.events import add_events, last_event_s, uplinks_since
from chirptune.store.forget import forget_device
from chirptune.store.profiles import load_profiles
from tests.support.samples import PERIOD_S, START_S, decoded, eui, fleet, v3_up, v4_join, v4_up
from tests.support.store import events_of

DAY_S = 86_400


class Worker:
    def __init__(self, engine):
        self.now_s = START_S
        self.context = Context(Settings(), Clock(1, lambda: self.now_s), engine)
        self.learning = Learning(self.context)

    def db(self, query, *arguments, **options):
        with self.context.engine.begin() as connection:
            return query(connection, *arguments, **options)

    def receive(self, documents, now_s=None):
        events = decoded(documents)
        self.now_s = now_s or events[-1].time_s
        self.db(add_events, events, self.now_s)
        note_arrivals(self.context)

    def due(self):
        return self.db(claim_due_devices, self.now_s, 100)

    def delivery(self):
        buckets = self.db(delivery_over_time, 0)
        return sum(each.heard for each in buckets), sum(each.missed for each in buckets)

    def rows(self, table):
        return self.db(
            lambda connection: connection.scalar(select(func.count()).select_from(table))
        )


@pytest.fixture
def worker(engine):
    return Worker(engine)


@pytest.fixture
def settled(sqlite_engine):
    """With one device whose counters 0 to 99 are learned."""
    worker = Worker(sqlite_engine)
    worker.receive([v4_up(1, f_cnt) for f_cnt in range(100)])
    worker.learning.run_round()
    return worker


def test_a_settled_device_is_due_after_50_events(settled):
    settled.receive([v4_up(1, f_cnt) for f_cnt in range(100, 149)])
    assert settled.due() == []
    settled.receive([v4_up(1, 149)])
    assert settled.due() == [eui(1)]


@pytest.mark.parametrize(
    "news",
    [
        v4_up(1, 100, dr=4),
        v4_up(1, 0, time_s=START_S + 6_000),
        v4_up(1, 100, devAddr="01ab0000"),
        v4_join(1, START_S + 6_000),
    ],
    ids=["another DR", "a counter reset", "another DevAddr", "a join"],
)
def test_a_change_is_learned_at_once(settled, news):
    settled.receive([news])
    assert settled.due() == [eui(1)]


def test_no_event_waits_longer_than_a_day(settled):
    settled.receive([v4_up(1, 100)])
    settled.now_s += DAY_S
    assert settled.due() == [eui(1)]


def test_what_is_known_before_the_profile_is_learned(settled, monkeypatch):
    _, cursor = settled.db(heard_after, 0)
    assert settled.db(heard_after, cursor) == ([], cursor)
    news = [v4_up(1, 100), v4_up(1, 103), v4_up(1, 103)]
    settled.receive(news)
    assert settled.db(heard_after, cursor)[0] == [eui(1)]
    newest = LastHeard(START_S + 103 * PERIOD_S, 103, "01ab23cd", 3)
    assert settled.db(last_heard, [eui(1), eui(2)]) == {eui(1): newest}
    assert settled.db(list_devices, 1).items[0].last_seen_s == newest.time_s
    assert settled.delivery() == (102, 2)
    with monkeypatch.context() as patch:
        patch.delattr(stored_events, "unpack_history")
        since = {eui(1): START_S + 100 * PERIOD_S}
        assert settled.db(uplinks_since, since) == {eui(1): decoded(news[:2])}
    assert settled.db(load_profiles)[0].frames == 100
    assert fresh_profiles(settled.context, [eui(1)])[0].frames == 102
    assert settled.delivery() == (102, 2)


def test_workers_pass_over_each_others_devices(postgres_engine):
    worker = Worker(postgres_engine)
    worker.receive(fleet(devices=3, uplinks=1))
    with postgres_engine.begin() as connection:
        claimed = claim_due_devices(connection, START_S, 2)
        worker.learning.run_round()
    assert {p.dev_eui for p in worker.db(load_profiles)} == {eui(n) for n in range(3)} - {*claimed}


def test_workers_at_once_lose_no_update(engine):
    documents = fleet(devices=4, uplinks=60)

    def work(number):
        worker, own = Worker(engine), documents[number::3]
        for start in range(0, len(own), 8):
            worker.receive(own[start : start + 8], START_S + DAY_S)
            worker.learning.run_round()
            fresh_profiles(worker.context, [eui(number)])
        return worker

    with ThreadPoolExecutor(3) as pool:
        worker, *_ = pool.map(work, range(3))
    assert [profile.frames for profile in fresh_profiles(worker.context)] == [60] * 4
    assert worker.delivery() == (240, 0)
    assert worker.due() == []


def test_a_flood_stays_bounded_and_is_counted_once(worker):
    flood = fleet(devices=1, uplinks=700)
    for start in (*range(0, 700, 100), 300, 600):
        worker.receive(flood[start : start + 100], START_S + DAY_S)
        worker.learning.run_round()
        assert worker.rows(traffic_tables.inbox) == 0
    assert worker.delivery() == (700, 0)
    assert worker.db(events_of, eui(0)) == decoded(flood[-HISTORY_EVENTS:])


@pytest.mark.parametrize("dated", [True, False], ids=["v4", "json_v3"])
def test_a_clock_that_is_briefly_30_days_ahead_freezes_and_deletes_nothing(worker, dated):
    def send(f_cnts, devices, ahead_s=0):
        for f_cnt in f_cnts:
            now_s = START_S + f_cnt * PERIOD_S + ahead_s
            ups = [v4_up(n, f_cnt, now_s) if dated else v3_up(n, f_cnt) for n in devices]
            worker.receive(ups, now_s)
            worker.learning.run_round()

    worker.receive([v4_up(3, 0, START_S - 80 * DAY_S)])
    send(range(5), (1, 2))
    send(range(5, 8), (1, 2), ahead_s=30 * DAY_S)
    send([8], (1,))
    assert worker.db(last_event_s) == worker.now_s
    assert worker.db(gone_devices, 10, 90) == []
    send([9], (1, 2))
    first, second, _ = worker.db(load_profiles)
    assert (first.frames, first.period_s, first.last_seen_s) == (10, PERIOD_S, worker.now_s)
    assert (second.frames, second.last_seen_s) == (9, worker.now_s)
    assert worker.delivery() == (20, 1)
    assert worker.db(delivery_over_time, worker.now_s + 3_600) == []


def test_a_clock_that_is_behind_moves_no_history(sqlite_engine):
    worker = Worker(sqlite_engine)
    past = [v4_up(1, day, START_S + day * DAY_S) for day in range(10)]
    worker.receive(past)
    worker.learning.run_round()
    worker.receive([v3_up(1, 10)], now_s=600)
    worker.learning.run_round()
    assert worker.db(events_of, eui(1), START_S) == decoded(past)


def test_devices_and_delivery_age_out_after_90_days_of_traffic(worker):
    worker.receive([v4_up(2, 0), *(v4_up(1, day, START_S + day * DAY_S) for day in range(91))])
    worker.learning.run_round()
    assert (worker.db(gone_devices, 10, 90), worker.delivery()) == ([], (92, 0))
    worker.receive([v4_up(1, 91, START_S + 400 * DAY_S)])
    worker.learning.run_round()
    assert (worker.db(gone_devices, 10, 90), worker.delivery()) == ([eui(2)], (91, 0))


def test_a_forgotten_device_leaves_no_row_and_may_come_back(worker):
    worker.receive(fleet(devices=1, uplinks=4))
    worker.learning.run_round()
    worker.receive([v4_up(0, 4)])
    worker.db(forget_device, eui(0))
    tables = [t for t in vars(traffic_tables).values() if isinstance(t, Table) and "dev_eui" in t.c]
    assert [worker.rows(table) for table in tables] == [0] * 6
    worker.receive([v4_up(0, 5)])
    assert fresh_profiles(worker.context) == [learn_profile(decoded([v4_up(0, 5)]))]
