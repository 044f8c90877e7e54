"""Repeats the doctor's checks inside the service, so that `/readyz` names faults of the set-up."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from chirptune.runtime.doctor.database import check_database
from chirptune.runtime.doctor.events import check_session
from chirptune.runtime.doctor.server import check_server
from chirptune.settings import Settings

_log = logging.getLogger(__name__)

# The first check waits for the servers that start together with the service.
_FIRST_PAUSE_WALL_S = 20.0
# Each check reads one frame log, which can put an error in ChirpStack's log.
_PAUSE_WALL_S = 3_600.0


class SetupWatch:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.warnings: list[str] = []

    def check(self) -> None:
        settings = self._settings
        server = check_server(settings, lambda: check_database(settings)[1], thorough=False)
        faults = [each for each in (*check_session(settings), *server) if each.public_warning]
        for fault in faults:
            if fault.public_warning not in self.warnings:
                _log.warning("%s", fault.message)
        self.warnings = list(dict.fromkeys(fault.public_warning or "" for fault in faults))

    @contextmanager
    def running(self) -> Iterator[None]:
        stopping = threading.Event()
        threading.Thread(target=self._run, args=(stopping,), name="set-up", daemon=True).start()
        try:
            yield
        finally:
            stopping.set()

    def _run(self, stopping: threading.Event) -> None:
        pause_wall_s = _FIRST_PAUSE_WALL_S
        while not stopping.wait(pause_wall_s):
            try:
                self.check()
            except Exception:
                _log.exception("the check of the set-up failed")
            pause_wall_s = _PAUSE_WALL_S
