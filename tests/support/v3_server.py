"""The real ChirpStack v3 that `CHIRPSTACK_V3_NS_BIN` and `CHIRPSTACK_V3_AS_BIN` name."""

import os
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import httpx

from chirptune_sim.testbed.virtual.channels import network_indices
from tests.support.chirpstack import listens
from tests.support.servers import HOST, Mosquitto, find_binary, free_port, wait_until

NS_BIN = os.environ.get("CHIRPSTACK_V3_NS_BIN")
AS_BIN = os.environ.get("CHIRPSTACK_V3_AS_BIN")

_NETWORK_SERVER = """
[postgresql]
dsn = "{ns_dsn}"
[redis]
servers = ["{redis}"]
[monitoring]
per_device_frame_log_max_history = {frame_log_length}
[join_server.default]
server = "http://{join_server}"
[network_server]
deduplication_delay = "10ms"
get_downlink_data_delay = "10ms"
[network_server.api]
bind = "{ns_api}"
[network_server.band]
name = "{region}"
[network_server.gateway.backend.mqtt]
server = "{mqtt}"
[network_server.network_settings]
"""

_APPLICATION_SERVER = """
[postgresql]
dsn = "{as_dsn}"
[redis]
servers = ["{redis}"]
[join_server]
bind = "{join_server}"
[application_server.api]
bind = "{as_api}"
public_host = "{as_api}"
[application_server.external_api]
bind = "{rest}"
jwt_secret = "only-for-tests"
[application_server.integration]
marshaler = "json"
[application_server.integration.mqtt]
server = "{mqtt}"
"""


def _network_settings(region, mode):
    lines = [] if mode == "default" else [f"{mode} = true"]
    if region.fixed_channels:
        lines.append(f"enabled_uplink_channels = {sorted(network_indices(region))}")
    for hz in region.channels_hz[len(region.default_channels_hz) :]:
        lines.append("[[network_server.network_settings.extra_channels]]")
        lines += [f"frequency = {hz}", "min_dr = 0", "max_dr = 5"]
    return "\n".join(lines)


class ChirpStackV3:
    """Runs inside `with`, beside its own Redis and Mosquitto. It serves one region in one mode."""

    def __init__(self, postgres, region, mode, frame_log_length):
        self._postgres, self._region, self._mode = postgres, region, mode
        self._frame_log_length = frame_log_length
        self._ports = {n: free_port() for n in ("redis", "ns_api", "as_api", "join_server", "rest")}
        self.url = f"http://{HOST}:{self._ports['ns_api']}"

    def __enter__(self):
        with ExitStack() as self._cleanup:
            self._folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
            broker = Mosquitto(set_tcp_nodelay="true")
            self.mosquitto = self._cleanup.enter_context(broker)
            self._start()
            self._provision()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def log(self):
        return (self._folder / "log").read_text(errors="replace")

    def add_gateway(self, gateway_id):
        gateway = {"id": gateway_id, "name": gateway_id, "location": {}, **self._owners}
        self._post("gateways", gateway=gateway)

    def add_device(self, app_key, info):
        device = {"devEUI": info.dev_eui, "name": info.name, "tags": info.tags, **self._device}
        self._post("devices", device=device)
        self._post(f"devices/{info.dev_eui}/keys", deviceKeys={"nwkKey": app_key.hex()})

    def _start(self):
        redis_options = ["--bind", HOST, "--port", str(self._ports["redis"]), "--save", ""]
        self._spawn([find_binary("redis-server"), *redis_options], "redis")
        values = {name: f"{HOST}:{port}" for name, port in self._ports.items()} | {
            "ns_dsn": self._database(),
            "as_dsn": self._database(),
            "mqtt": f"tcp://{HOST}:{self.mosquitto.port}",
            "region": self._region.name,
            "frame_log_length": self._frame_log_length,
        }
        settings = _network_settings(self._region, self._mode)
        (self._folder / "ns.toml").write_text(_NETWORK_SERVER.format(**values) + settings)
        (self._folder / "as.toml").write_text(_APPLICATION_SERVER.format(**values))
        self._spawn([NS_BIN, "-c", "ns.toml"], "ns_api")
        self._spawn([AS_BIN, "-c", "as.toml"], "rest", "as_api", "join_server")
        wait_until(lambda: "subscribing to gateway event topic" in self.log(), "its subscription")

    def _database(self):
        url = self._postgres.create_database()
        self._postgres.execute(
            "CREATE EXTENSION pg_trgm; CREATE EXTENSION hstore", url.rpartition("/")[2]
        )
        return f"{url}?sslmode=disable"

    def _spawn(self, command, *port_names):
        with (self._folder / "log").open("ab") as log:
            process = subprocess.Popen(command, cwd=self._folder, env={}, stdout=log, stderr=log)
        self._cleanup.callback(process.wait, 60)
        self._cleanup.callback(process.kill)

        def is_ready():
            assert process.poll() is None, self.log()
            return all(listens(self._ports[name]) for name in port_names)

        wait_until(is_ready, f"{command[0]} to start", 120)

    def _provision(self):
        """A new server has one organization, and the user that its manual names."""
        base_url = f"http://{HOST}:{self._ports['rest']}/api/"
        self._rest = httpx.Client(base_url=base_url, timeout=60, trust_env=False)
        self._cleanup.enter_context(self._rest)
        login = {"email": "admin", "password": "admin"}
        jwt = wait_until(lambda: self._login(login), "the application server's API")
        self._rest.headers["Grpc-Metadata-Authorization"] = f"Bearer {jwt}"

        server = {"name": "tests", "server": self.url.removeprefix("http://")}
        server_id = self._post("network-servers", networkServer=server)["id"]
        self._owners = {"organizationID": "1", "networkServerID": server_id}
        named = {"name": "tests", **self._owners}
        fastest_dr = self._region.plannable_data_rates[-1].dr
        service = named | {"addGWMetaData": True, "drMax": fastest_dr}
        service_id = self._post("service-profiles", serviceProfile=service)["id"]
        profile = named | {"macVersion": "1.0.3", "regParamsRevision": "A", "supportsJoin": True}
        application = {"name": "tests", "organizationID": "1", "serviceProfileID": service_id}
        self._device = {
            "deviceProfileID": self._post("device-profiles", deviceProfile=profile)["id"],
            "applicationID": self._post("applications", application=application)["id"],
        }

    def _login(self, login):
        response = self._rest.post("internal/login", json=login)
        return response.is_success and response.json()["jwt"]

    def _post(self, path, **body):
        response = self._rest.post(path, json=body)
        assert response.is_success, response.text
        return response.json()
