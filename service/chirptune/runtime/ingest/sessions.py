"""Which worker has which of the broker's persistent sessions.

Workers with the same settings take `ID`, `ID-2` and so on, each under a lock in the database.
A broker goes on giving a dead worker its share of the events, so a session whose lock is free
must be emptied by another.
"""

import itertools
import time
from collections.abc import Iterator

from sqlalchemy import Engine, select

from chirptune.store.database import facts, upsert
from chirptune.store.locks import ProcessLock

_PREFIX = "mqtt_session "
# Time for a worker to restart, or to take its lock again after the database did.
ORPHAN_AFTER_S = 5.0


class Sessions:
    """Its methods raise SQLAlchemy's errors, and are for one thread."""

    def __init__(self, engine: Engine, base_id: str, broker: str, topic_filter: str) -> None:
        self.client_id: str | None = None
        self.former_filter: str | None = None
        """What the session was subscribed to under earlier settings."""
        self._engine = engine
        self._base_id = self._claimed_id = base_id
        self._broker = broker
        self._subscription = f"{broker} {topic_filter}"
        self._lock: ProcessLock | None = None
        self._free_since_s: dict[str, float] = {}

    def claim(self) -> None:
        """Keep our session, or take the first free one."""
        if self._lock is None or not self._lock.acquire():
            self.client_id = None
            numbered = (f"{self._base_id}-{number}" for number in itertools.count(2))
            for client_id in itertools.chain([self._base_id], numbered):
                self._lock = ProcessLock(self._engine, _PREFIX + client_id)
                self._claimed_id = client_id
                if self._lock.acquire():
                    break
        recorded = self._recorded().get(self._claimed_id)
        if recorded != self._subscription:
            broker, _, topic_filter = (recorded or "").partition(" ")
            self.former_filter = topic_filter if broker == self._broker else None
            row = {"name": _PREFIX + self._claimed_id, "value": self._subscription}
            with self._engine.begin() as connection:
                upsert(connection, facts, [row])
        self.client_id = self._claimed_id

    def orphans(self) -> Iterator[str]:
        """Sessions like ours that have lost their worker. Each is locked until the next step."""
        free_since_s, self._free_since_s = self._free_since_s, {}
        for client_id, subscription in self._recorded().items():
            if client_id == self.client_id or subscription != self._subscription:
                continue
            lock = ProcessLock(self._engine, _PREFIX + client_id)
            if not lock.acquire():
                continue
            try:
                since_s = self._free_since_s[client_id] = free_since_s.get(
                    client_id, time.monotonic()
                )
                if time.monotonic() - since_s >= ORPHAN_AFTER_S:
                    yield client_id
            finally:
                lock.release()

    def forget(self, client_id: str) -> None:
        with self._engine.begin() as connection:
            connection.execute(facts.delete().where(facts.c.name == _PREFIX + client_id))

    def release(self) -> None:
        if self._lock is not None:
            self._lock.release()
        self._lock = self.client_id = None

    def _recorded(self) -> dict[str, str]:
        with self._engine.connect() as connection:
            rows = connection.execute(select(facts).where(facts.c.name.startswith(_PREFIX)))
            return {row.name.removeprefix(_PREFIX): row.value for row in rows}
