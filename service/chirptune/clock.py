"""The service's only source of time."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    """Counts each wall-clock second as `speed` seconds of service time.

    Service time is a plain multiple of Unix time, so restarts and workers agree on it with no
    shared origin. Every `*_s` instant inside the service is service time.
    """

    speed: float = 1.0
    wall_time: Callable[[], float] = time.time

    def now_s(self) -> float:
        return self.from_wall(self.wall_time())

    def from_wall(self, wall_s: float) -> float:
        """An instant or a duration from outside, such as an event's time, in service time."""
        return wall_s * self.speed

    def to_wall(self, service_s: float) -> float:
        """An instant or a duration for the outside: a display, a sleep, the ADR plugin."""
        return service_s / self.speed
