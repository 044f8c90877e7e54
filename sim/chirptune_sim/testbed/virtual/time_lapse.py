"""Joins a fleet to a network server's gateway topics, faster than real time.

The air always runs on the fleet's own clock. A real server needs real time to answer, so that
clock stops before a device would send while the answer to its last uplink may still come.
A slow server therefore slows the fleet down and breaks nothing.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from chirptune_sim.testbed.virtual.backhaul import GatewayProtocol, HeardFrame
from chirptune_sim.testbed.virtual.device import VirtualDevice
from chirptune_sim.testbed.virtual.fleet import Fleet
from chirptune_sim.testbed.virtual.mqtt_link import MqttLink

EventHandler = Callable[[str, bytes], None]

LOCK_STEP = math.inf
"""The speed at which the fleet waits for nothing but the server."""

_EVENT_TOPICS = "application/+/device/+/#"
_FIRST_COPY_EVENTS = ("up", "rx", "join")
_REPEAT_EVENTS = ("log", "error")
# ChirpStack drops an uplink that has had to wait 200 ms, so no long queue may form there.
_MOST_UNREPORTED = 8
# How much of a slow answer is remembered at the next.
_FORGETTING = 0.97

# Real seconds.
_EVENT_TIMEOUT_S = 3.0
_LEAST_DOWNLINK_WAIT_S = 0.1
_USUAL_ANSWER_S = 1.0
_MOST_CATCHING_UP_S = 1.0
_TICK_S = 0.005


@dataclass(slots=True)
class _Exchange:
    """An uplink that the server is working on. Times are real."""

    context: bytes
    awaited_events: tuple[str, ...]
    sent_s: float
    over_s: float


class TimeLapse:
    def __init__(self, fleet: Fleet, mqtt_url: str, protocol: GatewayProtocol, speed: float):
        self.fleet = fleet
        self.speed = speed
        self.on_event: EventHandler | None = None
        """Gets each of the server's application events, in the thread of `run_for`."""
        self.reported_uplinks = 0
        """How many the server has reported in an event."""
        self._protocol = protocol
        self._link = MqttLink(mqtt_url, [protocol.downlink_topics, _EVENT_TOPICS])
        self._exchanges: dict[str, _Exchange] = {}
        self._unreported: set[str] = set()
        self._due_s = fleet.now_s
        self._ticked_s = self._read_s = time.monotonic()
        self._slowest_answer_s = 0.0

    def run_for(self, seconds: float) -> None:
        """`seconds` of the fleet's time. In lock step, the server has caught up on return."""
        until_s = self.fleet.now_s + seconds
        while self.fleet.now_s < until_s:
            due_s = min(self._tick(), until_s)
            while heard := self.fleet.next_heard(due_s, self._must_wait):
                self._forward(heard)
            self._read_messages(_TICK_S if self.fleet.now_s < until_s else 0)
        while self.speed == LOCK_STEP and any(map(self._is_open, self._exchanges)):
            self._read_messages(_TICK_S)

    def close(self) -> None:
        self._link.close()

    def _tick(self) -> float:
        """Where the fleet's clock should stand. Time lost for long is not made up in a burst."""
        if self.speed == LOCK_STEP:
            return math.inf
        earlier_s, self._ticked_s = self._ticked_s, time.monotonic()
        self._due_s = min(
            max(self._due_s + (self._ticked_s - earlier_s) * self.speed, self.fleet.now_s),
            self.fleet.now_s + _MOST_CATCHING_UP_S * self.speed,
        )
        return self._due_s

    def _is_open(self, dev_eui: str) -> bool:
        return dev_eui in self._exchanges and self._read_s < self._exchanges[dev_eui].over_s

    def _must_wait(self, device: VirtualDevice) -> bool:
        if self._server_is_behind():
            return True
        # Copies follow each other within seconds: waiting on each would hold up a whole crowd.
        if self.speed != LOCK_STEP and not device.message_is_due:
            return False
        return self._is_open(device.dev_eui)

    def _server_is_behind(self) -> bool:
        if len(self._unreported) >= _MOST_UNREPORTED:
            self._unreported = set(filter(self._is_open, self._unreported))
        return len(self._unreported) >= _MOST_UNREPORTED

    def _forward(self, heard: HeardFrame) -> None:
        for topic, payload in self._protocol.uplink_messages(heard):
            self._link.publish(topic, payload)
        if self.speed == LOCK_STEP or not heard.repeat:
            now_s = time.monotonic()
            events = _REPEAT_EVENTS if heard.repeat else _FIRST_COPY_EVENTS
            exchange = _Exchange(heard.context, events, now_s, now_s + _EVENT_TIMEOUT_S)
            self._exchanges[heard.dev_eui] = exchange
            self._unreported.add(heard.dev_eui)

    def _read_messages(self, wait_s: float) -> None:
        # Waits end by this clock, so that none ends while its downlink lies here unread.
        self._read_s = time.monotonic()
        for topic, payload in self._link.messages(wait_s):
            if topic.startswith("application/"):
                self._note_event(topic)
                if self.on_event is not None:
                    self.on_event(topic, payload)
            else:
                self._transmit(payload)

    def _note_event(self, topic: str) -> None:
        _, _, _, dev_eui, *rest = topic.split("/")
        exchange = self._exchanges.get(dev_eui)
        if exchange is not None and rest and rest[-1] in exchange.awaited_events:
            exchange.awaited_events = ()
            self._unreported.discard(dev_eui)
            self.reported_uplinks += 1
            self._linger(exchange)

    def _transmit(self, payload: bytes) -> None:
        downlink = self._protocol.read_downlink(payload)
        if downlink.gateway_id not in self.fleet.gateways:
            return
        deaf_later_s = 0.0 if self.speed == LOCK_STEP else _USUAL_ANSWER_S * self.speed
        statuses = self.fleet.send(downlink, deaf_later_s)
        self._link.publish(*self._protocol.ack_message(downlink, statuses))
        for exchange in self._exchanges.values():
            if exchange.context == downlink.context and not exchange.awaited_events:
                self._linger(exchange)

    def _linger(self, exchange: _Exchange) -> None:
        """Nothing signals that no downlink follows, or that the server has stored its result.

        So allow for as long again as the server has needed so far. Lock step is for exact
        comparisons, and allows twice the longest that it has lately needed.
        """
        now_s = time.monotonic()
        needed_s = min(now_s - exchange.sent_s, _EVENT_TIMEOUT_S)
        if self.speed == LOCK_STEP:
            self._slowest_answer_s = max(needed_s, self._slowest_answer_s * _FORGETTING)
            needed_s = 2 * self._slowest_answer_s
        exchange.over_s = now_s + max(needed_s, _LEAST_DOWNLINK_WAIT_S)
