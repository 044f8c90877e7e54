"""The two ways to reach the stand-in from gateways: through a broker, or with no I/O at all."""

import threading
from collections import deque

from chirptune_sim.testbed.standin_v4.server import GATEWAY_TOPICS, StandIn
from chirptune_sim.testbed.virtual.fleet import Fleet
from chirptune_sim.testbed.virtual.gateway_v4 import GatewayV4, region_config_id
from chirptune_sim.testbed.virtual.mqtt_link import MqttLink
from chirptune_sim.testbed.virtual.time_lapse import EventHandler

_DEDUPLICATION_DELAY_S = 0.005


class OnBroker:
    """Serves MQTT from a thread of its own, until closed."""

    def __init__(self, server: StandIn, mqtt_url: str) -> None:
        self._server = server
        self._link = MqttLink(mqtt_url, [GATEWAY_TOPICS])
        server.publish = self._publish
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="stand-in", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._link.close()

    def _publish(self, topic: str, payload: bytes) -> None:
        self._link.publish(topic, payload, qos=1 if topic.startswith("application/") else 0)

    def _serve(self) -> None:
        while not self._closing.is_set():
            for topic, payload in self._link.messages(_DEDUPLICATION_DELAY_S):
                self._server.receive(topic, payload)
            self._server.flush(_DEDUPLICATION_DELAY_S)


class VirtualTime:
    """Runs a fleet against the stand-in, whose wall clock must be the fleet's."""

    def __init__(self, fleet: Fleet, server: StandIn) -> None:
        self.fleet = fleet
        self.on_event: EventHandler | None = None
        self.connected = True
        """False: the server is down, and what the gateways hear is lost."""
        self._server = server
        self._protocol = GatewayV4(region_config_id(fleet.region))
        self._published: deque[tuple[str, bytes]] = deque()
        server.publish = lambda *message: self._published.append(message)

    def run_for(self, seconds: float) -> None:
        until_s = self.fleet.now_s + seconds
        while heard := self.fleet.next_heard(until_s):
            for message in self._protocol.uplink_messages(heard) if self.connected else ():
                self._server.receive(*message)
            self._server.flush()
            while self._published:
                self._deliver(*self._published.popleft())

    def _deliver(self, topic: str, payload: bytes) -> None:
        if not topic.startswith("application/"):
            downlink = self._protocol.read_downlink(payload)
            self._server.receive(*self._protocol.ack_message(downlink, self.fleet.send(downlink)))
        elif self.on_event is not None:
            self.on_event(topic, payload)
