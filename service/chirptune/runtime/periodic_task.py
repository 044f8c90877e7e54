"""A thread that repeats some work, and outlives its failures."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy import Engine
from sqlalchemy.exc import OperationalError

from chirptune.store.database import describe_failure

_log = logging.getLogger(__name__)
_PAUSE_AFTER_FAILURE_WALL_S = 2.0
# Every call has a far shorter deadline, so a round that takes this long is stuck.
_HUNG_AFTER_WALL_S = 300.0


class PeriodicTask:
    def __init__(
        self, name: str, work: Callable[[], object], pause_wall_s: float, engine: Engine
    ) -> None:
        self.name = name
        self._work = work
        self._pause_wall_s = pause_wall_s
        self._engine = engine
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._failure: str | None = None
        self._round_began_s: float | None = None

    @property
    def problem(self) -> str | None:
        began_s = self._round_began_s
        if began_s is not None and time.monotonic() - began_s > _HUNG_AFTER_WALL_S:
            return f"the {self.name} has been stuck in one round for over {_HUNG_AFTER_WALL_S:g} s"
        return self._failure

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._round_began_s = time.monotonic()
            try:
                self._work()
                self._failure = None
            except OperationalError as error:
                self._fail(describe_failure(self._engine, error), None)
            except Exception as error:
                self._fail(f"the {self.name} fails with {type(error).__name__}", error)
            self._round_began_s = None
            self._stopping.wait(
                _PAUSE_AFTER_FAILURE_WALL_S if self._failure else self._pause_wall_s
            )

    def _fail(self, problem: str, error: Exception | None) -> None:
        if problem != self._failure:
            _log.error("%s", problem, exc_info=error)
        self._failure = problem
