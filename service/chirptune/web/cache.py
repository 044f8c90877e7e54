"""An answer that is dear to work out, kept for as long as its cost deserves."""

import threading
from collections.abc import Callable
from time import monotonic
from typing import Generic, TypeVar

_Value = TypeVar("_Value")

# However many dashboards are open, the work takes at most a twentieth of the time.
_REST_PER_WORK = 20
_LONGEST_WAIT_S = 1.0


class CostCache(Generic[_Value]):
    def __init__(self, compute: Callable[[], _Value]) -> None:
        self._compute = compute
        self._lock = threading.Lock()
        self._value: _Value | None = None
        self._work_s = 0.0
        self._fresh_until_s = 0.0

    def get(self, later: Callable[[Callable[[], object]], None]) -> _Value:
        """A caller that would wait long gets the last value, and `later` is given the renewal."""
        if self._value is None or self._work_s < _LONGEST_WAIT_S:
            return self._renewed()
        if not self._lock.locked():
            later(self._renewed)
        return self._value

    def _renewed(self) -> _Value:
        with self._lock:
            started_s = monotonic()
            if self._value is None or started_s >= self._fresh_until_s:
                self._value = self._compute()
                self._work_s = monotonic() - started_s
                self._fresh_until_s = started_s + _REST_PER_WORK * self._work_s
            return self._value
