"""chirptune as a process of its own. Keyword arguments are its settings."""

import os
import subprocess
import sys

import httpx

from tests.support.servers import HOST, free_port, wait_until

_COMMAND = [sys.executable, "-m", "chirptune"]


def _environment(settings):
    return os.environ | {f"CHIRPTUNE_{name.upper()}": str(v) for name, v in settings.items()}


def run_command(*arguments, **settings):
    command = [*_COMMAND, *arguments]
    return subprocess.run(command, env=_environment(settings), capture_output=True, text=True)


class Worker:
    """`chirptune serve`."""

    def __init__(self, **settings):
        port = free_port()
        command = [*_COMMAND, "serve", "--port", str(port)]
        self._process = subprocess.Popen(command, env=_environment(settings))
        self._http = httpx.Client(base_url=f"http://{HOST}:{port}", timeout=30, trust_env=False)

    def get(self, path):
        assert self._process.poll() is None, "the worker has exited"
        try:
            return self._http.get(path)
        except httpx.TransportError:
            return httpx.Response(599)

    def post(self, path, body=None):
        return self._http.post(path, json=body)

    def await_ready(self):
        wait_until(lambda: self.get("/readyz").is_success, "the worker to be ready", 120)
        return self

    def await_complaint(self, words):
        wait_until(lambda: words in self.get("/readyz").text, f"/readyz to name the {words}")

    def leads(self):
        return "\nchirptune_leader 1" in self.get("/metrics").text

    def kill(self):
        self._process.kill()
        self._process.wait()
        self._http.close()
