"""The threads that keep events flowing: receive, commit, and only then acknowledge."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing

import psycopg
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from chirptune.chirpstack import mqtt
from chirptune.chirpstack.mqtt_client import Message
from chirptune.runtime.ingest.metrics import IngestMetrics
from chirptune.runtime.ingest.sessions import Sessions
from chirptune.settings import Settings
from chirptune.store.database import describe_failure

# While the database is down, QoS 0 events have nowhere to wait but here.
_MOST_HELD_BYTES = 64 * 2**20
_BYTES_PER_MESSAGE = 300
_POLL_S = 0.2
# A commit costs as much as fifty events, so after a small batch the next is left to gather.
# A larger one may be all that the broker allows in flight, and a pause would hold up the rest.
_SMALL_BATCH = 10
_RETRY_S = 1.0
_EMPTY_AFTER_S = 2.0
_STOP_S = 15.0
_WARN_FOR_S = 86_400.0
SESSION_LOST = (
    "the broker lost chirptune's session, so events sent while it was away are missing: "
    "turn on the broker's persistence"
)

_log = logging.getLogger("chirptune.runtime.ingest")


class Consumer:
    def __init__(
        self,
        settings: Settings,
        engine: Engine,
        commit: Callable[[Iterable[tuple[str, bytes]]], None],
        metrics: IngestMetrics,
    ) -> None:
        self._endpoint = mqtt.endpoint_of(settings)
        share = f"$share/{settings.mqtt_share_group}/" if settings.mqtt_share_group else ""
        self._filter = share + settings.mqtt_topic
        broker = str(self._endpoint.broker)
        self._sessions = Sessions(engine, settings.mqtt_client_id, broker, self._filter)
        self._engine, self._commit, self._metrics = engine, commit, metrics
        self._held: deque[tuple[mqtt.Connection, list[Message]]] = deque()
        self._held_bytes = 0
        self._subscribed = False
        self._problems: dict[str, str] = {}
        self._had_session: set[str] = set()
        self._warn_until_s = -math.inf
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        metrics.subscribed.set_function(lambda: self._subscribed)

    def start(self) -> None:
        self._stopping.clear()
        self._threads = [
            threading.Thread(target=self._keep_sessions, name="ingest-sessions", daemon=True),
            threading.Thread(target=self._consume, name="ingest", daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join(_STOP_S)
        self._sessions.release()

    def problems(self) -> list[str]:
        problems = self._problems.copy()
        if not self._subscribed:
            problems.setdefault(
                "broker", f"not subscribed to the broker at {self._endpoint.broker}"
            )
        return list(dict.fromkeys(problems.values()))

    def warnings(self) -> list[str]:
        return [SESSION_LOST] if time.monotonic() < self._warn_until_s else []

    def _consume(self) -> None:
        while not self._stopping.is_set():
            client_id = self._sessions.client_id
            if client_id is None:
                self._stopping.wait(0.02)
                continue
            try:
                with closing(
                    mqtt.connect(self._endpoint, client_id, persistent=True)
                ) as connection:
                    self._follow(connection)
            except Exception as error:
                self._subscribed = False
                self._report("broker", error)
                self._store_held()
                self._stopping.wait(_RETRY_S)
            self._subscribed = False

    def _follow(self, connection: mqtt.Connection) -> None:
        if connection.client_id in self._had_session and not connection.session_present:
            self._warn_until_s = time.monotonic() + _WARN_FOR_S
            _log.warning(SESSION_LOST)
        self._had_session.add(connection.client_id)
        # Subscribe each time: a broker may keep a session and still lose its subscription.
        connection.subscribe(self._filter)
        if self._sessions.former_filter not in (None, self._filter):
            connection.unsubscribe(self._sessions.former_filter or "")
        while not self._stopping.is_set() and self._sessions.client_id == connection.client_id:
            batch = connection.receive(_POLL_S) if self._held_bytes < _MOST_HELD_BYTES else []
            if batch:
                self._held.append((connection, batch))
                self._held_bytes += _size_bytes(batch)
            if connection.settled and not self._subscribed:
                self._subscribed = True
                self._problems.pop("broker", None)
                _log.info("subscribed to %s as %s", self._filter, connection.client_id)
            if not self._store_held() or 0 < len(batch) < _SMALL_BATCH:
                self._stopping.wait(_POLL_S)

    def _store_held(self) -> bool:
        while self._held:
            connection, batch = self._held[0]
            try:
                self._commit((message.topic, message.payload) for message in batch)
            except Exception as error:
                self._report("store", error)
                return False
            self._held.popleft()
            self._held_bytes -= _size_bytes(batch)
            # On a connection that has closed this does nothing, and the batch comes again.
            connection.acknowledge(batch)
        if self._problems.pop("store", None):
            _log.info("storing events again")
        return True

    def _keep_sessions(self) -> None:
        while not self._stopping.is_set():
            try:
                self._sessions.claim()
                self._problems.pop("sessions", None)
                # With our own subscription in place, ending another loses nothing.
                for client_id in self._sessions.orphans() if self._subscribed else ():
                    self._empty_orphan(client_id)
            except mqtt.BrokerError as error:
                _log.warning("cannot empty the session of a stopped worker: %s", error)
            except Exception as error:
                self._report("sessions", error)
            self._stopping.wait(_RETRY_S)

    def _empty_orphan(self, client_id: str) -> None:
        _log.info("taking the events that wait for the stopped worker %s", client_id)
        with closing(mqtt.connect(self._endpoint, client_id, persistent=True)) as connection:
            connection.unsubscribe(self._filter)
            while not self._stopping.is_set():
                settled = connection.settled
                batch = connection.receive(_EMPTY_AFTER_S if settled else _POLL_S)
                self._commit((message.topic, message.payload) for message in batch)
                connection.acknowledge(batch)
                if settled and not batch:
                    self._sessions.forget(client_id)
                    return

    def _report(self, part: str, error: Exception) -> None:
        from_broker = isinstance(error, mqtt.BrokerError)
        problem = str(error) if part == "broker" else describe_failure(self._engine, error)
        self._metrics.failures.labels("broker" if part == "broker" else "database").inc()
        if self._problems.get(part) != problem:
            expected = from_broker or isinstance(error, SQLAlchemyError | psycopg.Error)
            _log.warning("%s", problem, exc_info=not expected)
        self._problems[part] = problem


def _size_bytes(batch: list[Message]) -> int:
    return sum([len(message.payload) for message in batch]) + _BYTES_PER_MESSAGE * len(batch)
