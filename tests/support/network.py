"""A whole LoRaWAN network for a test: virtual devices and gateways, and a ChirpStack v4.

| Form | Server | Time |
|---|---|---|
| `virtual` | stand-in, no broker | virtual |
| `lock-step` | real | virtual, with events restamped; the plugin and frame log see real time |
| `lapse` | stand-in, on Mosquitto | real, times `speed` |
| `real-lapse` | real | real, times `speed` |

A conftest.py imports the fixtures `chirpstack` and `open_network`. The real forms need
`CHIRPSTACK_BIN`: parametrize over `VIRTUAL_FORMS` or `LAPSE_FORMS`, which hold them only then.
"""

import json
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import grpc
import pytest
from chirpstack_api import api

from chirptune.chirpstack.plugin import PLUGIN_ID, plugin_source
from chirptune.clock import Clock
from chirptune.radio.regions import EU868
from chirptune_sim.testbed.standin_v4.api.server import ApiServer
from chirptune_sim.testbed.standin_v4.carriers import OnBroker, VirtualTime
from chirptune_sim.testbed.standin_v4.server import StandIn
from chirptune_sim.testbed.virtual.device import VirtualDevice
from chirptune_sim.testbed.virtual.fleet import Fleet
from chirptune_sim.testbed.virtual.gateway_v4 import GatewayV4, region_config_id
from chirptune_sim.testbed.virtual.provisioning import Provisioner, ServerApi
from chirptune_sim.testbed.virtual.time_lapse import LOCK_STEP, TimeLapse
from tests.support.chirpstack import CHIRPSTACK_BIN, ChirpStack

VIRTUAL_FORMS = ["virtual", *(["lock-step"] if CHIRPSTACK_BIN else [])]
LAPSE_FORMS = ["lapse", *(["real-lapse"] if CHIRPSTACK_BIN else [])]

_VIRTUAL_START_S = 1_800_000_000.0
_QUICK_RECONNECT = [("grpc.initial_reconnect_backoff_ms", 100), ("grpc.enable_http_proxy", 0)]


class Network:
    """What all forms share. Seconds are the devices' own; `clock` is the one for the service."""

    speed = 1.0
    mqtt_url = None
    on_event = None
    """Set it to a function of (topic, payload). It is called from `run_for`."""

    def __init__(self, cleanup, runner, api_url, api_token):
        self._runner, self.fleet, self.region = runner, runner.fleet, runner.fleet.region
        runner.on_event = self._hand_on
        self.api_url, self.api_token = api_url, api_token
        self.channel = grpc.insecure_channel(api_url.removeprefix("http://"), _QUICK_RECONNECT)
        cleanup.enter_context(self.channel)
        self.api = ServerApi(self.channel, api_token)
        self._provisioner = Provisioner(self.api, "tests")
        self.tenant_id = self._provisioner.tenant_id
        self.application_id = self._provisioner.application_id
        self.gateway = self.add_gateway()

    @property
    def clock(self):
        return Clock(self.speed, self.wall_time)

    @property
    def devices(self):
        return list(self.fleet.devices.values())

    def wall_time(self):
        return self.fleet.now_s

    def add_gateway(self):
        gateway_id = f"{0xEE << 56 | len(self.fleet.gateways) + 1:016x}"
        self._provisioner.add_gateway(gateway_id)
        return self.fleet.add_gateway(gateway_id)

    def profile_id(self, adr_algorithm=PLUGIN_ID, model=""):
        return self._provisioner.device_profile(self.region, adr_algorithm, model)

    def add_device(
        self, level_dbm=-105.0, *, adr_algorithm=PLUGIN_ID, model="", name=None, tags=(), **fields
    ):
        """`fields` are those of VirtualDevice. Without `links`, only the first gateway hears it."""
        dev_eui = f"{0xA0 << 56 | len(self.fleet.devices) + 1:016x}"
        fields.setdefault("links", {self.gateway.gateway_id: level_dbm})
        device = VirtualDevice(dev_eui, self.region, **fields)
        profile_id = self.profile_id(adr_algorithm, model)
        self._provisioner.add_device(device, profile_id, name or dev_eui, dict(tags))
        return self.fleet.add_device(device)

    def run_for(self, seconds):
        self._runner.run_for(seconds)

    def run_until(self, condition, within_s=7 * 86_400, step_s=60):
        """The first true value of `condition()`."""
        deadline_s = self.fleet.now_s + within_s
        while not (value := condition()):
            assert self.fleet.now_s < deadline_s, f"the condition did not hold within {within_s} s"
            self.run_for(step_s)
        return value

    def run_uplinks(self, device, count):
        """Until the device has sent this many more messages, and their copies and answers."""
        goal = device.tally.messages + count
        self.run_until(
            lambda: device.tally.messages >= goal and device.message_is_due,
            within_s=(count + 50) * device.period_s * 5,
            step_s=device.period_s / 4,
        )
        self.run_for(max(device.transmissions[-1].end_s - self.fleet.now_s, 0) + 0.001)

    def record(self, device):
        """The server's `api.Device`, with its `variables` and `tags`."""
        request = api.GetDeviceRequest(dev_eui=device.dev_eui)
        return self.api.call(self.api.devices.Get, request).device

    def update(self, record):
        self.api.call(self.api.devices.Update, api.UpdateDeviceRequest(device=record))

    def delete(self, device):
        self.api.call(self.api.devices.Delete, api.DeleteDeviceRequest(dev_eui=device.dev_eui))

    def _hand_on(self, topic, payload):
        if self.on_event is not None:
            self.on_event(topic, payload)


