"""The real ChirpStack v4 that `CHIRPSTACK_BIN` names, on the configuration in deploy/."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from chirptune.chirpstack.plugin import plugin_source
from tests.support.servers import HOST, Mosquitto, find_binary, free_port, listens, wait_until

CHIRPSTACK_BIN = os.environ.get("CHIRPSTACK_BIN")
CONFIG_DIR = Path(__file__).parents[2] / "deploy" / "chirpstack"


class _WatchedMosquitto(Mosquitto):
    """ChirpStack opens its API before it subscribes, and uplinks in between would be lost."""

    def __init__(self):
        super().__init__(log_type="information\nlog_type subscribe")

    def gateway_subscriptions(self):
        return self._runner.log().count("/gateway/+/event/+")


class ChirpStack:
    """Runs inside `with`, beside its own Redis and Mosquitto. Data outlive `stop()`."""

    def __init__(self, postgres, more_toml=""):
        self._postgres, self._more_toml = postgres, more_toml
        self._cleanup = ExitStack()
        self._port, self._redis_port = free_port(), free_port()
        self.url = f"http://{HOST}:{self._port}"

    def __enter__(self):
        with ExitStack() as cleanup:
            self._folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
            self.mosquitto = cleanup.enter_context(_WatchedMosquitto())
            options = ["--bind", HOST, "--port", str(self._redis_port), "--save", ""]
            redis = self._spawn([find_binary("redis-server"), *options], os.environ)
            cleanup.callback(_end, redis)
            wait_until(lambda: listens(self._redis_port), "Redis")
            self._configure()
            self.token = self._create_api_key()
            self.start()
            cleanup.callback(self.stop)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def start(self):
        subscribed = self.mosquitto.gateway_subscriptions()
        self._process = self._spawn([CHIRPSTACK_BIN, "-c", self._config], self._environment)
        regions = len(list(CONFIG_DIR.glob("region_*.toml")))

        def is_ready():
            assert self._process.poll() is None, self.log()
            return (
                listens(self._port)
                and self.mosquitto.gateway_subscriptions() >= subscribed + regions
            )

        wait_until(is_ready, "ChirpStack to start", 120)

    def stop(self):
        _end(self._process)

    def log(self):
        return (self._folder / "log").read_text(errors="replace")

    def forget_frames(self):
        """Frame logs are in Redis and outlive their devices."""
        with socket.create_connection((HOST, self._redis_port)) as redis:
            redis.sendall(b"FLUSHALL\r\n")
            assert redis.recv(16).startswith(b"+OK")

    def _configure(self):
        self._config = shutil.copytree(CONFIG_DIR, self._folder / "config")
        (self._config / "more.toml").write_text(f"\n{self._more_toml}\n")
        database_url = self._postgres.create_database()
        self._postgres.execute("CREATE EXTENSION pg_trgm", database_url.rpartition("/")[2])
        plugin_file = self._folder / "chirptune.js"
        plugin_file.write_text(plugin_source())
        self._environment = {
            "POSTGRESQL_DSN": f"{database_url}?sslmode=disable",
            "REDIS_URL": f"redis://{HOST}:{self._redis_port}/",
            "MQTT_SERVER": f"tcp://{HOST}:{self.mosquitto.port}/",
            "API_BIND": f"{HOST}:{self._port}",
            "API_SECRET": "only-for-tests",
            "ADR_PLUGIN_FILE": str(plugin_file),
        }

    def _create_api_key(self):
        command = [CHIRPSTACK_BIN, "-c", self._config, "create-api-key", "--name", "tests"]
        done = subprocess.run(command, env=self._environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return re.search(r"^token: (\S+)", done.stdout, re.MULTILINE)[1]

    def _spawn(self, command, environment):
        with (self._folder / "log").open("ab") as log:
            return subprocess.Popen(
                command, cwd=self._folder, env=environment, stdout=log, stderr=log
            )


def _end(process):
    process.terminate()
    process.wait(60)
