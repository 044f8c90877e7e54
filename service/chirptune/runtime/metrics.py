"""Metrics of plans and rollouts. Counters are this worker's; gauges are the database's."""

import logging
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from chirptune.rollout.control import Control
from chirptune.rollout.status import PlanState, Status
from chirptune.store.controls import count_steered
from chirptune.store.flags import Flag, is_raised
from chirptune.store.plans import plans_in

_log = logging.getLogger(__name__)
_ALARMING = (Status.SILENT, Status.REFUSED, Status.UNANSWERED, Status.DRIFTED, Status.SKIPPED)


class Metrics:
    def __init__(self, registry: CollectorRegistry, engine: Engine) -> None:
        self.leader = Gauge("chirptune_leader", "1 on the worker that plans", registry=registry)
        self._plans = Counter(
            "chirptune_plans_solved", "Plans that were solved", ["outcome"], registry=registry
        )
        self._plan_seconds = Histogram(
            "chirptune_plan_seconds",
            "Wall time to solve and validate a plan",
            buckets=(1, 3, 10, 30, 100, 300, 1000),
            registry=registry,
        )
        self._requests = Counter(
            "chirptune_rollout_requests",
            "Downlinks asked of ChirpStack",
            ["route", "purpose"],
            registry=registry,
        )
        self._changes = Counter(
            "chirptune_rollout_changes",
            "Lines added to devices' records",
            ["what"],
            registry=registry,
        )
        registry.register(_StoredState(engine))

    def count_plan(self, solved: bool, wall_s: float) -> None:
        self._plans.labels("solved" if solved else "failed").inc()
        self._plan_seconds.observe(wall_s)

    def count_request(self, route: str, purpose: str) -> None:
        self._requests.labels(route, purpose).inc()

    def count_changes(self, control: Control) -> None:
        for change in control.changes:
            self._changes.labels(change.what).inc()
            level = logging.WARNING if change.what in _ALARMING else logging.DEBUG
            _log.log(level, "%s is %s: %s", control.dev_eui, change.what, change.why)


class _StoredState(Collector):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def collect(self) -> Iterator[Metric]:
        try:
            with self._engine.connect() as connection:
                states = [plan.state for plan in plans_in(connection, list(PlanState))]
                steered = count_steered(connection)
                feed_silent = is_raised(connection, Flag.FEED_SILENT)
        except SQLAlchemyError:
            return  # The other metrics matter most while the database is down.
        plans = GaugeMetricFamily("chirptune_plans", "Stored plans", labels=["state"])
        for state in PlanState:
            plans.add_metric([state], states.count(state))
        devices = GaugeMetricFamily(
            "chirptune_rollout_devices", "Devices not under standard ADR", labels=["status"]
        )
        for status in Status:
            devices.add_metric([status], steered.get(status, 0))
        yield from (plans, devices)
        yield GaugeMetricFamily("chirptune_feed_silent", "1 while no events arrive", feed_silent)
