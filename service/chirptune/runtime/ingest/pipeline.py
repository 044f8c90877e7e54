"""From the broker into the store."""

from collections.abc import Iterable

from prometheus_client import CollectorRegistry
from sqlalchemy import Engine

from chirptune.chirpstack.events import BadEventError, decode_event
from chirptune.clock import Clock
from chirptune.profiles.events import Event, Repeat, Uplink
from chirptune.runtime.ingest.consumer import Consumer
from chirptune.runtime.ingest.metrics import IngestMetrics
from chirptune.settings import Settings
from chirptune.store.events import add_events

# How far ChirpStack's clock may be ahead of ours, in wall time.
_CLOCK_SKEW_S = 300.0


class Ingest:
    def __init__(
        self, settings: Settings, engine: Engine, clock: Clock, registry: CollectorRegistry
    ) -> None:
        self._control_f_port = settings.downlink_f_port
        self._engine = engine
        self._clock = clock
        self._metrics = IngestMetrics(registry)
        self._consumer = Consumer(settings, engine, self.ingest, self._metrics)

    def start(self) -> None:
        """Returns at once. From then on it connects, and recovers, by itself."""
        self._consumer.start()

    def stop(self) -> None:
        self._consumer.stop()

    def problems(self) -> list[str]:
        """Why events are not being stored now. Empty when they are."""
        return self._consumer.problems()

    def warnings(self) -> list[str]:
        """What has cost events lately, though they are being stored now."""
        return self._consumer.warnings()

    def ingest(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Commit a batch of topics and payloads. Only the database's failure is raised."""
        decoded: list[Event | None] = []
        bad: list[tuple[str, BadEventError]] = []
        for topic, payload in messages:
            try:
                decoded.append(decode_event(topic, payload, self._control_f_port))
            except BadEventError as error:
                bad.append((topic, error))
            except Exception as error:
                # Left unacknowledged, this event would come again and block all after it.
                bad.append((topic, BadEventError("unreadable", repr(error))))

        if events := [event for event in decoded if event is not None]:
            self._store(events)
        self._metrics.count_events(decoded)
        for topic, refusal in bad:
            self._metrics.count_bad_event(topic, refusal)

    def _store(self, events: list[Event]) -> None:
        latest_s = self._clock.wall_time() + _CLOCK_SKEW_S
        for event in events:
            # A repeat goes by its gateway's clock, whose error its uplink's event tells.
            if (event.time_s or 0.0) > latest_s and not isinstance(event, Repeat):
                event.time_s = None
            to_service_time(event, self._clock)
        with self._metrics.commit_seconds.time(), self._engine.begin() as connection:
            add_events(connection, events, self._clock.now_s())


def to_service_time(event: Event, clock: Clock) -> None:
    if event.time_s is not None:
        event.time_s = clock.from_wall(event.time_s)
    if isinstance(event, Uplink):
        event.clock_offset_s = clock.from_wall(event.clock_offset_s)
