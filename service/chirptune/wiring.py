"""The one place that puts the service's parts together."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

from prometheus_client import CollectorRegistry
from sqlalchemy import Connection

from chirptune.chirpstack.routes import Routes
from chirptune.clock import Clock
from chirptune.rollout.route import RouteError
from chirptune.runtime.context import Context
from chirptune.runtime.control_loop import ControlLoop
from chirptune.runtime.frame_log_reader import FrameLogReader
from chirptune.runtime.ingest.pipeline import Ingest
from chirptune.runtime.leader import Leadership, LeadershipLostError
from chirptune.runtime.learning import Learning
from chirptune.runtime.metrics import Metrics
from chirptune.runtime.periodic_task import PeriodicTask
from chirptune.runtime.server_health import ServerHealth
from chirptune.runtime.solver.plan_queue import PlanQueue, solve_and_store
from chirptune.runtime.solver.process import SolverProcess
from chirptune.settings import Settings
from chirptune.store.database import open_database

# A round each second of service time, but never so often that rounds are all the service does.
_ROUND_S = 1.0
_SHORTEST_PAUSE_WALL_S = 0.2
# Most of a call's time is the frame log's own pacing, so many can wait side by side.
_CALLS_AT_ONCE = 32


class Service:
    """The parts, at rest. `running` gives them their threads."""

    def __init__(
        self, context: Context, routes: Routes | None, submit_plan: Callable[[int], Future[None]]
    ) -> None:
        self.context = context
        self.registry = CollectorRegistry()
        self.ingest = Ingest(context.settings, context.engine, context.clock, self.registry)
        self.learning = Learning(context)
        self.routes = routes
        self._metrics = Metrics(self.registry, context)
        self._leadership = Leadership(context.engine)
        self._health = ServerHealth(routes, context.clock)
        self._plans = PlanQueue(context, self._leader_transaction, submit_plan, self._metrics)
        self._pools = [ThreadPoolExecutor(_CALLS_AT_ONCE, name) for name in ("steer", "frame log")]
        self._frame_logs = None
        if routes and context.settings.survey_frame_logs:
            self._frame_logs = FrameLogReader(context, routes, self._pools[1])
        self._loop: ControlLoop | None = None
        pause_wall_s = max(context.clock.to_wall(_ROUND_S), _SHORTEST_PAUSE_WALL_S)
        self._threads = (
            PeriodicTask("learning loop", self.learning.run_round, pause_wall_s, context.engine),
            PeriodicTask("control loop", self.run_round, pause_wall_s, context.engine),
            PeriodicTask("frame log reader", self.read_frame_logs, pause_wall_s, context.engine),
        )
        for task in self._threads:
            self._metrics.loop_healthy.labels(task.name).set_function(partial(_is_healthy, task))

    def run_round(self) -> bool:
        """False if another worker leads."""
        self._health.probe_if_due()
        leading = self._leadership.held()
        try:
            if leading:
                self._loop = self._loop or self._new_loop()
                self._loop.run_round(chirpstack_is_up=self._health.problem is None)
        except RouteError as error:
            self._health.failed(error)
        except LeadershipLostError:
            leading = False
        if not leading:
            self._loop = None
        self._metrics.leader.set(leading)
        return leading

    def read_frame_logs(self) -> None:
        if self._frame_logs and self._health.problem is None:
            self._frame_logs.run_round()

    def problems(self) -> list[str]:
        """Why this worker is not ready. Empty when it is."""
        found = (*self.ingest.problems(), *self.control_problems(), self._leadership.problem)
        return [problem for problem in dict.fromkeys(found) if problem]

    def control_problems(self) -> list[str]:
        found = (self._health.problem, *(thread.problem for thread in self._threads))
        return [problem for problem in found if problem]

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as stack:
            for part in (self.ingest, *self._threads):
                part.start()
                stack.callback(part.stop)
            yield

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)
        self._leadership.release()

    def _new_loop(self) -> ControlLoop:
        parts = self._leader_transaction, self._plans, self._frame_logs, self._pools[0]
        return ControlLoop(self.context, self.routes, *parts, self._metrics)

    @contextmanager
    def _leader_transaction(self) -> Iterator[Connection]:
        with self.context.engine.begin() as connection:
            self._leadership.fence(connection)
            yield connection


def _is_healthy(task: PeriodicTask) -> float:
    return float(task.problem is None)


@contextmanager
def open_context(settings: Settings, clock: Clock) -> Iterator[tuple[Context, Routes | None]]:
    with ExitStack() as stack:
        engine = open_database(settings.database_url.get_secret_value(), clock.speed)
        stack.callback(engine.dispose)
        routes = None
        if settings.chirpstack_url:
            routes = Routes(settings.chirpstack_url, settings, clock)
            stack.callback(routes.close)
        yield Context(settings, clock, engine), routes


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    with ExitStack() as stack:
        context, routes = stack.enter_context(open_context(settings, Clock(settings.clock_speed)))
        solver = SolverProcess(partial(_solve_in_own_process, settings))
        stack.callback(solver.close)
        service = Service(context, routes, solver.submit)
        stack.callback(service.close)
        yield service


def _solve_in_own_process(settings: Settings, plan_id: int) -> None:
    with open_context(settings, Clock(settings.clock_speed)) as (context, routes):
        solve_and_store(context, routes, plan_id)
