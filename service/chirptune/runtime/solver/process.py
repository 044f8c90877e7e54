"""Solving in a process of its own, so that neither requests nor ingest wait for the GIL."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool


class SolverProcess:
    """Kept from plan to plan, since loading the solver and the simulator takes seconds."""

    def __init__(self, solve: Callable[[int], None]) -> None:
        """`solve` takes a plan's ID, and must be picklable."""
        self._solve = solve
        self._pool: ProcessPoolExecutor | None = None

    def submit(self, plan_id: int) -> Future[None]:
        """Cancelling the result ends the process, since nothing else can stop a solver."""
        try:
            self._pool = self._pool or _new_pool()
            running = self._pool.submit(self._solve, plan_id)
        except BrokenProcessPool:
            self._pool = _new_pool()
            running = self._pool.submit(self._solve, plan_id)
        result: Future[None] = Future()
        result.add_done_callback(lambda _: self.close() if result.cancelled() else None)
        running.add_done_callback(lambda _: _hand_on(running, result))
        return result

    def close(self) -> None:
        """Does not wait: the next leader solves an unfinished plan again."""
        if self._pool is not None:
            for process in multiprocessing.active_children():
                process.terminate()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _hand_on(running: Future[None], result: Future[None]) -> None:
    if running.cancelled() or not result.set_running_or_notify_cancel():
        return
    if error := running.exception():
        result.set_exception(error)
    else:
        result.set_result(None)


def _new_pool() -> ProcessPoolExecutor:
    # A fork would copy the locks of gRPC's and paho's threads.
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
