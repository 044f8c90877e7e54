"""The leader's round, as a list of named steps."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from chirptune.chirpstack.routes import Routes
from chirptune.rollout.route import RouteError
from chirptune.runtime.context import Context
from chirptune.runtime.feed_watch import FeedWatch
from chirptune.runtime.learning import refresh
from chirptune.runtime.metrics import Metrics
from chirptune.runtime.rollouts import Rollouts
from chirptune.runtime.solver.plan_queue import PlanQueue
from chirptune.runtime.steering import Steering
from chirptune.runtime.survey import Survey
from chirptune.store.controls import active_devices
from chirptune.store.inbox import stale_devices

_log = logging.getLogger(__name__)

_LEARNED_PER_ROUND = 500
# Most of a call's time is the frame log's own pacing, so many can wait side by side.
_CALLS_AT_ONCE = 32


class ControlLoop:
    def __init__(
        self,
        context: Context,
        routes: Routes | None,
        submit_plan: Callable[[int], Future[None]],
        metrics: Metrics,
    ) -> None:
        """With no routes it learns and plans, and steers nothing."""
        self._context = context
        self._feed = FeedWatch(context)
        self._plans = PlanQueue(context, submit_plan, metrics)
        self._pools = [ThreadPoolExecutor(_CALLS_AT_ONCE, name) for name in ("steer", "survey")]
        self._rollouts = routes and Rollouts(context, routes)
        self._steering = routes and Steering(context, routes, self._pools[0], metrics)
        surveys = routes and context.settings.survey_frame_logs
        self._survey = Survey(context, routes, self._pools[1]) if routes and surveys else None

    def run_round(self, chirpstack_is_up: bool) -> None:
        """Raises `RouteError` if ChirpStack fails."""
        # First, so that every event up to the feed's time is in the profiles that follow.
        feed = self._feed.look()
        with self._context.engine.connect() as connection:
            active = active_devices(connection)
            stale = stale_devices(connection, _LEARNED_PER_ROUND)
        fresh = refresh(self._context, list(dict.fromkeys(active + stale)))
        self._plans.advance(feed)
        if self._survey:
            self._survey.offer(fresh)
        if self._rollouts and self._steering and chirpstack_is_up:
            self._steering.attend({*active, *(profile.dev_eui for profile in fresh)}, feed)
            self._rollouts.advance(feed)

    def run_survey(self) -> None:
        try:
            if self._survey:
                self._survey.run_round()
        except RouteError as error:
            _log.debug("the survey waits: %s", error)

    def stand_by(self) -> None:
        self._feed.forget()

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)
