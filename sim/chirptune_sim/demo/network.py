"""Starts whatever the demo was not given, and sets the fleet running."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field

import grpc
from google.protobuf.empty_pb2 import Empty

from chirptune.chirpstack.plugin import PLUGIN_ID, plugin_source
from chirptune.chirpstack.rpc import open_channel
from chirptune.errors import InputError
from chirptune.urls import grpc_url
from chirptune_sim.demo.broker import embedded_broker
from chirptune_sim.demo.service import Service, own_service
from chirptune_sim.demo.town import EUI_PREFIX, PERIOD_S
from chirptune_sim.testbed.standin_v4.api.server import ApiServer
from chirptune_sim.testbed.standin_v4.carriers import OnBroker
from chirptune_sim.testbed.standin_v4.server import StandIn
from chirptune_sim.testbed.virtual.fleet import Fleet
from chirptune_sim.testbed.virtual.gateway_v4 import GatewayV4, region_config_id
from chirptune_sim.testbed.virtual.provisioning import Provisioner, ServerApi
from chirptune_sim.testbed.virtual.time_lapse import TimeLapse

NAME = "chirptune-demo"

# The default spreads a rollout over hours, which the demo does not have.
_DOWNLINK_DUTY_CYCLE = 0.01
_CONNECT_S = 10.0
_POLL_S = 0.4


@dataclass(frozen=True)
class Servers:
    """A ChirpStack and its broker, and perhaps a chirptune that already serves them."""

    chirpstack_url: str
    mqtt_url: str = field(repr=False)
    chirpstack_token: str = field(repr=False)
    service_url: str | None = None
    api_token: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class DemoNetwork:
    time_lapse: TimeLapse
    service: Service
    _running: Future[None]

    @property
    def fleet(self) -> Fleet:
        return self.time_lapse.fleet

    def pause(self) -> None:
        """Waits a moment. Raises whatever has stopped the fleet."""
        time.sleep(_POLL_S)
        if self._running.done():
            self._running.result()


@contextmanager
def open_network(fleet: Fleet, servers: Servers | None, speed: float) -> Iterator[DemoNetwork]:
    """With no `servers`, the stand-in and the embedded broker take their place."""
    with ExitStack() as stack:
        servers = servers or _stand_in(stack, fleet)
        protocol = GatewayV4(region_config_id(fleet.region))
        time_lapse = stack.enter_context(
            closing(TimeLapse(fleet, servers.mqtt_url, protocol, speed))
        )
        if servers.service_url:
            service = stack.enter_context(closing(Service(servers.service_url, servers.api_token)))
            _check_serves_only_the_demo(service)
            _provision(servers, fleet)
        else:
            settings = _settings(servers, _provision(servers, fleet), speed)
            service = stack.enter_context(own_service(settings))

        stopping = threading.Event()
        thread = stack.enter_context(ThreadPoolExecutor(1, "fleet"))
        stack.callback(stopping.set)
        yield DemoNetwork(time_lapse, service, thread.submit(_run, time_lapse, stopping))


def _run(time_lapse: TimeLapse, stopping: threading.Event) -> None:
    while not stopping.is_set():
        time_lapse.run_for(min(time_lapse.speed * _POLL_S, PERIOD_S))


def _stand_in(stack: ExitStack, fleet: Fleet) -> Servers:
    mqtt_url = stack.enter_context(embedded_broker())
    standin = StandIn([fleet.region], [plugin_source()], time.time)
    stack.enter_context(closing(OnBroker(standin, mqtt_url)))
    api = ApiServer(standin, follow_frames=True)
    stack.callback(api.stop)
    return Servers(api.url, mqtt_url, standin.registry.create_api_key())


def _provision(servers: Servers, fleet: Fleet) -> str:
    """Gives the ID of the demo's application."""
    with open_channel(grpc_url(servers.chirpstack_url)) as channel:
        server = ServerApi(channel, servers.chirpstack_token)
        try:
            grpc.channel_ready_future(channel).result(_CONNECT_S)
            loaded = server.call(server.profiles.ListAdrAlgorithms, Empty()).result
            if all(algorithm.id != PLUGIN_ID for algorithm in loaded):
                raise InputError("ChirpStack has not loaded the output of `chirptune plugin`")
            provisioner = Provisioner(server, NAME)
            profile_id = provisioner.device_profile(fleet.region, PLUGIN_ID)
            for gateway_id in fleet.gateways:
                provisioner.add_gateway(gateway_id)
            for number, device in enumerate(fleet.devices.values(), start=1):
                provisioner.add_device(device, profile_id, f"sensor-{number:03}", {})
        except grpc.FutureTimeoutError:
            raise InputError(f"cannot reach ChirpStack at {servers.chirpstack_url}") from None
        except grpc.RpcError as error:
            if error.code() is grpc.StatusCode.UNAUTHENTICATED:
                raise InputError(
                    "ChirpStack refused the key: the demo needs a global one"
                ) from None
            raise InputError(
                f"ChirpStack answered {error.code().name}: {error.details()}"
            ) from None
    return provisioner.application_id


def _settings(servers: Servers, application_id: str, speed: float) -> dict[str, str]:
    """The service hears and changes only the demo's devices, whatever else the server has."""
    return {
        "mqtt_url": servers.mqtt_url,
        "mqtt_client_id": NAME,
        "mqtt_topic": f"application/{application_id}/device/+/#",
        "chirpstack_url": servers.chirpstack_url,
        "chirpstack_token": servers.chirpstack_token,
        "clock_speed": str(speed),
        "downlink_duty_cycle": str(_DOWNLINK_DUTY_CYCLE),
        "rebalance_interval": "0",
        "log_level": "error",
    }


def _check_serves_only_the_demo(service: Service) -> None:
    """The demo applies a plan to every device that the service knows."""
    service.wait_until_ready()
    known = service.get("/devices", limit=1)["total"]
    if known > service.get("/devices", limit=1, search=EUI_PREFIX)["total"]:
        raise InputError(
            f"the chirptune at {service.url} serves real devices; give the demo its own"
        )
