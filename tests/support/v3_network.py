"""`Network` on ChirpStack v3: `virtual` on the stand-in, `lock-step` on the real servers."""

import json
import time
from contextlib import closing
from datetime import UTC, datetime

from chirptune.chirpstack.rpc import open_channel
from chirptune_sim.testbed.standin_v3.api import ApiServerV3
from chirptune_sim.testbed.standin_v3.events import DeviceFields
from chirptune_sim.testbed.standin_v3.gateway import GatewayV3
from chirptune_sim.testbed.standin_v3.server import StandInV3
from chirptune_sim.testbed.virtual.device import VirtualDevice
from chirptune_sim.testbed.virtual.fleet import Fleet
from chirptune_sim.testbed.virtual.time_lapse import LOCK_STEP, TimeLapse
from tests.support.network import Network
from tests.support.v3_server import AS_BIN, NS_BIN

V3_FORMS = ["virtual", *(["lock-step"] if NS_BIN and AS_BIN else [])]


class _V3Network(Network):
    api_token = None

    def __init__(self, cleanup, runner, server, api_url):
        self._runner, self.fleet, self.region = runner, runner.fleet, runner.fleet.region
        runner.on_event = self._hand_on
        self.server, self.api_url = server, api_url
        self.channel = cleanup.enter_context(open_channel(api_url))
        self.gateway = self.add_gateway()

    def add_gateway(self):
        return self.fleet.add_gateway(f"{0xEE << 56 | len(self.fleet.gateways) + 1:016x}")

    def add_device(self, level_dbm=-105.0, *, tags=(), **fields):
        dev_eui = f"{0xA0 << 56 | len(self.fleet.devices) + 1:016x}"
        fields.setdefault("links", {self.gateway.gateway_id: level_dbm})
        device = VirtualDevice(dev_eui, self.region, **fields)
        self.server.add_device(device.app_key, DeviceFields(dev_eui, dev_eui, dict(tags)))
        return self.fleet.add_device(device)


class VirtualV3Network(_V3Network):
    def __init__(self, cleanup, region, mode, frame_log_length):
        standin = StandInV3(Fleet(region, 1_800_000_000.0), mode, frame_log_length)
        api = ApiServerV3(standin)
        cleanup.callback(api.stop)
        super().__init__(cleanup, standin, standin, api.url)


class LockStepV3Network(_V3Network):
    def __init__(self, cleanup, region, server):
        runner = TimeLapse(Fleet(region, time.time()), server.mosquitto.url, GatewayV3(), LOCK_STEP)
        super().__init__(cleanup, cleanup.enter_context(closing(runner)), server, server.url)

    def add_gateway(self):
        gateway = super().add_gateway()
        self.server.add_gateway(gateway.gateway_id)
        return gateway

    def _hand_on(self, topic, payload):
        sent = self.fleet.devices[topic.split("/")[3]].transmissions[-1]
        stamp = {"publishedAt": datetime.fromtimestamp(sent.end_s, UTC).isoformat()}
        super()._hand_on(topic, json.dumps(json.loads(payload) | stamp).encode())
