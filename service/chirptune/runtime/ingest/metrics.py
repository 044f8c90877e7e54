"""What ingest tells the operator: metrics, and a log that a flood of bad events cannot fill."""

import collections
import logging
import math
import time
from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from chirptune.chirpstack.events import BadEventError
from chirptune.chirpstack.events.checks import safe_text
from chirptune.profiles.events import Event

_LOG_EACH_CAUSE_EVERY_S = 60.0

_log = logging.getLogger("chirptune.runtime.ingest")


class IngestMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._events = Counter(
            "chirptune_ingest_events",
            "Events taken from the broker, redelivered ones included",
            ["type"],
            registry=registry,
        )
        self._bad_events = Counter(
            "chirptune_ingest_bad_events", "Events refused", ["cause"], registry=registry
        )
        self.failures = Counter(
            "chirptune_ingest_failures", "Failed attempts", ["part"], registry=registry
        )
        self.subscribed = Gauge(
            "chirptune_ingest_subscribed", "1 while subscribed to the broker", registry=registry
        )
        self.commit_seconds = Histogram(
            "chirptune_ingest_commit_seconds", "Time to store one batch", registry=registry
        )
        for name in ("uplink", "join", "repeat", "other"):
            self._events.labels(name)
        self._logged_s: dict[str, float] = {}
        self._unlogged: collections.Counter[str] = collections.Counter()

    def count_events(self, events: Sequence[Event | None]) -> None:
        for kind, count in collections.Counter(map(type, events)).items():
            self._events.labels("other" if kind is type(None) else kind.__name__.lower()).inc(count)

    def count_bad_event(self, topic: str, error: BadEventError) -> None:
        self._bad_events.labels(error.cause).inc()
        now_s = time.monotonic()
        if now_s - self._logged_s.get(error.cause, -math.inf) < _LOG_EACH_CAUSE_EVERY_S:
            self._unlogged[error.cause] += 1
            return
        self._logged_s[error.cause] = now_s
        unlogged = self._unlogged.pop(error.cause, 0)
        more = f" (and {unlogged:,} more since the last such line)" if unlogged else ""
        _log.warning("bad event on %s: %s%s", safe_text(topic), error, more)