class _StandInNetwork(Network):
    """Also has `standin`, and `api_calls`: a Counter of names such as "DeviceService.Update"."""

    def __init__(self, cleanup, runner):
        self._api_server = ApiServer(self.standin, follow_frames=self.mqtt_url is not None)
        cleanup.callback(self._api_server.stop)
        self.api_calls = self._api_server.calls
        token = self.standin.registry.create_api_key()
        super().__init__(cleanup, runner, self._api_server.url, token)

    def tenant_token(self):
        return self.standin.registry.create_api_key(self.tenant_id)


class VirtualNetwork(_StandInNetwork):
    def __init__(self, cleanup, region, plugins):
        fleet = Fleet(region, _VIRTUAL_START_S)
        self.standin = StandIn([region], plugins, self.wall_time)
        super().__init__(cleanup, VirtualTime(fleet, self.standin))

    def stop_server(self):
        self._runner.connected = False
        self._api_server.stop()

    def start_server(self):
        self._runner.connected = True
        self._api_server.start()


def _time_lapse(cleanup, fleet, mqtt_url, speed):
    protocol = GatewayV4(region_config_id(fleet.region))
    return cleanup.enter_context(closing(TimeLapse(fleet, mqtt_url, protocol, speed)))


class LapseNetwork(_StandInNetwork):
    wall_time = staticmethod(time.time)

    def __init__(self, cleanup, region, plugins, mosquitto, speed):
        self.mosquitto, self.mqtt_url, self.speed = mosquitto, mosquitto.url, speed
        self.standin = StandIn([region], plugins, self.wall_time)
        self._on_broker = OnBroker(self.standin, self.mqtt_url)
        cleanup.callback(lambda: self._on_broker.close())
        super().__init__(cleanup, _time_lapse(cleanup, Fleet(region), self.mqtt_url, speed))

    def stop_server(self):
        self._on_broker.close()
        self._api_server.stop()

    def start_server(self):
        self._on_broker = OnBroker(self.standin, self.mqtt_url)
        self._api_server.start()


class _RealNetwork(Network):
    def __init__(self, cleanup, region, server, speed):
        self.mosquitto, self.mqtt_url = server.mosquitto, server.mosquitto.url
        self.server, self.stop_server, self.start_server = server, server.stop, server.start
        runner = _time_lapse(cleanup, Fleet(region, time.time()), self.mqtt_url, speed)
        super().__init__(cleanup, runner, server.url, server.token)
        cleanup.callback(server.forget_frames)
        everything = api.DeleteTenantRequest(id=self.tenant_id)
        cleanup.callback(self.api.call, self.api.tenants.Delete, everything)

    def tenant_token(self):
        """Only a user may make keys, and a new server has the user that its manual names."""
        login = api.LoginRequest(email="admin", password="admin")
        admin = ServerApi(self.channel, self.api.internal.Login(login).jwt)
        key = api.ApiKey(name="tests", tenant_id=self.tenant_id)
        return admin.call(admin.internal.CreateApiKey, api.CreateApiKeyRequest(api_key=key)).token


class RealLapseNetwork(_RealNetwork):
    wall_time = staticmethod(time.time)

    def __init__(self, cleanup, region, server, speed):
        self.speed = speed
        super().__init__(cleanup, region, server, speed)


class LockStepNetwork(_RealNetwork):
    def __init__(self, cleanup, region, server):
        super().__init__(cleanup, region, server, LOCK_STEP)

    def _hand_on(self, topic, payload):
        event = json.loads(payload)
        sent = self.fleet.devices[event["deviceInfo"]["devEui"]].transmissions[-1]
        event["time"] = datetime.fromtimestamp(sent.end_s, UTC).isoformat()
        for rx_info in event.get("rxInfo", ()):
            rx_info["nsTime"] = event["time"]
        super()._hand_on(topic, json.dumps(event).encode())


@pytest.fixture(scope="session")
def chirpstack(postgres):
    if not CHIRPSTACK_BIN:
        pytest.skip("CHIRPSTACK_BIN names no ChirpStack binary")
    with ChirpStack(postgres) as server:
        yield server


@pytest.fixture
def open_network(request):
    """A real server takes one network at a time, in EU868 or US915, with our plugin only."""

    def open_(form="virtual", region=EU868, *, speed=1000.0, plugins=None):
        plugins = [plugin_source()] if plugins is None else plugins
        if form == "virtual":
            return VirtualNetwork(cleanup(), region, plugins)
        if form == "lapse":
            mosquitto = request.getfixturevalue("mosquitto")
            return LapseNetwork(cleanup(), region, plugins, mosquitto, speed)
        server = request.getfixturevalue("chirpstack")
        if form == "lock-step":
            return LockStepNetwork(cleanup(), region, server)
        assert form == "real-lapse", form
        return RealLapseNetwork(cleanup(), region, server, speed)

    def cleanup():
        # Made last, so that the network closes before the servers under it.
        stack = ExitStack()
        request.node.addfinalizer(stack.close)
        return stack

    return open_
