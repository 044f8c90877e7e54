"""Metrics of plans and rollouts. Counters are this worker's; gauges are the database's."""

import logging
from collections.abc import Iterator, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from chirptune.rollout.events import Record
from chirptune.rollout.status import PlanState, Status
from chirptune.runtime.context import Context
from chirptune.runtime.gain import plan_age_s, waiting_gain
from chirptune.store.device_rollouts import count_steered
from chirptune.store.flags import Flag, is_raised, load_auto_apply
from chirptune.store.plans import plan_states

_log = logging.getLogger(__name__)
_ALARMING = (Status.SILENT, Status.REFUSED, Status.UNANSWERED, Status.DRIFTED, Status.SKIPPED)


class Metrics:
    def __init__(self, registry: CollectorRegistry, context: Context) -> None:
        self.leader = Gauge("chirptune_leader", "1 on the worker that plans", registry=registry)
        self.loop_healthy = Gauge(
            "chirptune_loop_healthy", "0 while a loop fails or hangs", ["loop"], registry=registry
        )
        self.device_faults = Counter(
            "chirptune_device_faults", "Failures that cost one device its turn", registry=registry
        )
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
        registry.register(_StoredState(context))

    def count_plan(self, solved: bool, wall_s: float) -> None:
        self._plans.labels("solved" if solved else "failed").inc()
        self._plan_seconds.observe(wall_s)

    def count_request(self, route: str, purpose: str) -> None:
        self._requests.labels(route, purpose).inc()

    def count_records(self, dev_eui: str, records: Sequence[Record]) -> None:
        for record in records:
            self._changes.labels(record.what).inc()
            level = logging.WARNING if record.what in _ALARMING else logging.DEBUG
            _log.log(level, "%s is %s: %s", dev_eui, record.what, record.why)


class _StoredState(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterator[Metric]:
        try:
            with self._context.engine.connect() as connection:
                states = list(plan_states(connection).values())
                age_s = plan_age_s(connection, self._context.clock.now_s())
                gain = waiting_gain(connection)
                suspended = load_auto_apply(connection).suspended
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
        yield GaugeMetricFamily(
            "chirptune_plan_age_seconds", "Of the plan in force; 0 with none", age_s or 0.0
        )
        yield GaugeMetricFamily(
            "chirptune_waiting_gain_messages_per_day",
            "More messages that the newest plan would deliver, if it has not been applied",
            gain.messages_per_day if gain else 0.0,
        )
        yield GaugeMetricFamily(
            "chirptune_auto_apply_suspended",
            "1 while AUTO_APPLY waits for an operator, after their rollback or release",
            suspended and self._context.settings.auto_apply,
        )
