"""A thread that repeats some work, and outlives its failures."""

import logging
import threading
from collections.abc import Callable

from sqlalchemy import Engine
from sqlalchemy.exc import OperationalError

from chirptune.store.database import describe_failure

_log = logging.getLogger(__name__)
_PAUSE_AFTER_FAILURE_WALL_S = 2.0


class Repeater:
    def __init__(
        self, name: str, work: Callable[[], object], pause_wall_s: float, engine: Engine
    ) -> None:
        self._name = name
        self._work = work
        self._pause_wall_s = pause_wall_s
        self._engine = engine
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self.problem: str | None = None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._work()
                self.problem = None
            except OperationalError as error:
                self._fail(describe_failure(self._engine, error), None)
            except Exception as error:
                self._fail(f"the {self._name} fails with {type(error).__name__}", error)
            self._stopping.wait(_PAUSE_AFTER_FAILURE_WALL_S if self.problem else self._pause_wall_s)

    def _fail(self, problem: str, error: Exception | None) -> None:
        if problem != self.problem:
            _log.error("%s", problem, exc_info=error)
        self.problem = problem
