"""Opening the database, and the little that differs between Postgres and SQLite."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import (
    URL,
    Column,
    Connection,
    Engine,
    MetaData,
    Table,
    Text,
    create_engine,
    event,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError

from chirptune.errors import InputError
from chirptune.store.migrate import migrate
from chirptune.text_files import with_home
from chirptune.urls import sqlalchemy_url

metadata = MetaData()

facts = Table(
    "facts",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

# A server that vanished without closing its connections is noticed within a minute.
_POSTGRES_OPTIONS = {
    "application_name": "chirptune",
    "connect_timeout": "5",
    "keepalives_idle": "20",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# With these the server likewise ends the open transaction of a worker that vanished.
_POSTGRES_SESSION = """
    SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3
"""
_SQLITE_BUSY_TIMEOUT_S = 30
# Well under either database's limit on the parameters of one statement.
_KEYS_PER_STATEMENT = 500
_Key = TypeVar("_Key")


class DatabaseUnavailableError(InputError):
    """The database cannot be reached or used now. Trying again later may work."""


def open_database(url: str, clock_speed: float = 1.0) -> Engine:
    """The database, with this release's tables. Several workers may open it at once."""
    engine = connect_database(url)
    try:
        with engine.begin() as connection:
            migrate(connection)
            _check_clock_speed(connection, clock_speed)
    except (DBAPIError, sqlite3.Error) as error:
        engine.dispose()
        raise DatabaseUnavailableError(describe_failure(engine, error)) from None
    except InputError:
        engine.dispose()
        raise
    return engine


def connect_database(url: str) -> Engine:
    """An engine that has not connected yet and changes no table."""
    parsed = make_url(sqlalchemy_url(url))
    if parsed.get_backend_name() == "sqlite":
        return _sqlite_engine(parsed)
    return _postgres_engine(parsed)


def _postgres_engine(url: URL) -> Engine:
    url = url.set(query={**_POSTGRES_OPTIONS, **url.query})
    engine = create_engine(url, pool_pre_ping=True, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        # A pooler such as PgBouncer makes up the process ID that it announces. Behind it, each
        # transaction may get another session, which lacks our prepared statements.
        [server_pid] = connection.execute("SELECT pg_backend_pid()").fetchone()
        if server_pid == connection.info.backend_pid:
            connection.execute(_POSTGRES_SESSION)
        else:
            connection.prepare_threshold = None
        connection.commit()

    return engine


def _sqlite_engine(url: URL) -> Engine:
    engine = create_engine(
        url.set(database=str(with_home(Path(url.database or "")).absolute())),
        connect_args={"timeout": _SQLITE_BUSY_TIMEOUT_S},
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        # An event is acknowledged once it is committed, so a commit must outlast a power cut.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")

    return engine


def describe_failure(engine: Engine, error: Exception) -> str:
    """One line for a person, with no password and no SQL."""
    url = engine.url
    cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    if url.password:
        cause = cause.replace(url.password, "***")
    place = f"{url.database} on {url.host}" if url.host else url.database
    return f"cannot use the database {place}: {cause}"


def _check_clock_speed(connection: Connection, clock_speed: float) -> None:
    stored = connection.scalar(select(facts.c.value).where(facts.c.name == "clock_speed"))
    if stored is None:
        connection.execute(facts.insert().values(name="clock_speed", value=str(clock_speed)))
    elif float(stored) != clock_speed:
        raise InputError(
            f"the database holds times of clock_speed {float(stored):g}, not {clock_speed:g}: "
            "set that speed, or use another database"
        )


def upsert(
    connection: Connection,
    table: Table,
    rows: Sequence[Mapping[str, Any]],
    add_to: Collection[str] = (),
) -> None:
    """Insert rows, or by primary key overwrite the columns they name and add to `add_to`."""
    if not rows:
        return
    insert = postgresql.insert if connection.dialect.name == "postgresql" else sqlite.insert
    statement = insert(table)
    keys = [column.name for column in table.primary_key]
    new = statement.excluded
    changes = {
        name: table.c[name] + new[name] if name in add_to else new[name]
        for name in rows[0]
        if name not in keys
    }
    if changes:
        connection.execute(statement.on_conflict_do_update(index_elements=keys, set_=changes), rows)
    else:
        connection.execute(statement.on_conflict_do_nothing(), rows)


def in_batches(keys: Iterable[_Key]) -> Iterator[list[_Key]]:
    """Lists short enough for an `IN` clause."""
    remaining = iter(keys)
    while batch := list(islice(remaining, _KEYS_PER_STATEMENT)):
        yield batch
