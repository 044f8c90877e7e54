"""Whether ChirpStack can be used, tried again with a growing pause while it cannot."""

import logging

from chirptune.chirpstack.routes import Routes
from chirptune.chirpstack.rpc import explain
from chirptune.clock import Clock
from chirptune.rollout.route import RouteError

_log = logging.getLogger(__name__)

_HEALTHY_PAUSE_WALL_S = 10.0
_FIRST_PAUSE_WALL_S = 0.5
_LONGEST_PAUSE_WALL_S = 10.0


class ServerHealth:
    def __init__(self, routes: Routes | None, clock: Clock) -> None:
        self._routes = routes
        self._clock = clock
        self._next_probe_wall_s = 0.0
        self._pause_wall_s = _FIRST_PAUSE_WALL_S
        self.problem = "ChirpStack has not been reached yet" if routes else None

    def probe_if_due(self) -> None:
        if self._routes is None or self._clock.wall_time() < self._next_probe_wall_s:
            return
        try:
            self._routes.probe()
        except RouteError as error:
            self.failed(error)
            return
        if self.problem:
            _log.info("ChirpStack answers")
        else:
            # Reset only after a second good probe: a server may pass it and fail every other call.
            self._pause_wall_s = _FIRST_PAUSE_WALL_S
        self.problem = None
        self._next_probe_wall_s = self._clock.wall_time() + _HEALTHY_PAUSE_WALL_S

    def failed(self, error: RouteError) -> None:
        problem = str(error)
        if self._routes and (url := self._routes.settings.chirpstack_url):
            problem = explain(error, url, self._routes.settings.chirpstack_ca_file)
        if problem != self.problem:
            _log.warning("%s", problem)
        self.problem = problem
        self._next_probe_wall_s = self._clock.wall_time() + self._pause_wall_s
        self._pause_wall_s = min(2 * self._pause_wall_s, _LONGEST_PAUSE_WALL_S)
