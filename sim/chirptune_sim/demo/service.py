"""The real service, as a child process, and its REST API."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx

from chirptune_sim.demo.broker import HOST, free_port

# Real seconds, generous for a busy machine.
_START_S = 180.0
_ANSWER_S = 60.0
_STOP_S = 20.0
_POLL_S = 0.2


class DemoError(Exception):
    """The demo could not go on. The message says why."""


class _UnavailableError(DemoError):
    pass


class Service:
    def __init__(self, url: str, api_token: str | None = None) -> None:
        self.url = url.rstrip("/")
        headers = {"Authorization": f"Bearer {api_token}"} if api_token else {}
        self._http = httpx.Client(headers=headers, timeout=_ANSWER_S, trust_env=False)

    def get(self, path: str, **query: int | str) -> Any:
        """Waits out a restart of the service or of its database."""
        deadline_s = time.monotonic() + _START_S
        while time.monotonic() < deadline_s:
            with suppress(_UnavailableError):
                return self._request("GET", path, params=query)
            time.sleep(_POLL_S)
        return self._request("GET", path, params=query)

    def post(self, path: str, body: Mapping[str, object]) -> Any:
        return self._request("POST", path, json=body)

    def wait_until_ready(self, is_alive: Callable[[], bool] = lambda: True) -> None:
        deadline_s, why = time.monotonic() + _START_S, "no answer"
        while is_alive() and time.monotonic() < deadline_s:
            with suppress(httpx.TransportError):
                answer = self._http.get(f"{self.url}/readyz")
                if answer.is_success:
                    return
                why = answer.text
            time.sleep(_POLL_S)
        raise DemoError(f"chirptune did not become ready: {why}")

    def close(self) -> None:
        self._http.close()

    def _request(self, method: str, path: str, **request: Any) -> Any:
        try:
            answer = self._http.request(method, f"{self.url}/api/v1{path}", **request)
        except httpx.TransportError as error:
            raise _UnavailableError(f"chirptune did not answer {method} {path}: {error}") from None
        if not answer.is_success:
            kind = _UnavailableError if answer.status_code == 503 else DemoError
            raise kind(f"chirptune refused {method} {path}: {answer.text}")
        return answer.json()


@contextmanager
def own_service(settings: Mapping[str, str]) -> Iterator[Service]:
    """`chirptune serve` on a new SQLite file, with these settings and none from the shell."""
    with tempfile.TemporaryDirectory(prefix="chirptune-demo-") as folder:
        given = {"database_url": f"sqlite:///{Path(folder, 'chirptune.db')}", **settings}
        environment = {
            **{k: v for k, v in os.environ.items() if not k.upper().startswith("CHIRPTUNE_")},
            **{f"CHIRPTUNE_{name.upper()}": value for name, value in given.items()},
        }
        port = free_port()
        command = [sys.executable, "-m", "chirptune", "serve", "--port", str(port)]
        process = subprocess.Popen(command, cwd=folder, env=environment)
        service = Service(f"http://{HOST}:{port}")
        try:
            service.wait_until_ready(lambda: process.poll() is None)
            yield service
        except KeyboardInterrupt:
            # Ctrl-C has reached it too, and a second signal would cut its shutdown short.
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_S)
            raise
        finally:
            service.close()
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_S)
            process.kill()
