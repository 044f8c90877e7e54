"""`chirptune import` gives the service what it would have learned by listening."""

import json

import pytest
from sqlalchemy import select
from typer.testing import CliRunner

from chirptune.chirpstack.logs import read_log
from chirptune.cli.main import app
from chirptune.store.database import metadata
from chirptune.store.events import add_events
from chirptune.store.profiles import load_profiles
from tests.support.samples import (
    PERIOD_S,
    START_S,
    decoded,
    fleet,
    heard_and_missed,
    iso,
    v3_up,
    v4_join,
)


@pytest.fixture
def run_import(database_url, tmp_path):
    def run(events):
        path = tmp_path / "events.json"
        path.write_text(json.dumps(events))
        env = {"CHIRPTUNE_DATABASE_URL": database_url}
        return CliRunner().invoke(app, ["import", str(path)], env=env)

    return run


def stored_profiles(engine):
    with engine.connect() as connection:
        return load_profiles(connection)


def every_row(engine):
    with engine.connect() as connection:
        return {t.name: set(connection.execute(select(t))) for t in metadata.sorted_tables}


def test_a_log_is_learned_as_plan_learns_it_and_a_second_import_changes_nothing(
    run_import, engine, tmp_path
):
    events = [v4_join(0), *fleet(devices=2, uplinks=230, lost={100})]
    assert "Devices: 2. New events: 401." in run_import(events).stdout
    assert stored_profiles(engine) == read_log(tmp_path / "events.json").profiles
    assert heard_and_missed(engine) == (400, 2)

    before = every_row(engine)
    assert "New events: 0." in run_import(events).stdout
    assert every_row(engine) == before


def test_a_log_that_overlaps_what_the_service_heard_counts_each_message_once(run_import, engine):
    events = fleet(devices=1, uplinks=30)
    with engine.begin() as connection:
        add_events(connection, decoded(events[20:]), START_S + 30 * PERIOD_S)
    assert "New events: 20." in run_import(events[:25]).stdout
    [profile] = stored_profiles(engine)
    assert (profile.frames, profile.session.f_cnt, profile.period_s) == (30, 29, PERIOD_S)
    assert heard_and_missed(engine) == (30, 0)


def test_uplinks_with_no_time_are_dated_by_their_counter_or_refused(run_import, engine):
    refusal = run_import([v3_up(1, f_cnt) for f_cnt in range(21)])
    assert (refusal.exit_code, "no event has a time" in refusal.stderr) == (2, True)

    times = {f_cnt: iso(START_S + f_cnt * PERIOD_S) for f_cnt in (0, 7, 20)}
    run_import([v3_up(1, f_cnt, publishedAt=times.get(f_cnt)) for f_cnt in range(21)])
    [profile] = stored_profiles(engine)
    assert (profile.frames, profile.missed_frames, profile.period_s) == (21, 0, PERIOD_S)
