"""The database, looked at without creating or migrating it."""

import os
import sqlite3
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection, Engine, func, inspect, select
from sqlalchemy.exc import DBAPIError

from chirptune.errors import InputError
from chirptune.rollout.limits import Rules
from chirptune.runtime.doctor.known_fleet import KnownFleet
from chirptune.runtime.doctor.results import CheckResult, Verdict
from chirptune.settings import Settings
from chirptune.store.database import connect_database, describe_failure, facts
from chirptune.store.delivery import BUCKET_S, delivery_over_time
from chirptune.store.devices import list_devices
from chirptune.store.events import last_event_s
from chirptune.store.migrate import pending_migrations
from chirptune.store.overrides import load_overrides
from chirptune.store.overview import profiles_in_batches, steered_statuses

_SAMPLED_DEVICES = 20


def check_database(settings: Settings) -> tuple[CheckResult, KnownFleet]:
    fleet = KnownFleet(Rules({}, settings.tenants, settings.applications))
    engine = connect_database(settings.database_url.get_secret_value())
    try:
        verdict, message = Verdict.OK, _examine(engine, settings, fleet)
    except InputError as error:
        verdict, message = Verdict.FAIL, str(error)
    except (DBAPIError, sqlite3.Error) as error:
        verdict, message = Verdict.FAIL, f"{describe_failure(engine, error)}. Check DATABASE_URL"
    finally:
        engine.dispose()
    fleet.is_readable &= verdict is Verdict.OK
    return CheckResult("database", verdict, message), fleet


def _examine(engine: Engine, settings: Settings, fleet: KnownFleet) -> str:
    url = engine.url
    place = f"{url.database} on {url.host}" if url.host else url.database
    if engine.dialect.name == "sqlite" and not _check_file(Path(url.database or "")):
        return f"{place} does not exist yet; `chirptune serve` creates it"
    with engine.connect() as connection:
        if inspect(connection).has_table(facts.name):
            _check_clock_speed(connection, settings.clock_speed)
        if pending_migrations(connection):
            _check_may_create(connection)
            fleet.is_readable = not inspect(connection).has_table(facts.name)
            return f"{place} answers; `chirptune serve` brings its tables up to date"
        latest = list_devices(connection, _SAMPLED_DEVICES, sort="last_seen_s", descending=True)
        fleet.latest_dev_euis = [row.dev_eui for row in latest.items]
        fleet.last_event_s = last_event_s(connection)
        if buckets := delivery_over_time(connection, 0):
            fleet.listening_since_s = buckets[0].start_s + BUCKET_S
        fleet.rules = replace(fleet.rules, overrides=load_overrides(connection))
    for batch in profiles_in_batches(engine):
        for profile in batch:
            fleet.add(profile.device, profile.last_seen_s)
        with engine.connect() as connection:
            fleet.steered_dev_euis.update(steered_statuses(connection, [p.dev_eui for p in batch]))
    return f"{place} is up to date; devices known: {latest.total}"


def _check_file(path: Path) -> bool:
    """Whether it exists. SQLite writes its journal beside it, so the folder matters too."""
    exists = os.access(path, os.F_OK)
    for needed in (path.parent, path) if exists else (path.parent,):
        if not os.access(needed, os.W_OK):
            raise InputError(
                f"{needed} is missing, or this user may not write to it: "
                "mend that, or change DATABASE_URL"
            )
    return exists


def _check_may_create(connection: Connection) -> None:
    may_create = select(func.has_schema_privilege(func.current_schema(), "CREATE"))
    if connection.dialect.name == "postgresql" and not connection.scalar(may_create):
        raise InputError(
            "the user in DATABASE_URL may not create tables: make it the owner of the database"
        )


def _check_clock_speed(connection: Connection, clock_speed: float) -> None:
    stored = connection.scalar(select(facts.c.value).where(facts.c.name == "clock_speed"))
    if stored is not None and float(stored) != clock_speed:
        raise InputError(
            f"it was filled at CLOCK_SPEED {float(stored):g}: set that, or use another database"
        )
