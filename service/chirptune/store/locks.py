"""A lock between the workers on one database, which ends with its holder, however that ends."""

import hashlib
import secrets
import sqlite3
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from sqlalchemy import ColumnElement, Connection, Engine, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import SQLAlchemyError

from chirptune.store.database import facts

LEASE_S = 10.0
"""A lease that has not been renewed for this long may be taken over."""
_RENEWALS_PER_LEASE = 10
_LOOKS_PER_LEASE = 50
# Postgres ends a frozen holder's transaction after this, so that it cannot block a successor.
_LONGEST_IDLE_TRANSACTION = "60s"


class ProcessLock:
    """A lease on Postgres, and a locked file beside a SQLite database."""

    def __init__(self, engine: Engine, name: str) -> None:
        self._lock = (_FileLock if engine.dialect.name == "sqlite" else _Lease)(engine, name)

    def acquire(self) -> bool:
        """Take the lock unless a live worker has it, or check that it is still ours.

        A loss always gives False once. Raises SQLAlchemy's errors while the database is down.
        """
        return self._lock.acquire()

    def is_held_throughout(self, transaction: Connection) -> bool:
        """Whether the lock is ours. If so, no other worker gets it until `transaction` ends."""
        return self._lock.is_held_throughout(transaction)

    def release(self) -> None:
        self._lock.release()


class _Lease:
    """A row that its holder keeps rewriting. An advisory lock would not survive PgBouncer.

    The row holds no time. A contender times on its own monotonic clock how long the row stays
    unchanged, so a wall clock that jumps, on any host, neither ends nor prolongs a lease.
    """

    def __init__(self, engine: Engine, name: str) -> None:
        self._engine = engine
        self._name = f"lock {name}"
        self._holder_id: str | None = None
        self._released = threading.Event()

    def acquire(self) -> bool:
        if self._holder_id is None:
            return self._take()
        if (self._read() or "").startswith(self._holder_id):
            return True
        self.release()
        return False

    def is_held_throughout(self, transaction: Connection) -> bool:
        if (holder_id := self._holder_id) is None:
            return False
        limit = func.set_config(
            "idle_in_transaction_session_timeout", _LONGEST_IDLE_TRANSACTION, True
        )
        # FOR KEY SHARE blocks a takeover, which deletes the row, but not a renewal.
        ours = select(limit).where(self._held_by(holder_id))
        locking = ours.with_for_update(read=True, key_share=True)
        return transaction.execute(locking).first() is not None

    def release(self) -> None:
        holder_id, self._holder_id = self._holder_id, None
        self._released.set()
        if holder_id is not None:
            # If this fails, the lease runs out by itself.
            with suppress(SQLAlchemyError), self._engine.begin() as connection:
                connection.execute(facts.delete().where(self._held_by(holder_id)))

    def _take(self) -> bool:
        seen = self._read()
        if seen is not None and self._is_renewed(seen):
            return False
        holder_id = secrets.token_hex(8)
        claim = insert(facts).values(name=self._name, value=holder_id).on_conflict_do_nothing()
        with self._engine.begin() as connection:
            abandoned = (facts.c.name == self._name) & (facts.c.value == seen)
            connection.execute(facts.delete().where(abandoned))
            if connection.execute(claim.returning(facts.c.name)).first() is None:
                return False
        self._holder_id, self._released = holder_id, threading.Event()
        threading.Thread(
            target=self._keep_renewing, args=(holder_id, self._released), name="lease", daemon=True
        ).start()
        return True

    def _is_renewed(self, seen: str) -> bool:
        """Waits until the row changes, or the lease has run out."""
        for _ in range(_LOOKS_PER_LEASE):
            time.sleep(LEASE_S / _LOOKS_PER_LEASE)
            if (value := self._read()) != seen:
                return value is not None
        return False

    def _keep_renewing(self, holder_id: str, released: threading.Event) -> None:
        renewal, numbers = facts.update().where(self._held_by(holder_id)), count(1)
        while not released.wait(LEASE_S / _RENEWALS_PER_LEASE):
            with suppress(SQLAlchemyError), self._engine.begin() as connection:
                value = f"{holder_id} {next(numbers)}"
                if not connection.execute(renewal.values(value=value)).rowcount:
                    return

    def _read(self) -> str | None:
        with self._engine.connect() as connection:
            query = select(facts.c.value).where(facts.c.name == self._name)
            value: str | None = connection.scalar(query)
        return value

    def _held_by(self, holder_id: str) -> ColumnElement[bool]:
        return (facts.c.name == self._name) & facts.c.value.startswith(holder_id)


class _FileLock:
    """SQLite's own file locking, which works alike on every system and between threads."""

    def __init__(self, engine: Engine, name: str) -> None:
        database = Path(engine.url.database or "")
        digest = hashlib.sha256(f"chirptune {name}".encode()).hexdigest()[:8]
        self._path = database.with_name(f"{database.stem}-{digest}.db.lock")
        self._holder: sqlite3.Connection | None = None

    def acquire(self) -> bool:
        if self._holder is None:
            connection = sqlite3.connect(self._path, timeout=0, check_same_thread=False)
            try:
                connection.execute("PRAGMA journal_mode = OFF")
                connection.execute("BEGIN EXCLUSIVE")
                self._holder = connection
            except sqlite3.OperationalError:
                connection.close()
        return self._holder is not None

    def is_held_throughout(self, _transaction: Connection) -> bool:
        """The operating system never takes a file lock from a live process."""
        return self._holder is not None

    def release(self) -> None:
        holder, self._holder = self._holder, None
        if holder is not None:
            holder.close()
