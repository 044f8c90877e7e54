"""Which of the workers on one database plans and rolls out."""

import logging
import math
import threading
import time

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import SQLAlchemyError

from chirptune.store.locks import LEASE_S, ProcessLock

_log = logging.getLogger(__name__)


class LeadershipLostError(Exception):
    """This worker no longer leads, so it must drop the round that it was in."""


class Leadership:
    def __init__(self, engine: Engine) -> None:
        self._lock = ProcessLock(engine, "leader")
        self._one_thread_at_a_time = threading.Lock()
        self._leading = False
        self._other_leader_seen_s = -math.inf

    @property
    def problem(self) -> str | None:
        """Set unless this worker leads, or has just seen another do so."""
        if self._leading or time.monotonic() - self._other_leader_seen_s < LEASE_S:
            return None
        return (
            "no worker leads, so nothing is planned or rolled out: "
            "if this lasts a minute, check that chirptune can write to its database"
        )

    def held(self) -> bool:
        """Take the lead if it is free. Call it between rounds: a loss gives False at least once."""
        with self._one_thread_at_a_time:
            try:
                leading = self._lock.acquire()
                if not leading:
                    self._other_leader_seen_s = time.monotonic()
            except SQLAlchemyError:
                leading = False
            if leading != self._leading:
                _log.info("this worker %s", "leads" if leading else "has lost the lead")
            self._leading = leading
            return leading

    def fence(self, transaction: Connection) -> None:
        """Call it first in each of the leader's write transactions.

        It raises on a former leader. Otherwise no successor starts until the transaction ends.
        """
        if not self._lock.is_held_throughout(transaction):
            raise LeadershipLostError("this worker has lost the lead")

    def release(self) -> None:
        with self._one_thread_at_a_time:
            self._lock.release()
            self._leading = False
