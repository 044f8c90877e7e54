"""A lock between processes that ends with its holder, however that ends."""

import hashlib
import sqlite3
from contextlib import suppress
from pathlib import Path

from sqlalchemy import BigInteger, Connection, Engine, func, literal, select
from sqlalchemy.exc import DBAPIError


class ProcessLock:
    """An advisory lock on Postgres, and a locked file beside a SQLite database."""

    def __init__(self, engine: Engine, name: str) -> None:
        self._engine = engine
        self._key = hashlib.sha256(f"chirptune {name}".encode()).digest()[:8]
        self._holder: Connection | sqlite3.Connection | None = None

    def acquire(self) -> bool:
        """Take it, or check that it is still ours. Raises `DBAPIError` where nobody can tell."""
        if isinstance(self._holder, Connection):
            try:
                self._holder.execute(select(1))
            except DBAPIError:
                self.release()
        if self._holder is None:
            is_sqlite = self._engine.dialect.name == "sqlite"
            self._holder = self._lock_file() if is_sqlite else self._lock_advisory()
        return self._holder is not None

    def release(self) -> None:
        holder, self._holder = self._holder, None
        if isinstance(holder, Connection) and not holder.invalidated:
            # Closing would free it too, but only a moment later.
            with suppress(DBAPIError):
                holder.execute(select(func.pg_advisory_unlock_all()))
        if holder is not None:
            holder.close()

    def _lock_advisory(self) -> Connection | None:
        connection = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        taken = False
        try:
            key = literal(int.from_bytes(self._key, signed=True), BigInteger)
            taken = bool(connection.scalar(select(func.pg_try_advisory_lock(key))))
        finally:
            if not taken:
                connection.close()
        return connection if taken else None

    def _lock_file(self) -> sqlite3.Connection | None:
        # SQLite's own file locking works alike on every system, and between threads too.
        database = Path(self._engine.url.database or "")
        path = database.with_name(f"{database.stem}-{self._key.hex()[:8]}.db.lock")
        connection = sqlite3.connect(path, timeout=0, check_same_thread=False)
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            connection.close()
            return None
        return connection
