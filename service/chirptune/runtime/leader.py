"""Which of the workers on one database plans and rolls out."""

import logging
import threading

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from chirptune.store.locks import ProcessLock

_log = logging.getLogger(__name__)


class Leadership:
    def __init__(self, engine: Engine) -> None:
        self._lock = ProcessLock(engine, "leader")
        self._threads = threading.Lock()
        self._leading = False

    def held(self) -> bool:
        """Take the lead if it is free. Ask before each round of work: it can be lost."""
        with self._threads:
            try:
                leading = self._lock.acquire()
            except SQLAlchemyError:
                leading = False
            if leading != self._leading:
                _log.info("this worker %s", "leads" if leading else "has lost the lead")
            self._leading = leading
            return leading

    def release(self) -> None:
        with self._threads:
            self._lock.release()
            self._leading = False
