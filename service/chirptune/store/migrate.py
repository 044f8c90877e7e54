"""Bringing a database's tables up to this release."""

import threading
import time
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select
from sqlalchemy.exc import OperationalError

from chirptune.errors import InputError

_ADVISORY_LOCK = int.from_bytes(b"chirpmig")
_WAL_ATTEMPTS = 50

# Alembic keeps the running migration in module globals.
_one_at_a_time = threading.Lock()


def migrate(connection: Connection) -> None:
    """Other workers wait until the caller commits, and then find nothing to do."""
    _lock(connection)
    with _one_at_a_time:
        if pending_migrations(connection):
            command.upgrade(_config(connection), "head")


def pending_migrations(connection: Connection) -> bool:
    """Changes nothing. Raises `InputError` for a database that this release cannot use."""
    scripts = ScriptDirectory.from_config(_config(connection))
    current = MigrationContext.configure(connection).get_current_revision()
    if current not in (None, *(script.revision for script in scripts.walk_revisions())):
        raise InputError(
            f"the database is at revision {current}, from a newer chirptune or another "
            "program: upgrade chirptune, or give it a database of its own"
        )
    return current != scripts.get_current_head()


def _config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_migrations_folder()).replace("%", "%%"))
    return config


def _migrations_folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "migrations"
    return in_wheel if (in_wheel / "env.py").exists() else package.parents[1] / "migrations"


def _lock(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
    else:
        _switch_to_wal(connection)
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def _switch_to_wal(connection: Connection) -> None:
    """Readers then never wait for a writer. SQLite's busy timeout does not cover the switch."""
    for attempts_left in reversed(range(_WAL_ATTEMPTS)):
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").close()
            return
        except OperationalError as error:
            if not attempts_left or "locked" not in str(error):
                raise
            time.sleep(0.1)
