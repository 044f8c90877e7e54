"""The one place that puts the service's parts together."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial

from prometheus_client import CollectorRegistry

from chirptune.chirpstack.routes import Routes
from chirptune.clock import Clock
from chirptune.rollout.route import RouteError
from chirptune.runtime.context import Context
from chirptune.runtime.control_loop import ControlLoop
from chirptune.runtime.ingest.pipeline import Ingest
from chirptune.runtime.leader import Leadership
from chirptune.runtime.metrics import Metrics
from chirptune.runtime.repeater import Repeater
from chirptune.runtime.server_health import ServerHealth
from chirptune.runtime.solver.plan_queue import solve_and_store
from chirptune.runtime.solver.process import SolverProcess
from chirptune.settings import Settings
from chirptune.store.database import open_database

# A round each second of service time, but never so often that rounds are all the service does.
_ROUND_S = 1.0
_SHORTEST_PAUSE_WALL_S = 0.2


class Service:
    """The parts, at rest. `running` gives them their threads."""

    def __init__(
        self, context: Context, routes: Routes | None, submit_plan: Callable[[int], Future[None]]
    ) -> None:
        self.context = context
        self.registry = CollectorRegistry()
        self.ingest = Ingest(context.settings, context.engine, context.clock, self.registry)
        self._metrics = Metrics(self.registry, context.engine)
        self._leadership = Leadership(context.engine)
        self._health = ServerHealth(routes, context.clock)
        self._loop = ControlLoop(context, routes, submit_plan, self._metrics)
        pause_wall_s = max(context.clock.to_wall(_ROUND_S), _SHORTEST_PAUSE_WALL_S)
        self._threads = (
            Repeater("control loop", self.run_round, pause_wall_s, context.engine),
            Repeater("survey", self.run_survey, pause_wall_s, context.engine),
        )

    def run_round(self) -> bool:
        """False if another worker leads."""
        self._health.probe_if_due()
        leading = self._leadership.held()
        self._metrics.leader.set(leading)
        if not leading:
            self._loop.stand_by()
            return False
        try:
            self._loop.run_round(chirpstack_is_up=self._health.problem is None)
        except RouteError as error:
            self._health.failed(error)
        return True

    def run_survey(self) -> None:
        if self._health.problem is None:
            self._loop.run_survey()

    def problems(self) -> list[str]:
        """Why this worker is not ready. Empty when it is."""
        found = (*self.ingest.problems(), *self.control_problems())
        return list(dict.fromkeys(found))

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
        self._loop.close()
        self._leadership.release()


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
