"""The leader's round, as a list of named steps. A round costs only what is new or due."""

from concurrent.futures import Executor

from chirptune.chirpstack.routes import Routes
from chirptune.runtime.context import Context, Transaction
from chirptune.runtime.feed_watch import FeedWatch
from chirptune.runtime.frame_log_reader import FrameLogReader
from chirptune.runtime.housekeeping import Housekeeping
from chirptune.runtime.learning import note_arrivals
from chirptune.runtime.metrics import Metrics
from chirptune.runtime.rollouts import Rollouts
from chirptune.runtime.solver.plan_queue import PlanQueue
from chirptune.runtime.steering.steering import Steering
from chirptune.store.activity import heard_after


class ControlLoop:
    """For one term as leader. All that it remembers can be worked out again from the database."""

    def __init__(
        self,
        context: Context,
        routes: Routes | None,
        write: Transaction,
        plans: PlanQueue,
        frame_logs: FrameLogReader | None,
        pool: Executor,
        metrics: Metrics,
    ) -> None:
        """With no routes it plans, and steers nothing."""
        self._context = context
        self._feed = FeedWatch(context, write)
        self._plans = plans
        self._frame_logs = frame_logs
        self._steering, self._rollouts = None, None
        if routes is not None:
            self._steering = Steering(context, routes, write, pool, metrics)
            self._rollouts = Rollouts(context, routes, write, self._steering)
        self._housekeeping = Housekeeping(context, write, self._steering)
        self._cursor = 0

    def run_round(self, chirpstack_is_up: bool) -> None:
        """Raises `RouteError` if ChirpStack fails."""
        # In this order, every event up to the feed's time has been counted.
        feed = self._feed.check()
        note_arrivals(self._context)
        self._plans.advance(feed)
        self._housekeeping.prune_if_due()
        if not chirpstack_is_up:
            return
        if self._steering and self._rollouts:
            with self._context.engine.connect() as connection:
                heard, cursor = heard_after(connection, self._cursor)
            if self._frame_logs:
                self._frame_logs.offer(heard)
            self._steering.wake(heard, feed)
            self._cursor = cursor
            self._housekeeping.release_some(feed)
            self._rollouts.advance(feed)
        self._housekeeping.forget_some(feed)
