"""An answer that is dear to work out, kept for as long as its cost deserves."""

import logging
import threading
from collections.abc import Callable
from time import monotonic
from typing import Generic, TypeVar

_Value = TypeVar("_Value")

# However many dashboards are open, the work takes at most a twentieth of the time.
_REST_PER_WORK = 20
_LONGEST_WAIT_S = 1.0

_log = logging.getLogger(__name__)


class CostCache(Generic[_Value]):
    def __init__(self, compute: Callable[[], _Value]) -> None:
        self._compute = compute
        self._lock = threading.Lock()
        self._value: _Value | None = None
        self._work_s = self._started_s = 0.0
        self._fresh_until_s = 0.0

    def get(self, later: Callable[[Callable[[], object]], None]) -> _Value:
        """A caller that would wait long gets the last value, and `later` is given the renewal."""
        if self._value is None or self._work_s < _LONGEST_WAIT_S:
            return self._renewed()
        if not self._lock.locked():
            later(self._renewed)
        return self._value

    def latest(self, max_age_s: float) -> _Value | None:
        """For a caller that must neither wait long nor fail. None until there is a value."""
        too_old = self._value is None or monotonic() - self._started_s > max_age_s
        if too_old and not self._lock.locked():
            renewal = threading.Thread(target=self._renew_quietly, daemon=True)
            renewal.start()
            renewal.join(_LONGEST_WAIT_S)
        return self._value

    def _renew_quietly(self) -> None:
        try:
            self._renewed()
        except Exception as error:
            _log.warning("a cached answer could not be renewed: %s", type(error).__name__)

    def _renewed(self) -> _Value:
        with self._lock:
            started_s = monotonic()
            if self._value is None or started_s >= self._fresh_until_s:
                self._value = self._compute()
                self._started_s, self._work_s = started_s, monotonic() - started_s
                self._fresh_until_s = started_s + _REST_PER_WORK * self._work_s
            return self._value
