"""A small MQTT client whose messages wait in a queue, for the caller's own thread."""

import queue
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from chirptune.errors import InputError
from chirptune.urls import parse_mqtt_url

_CONNECT_TIMEOUT_S = 30


class MqttLink:
    """Subscribed once it is made, and again after each reconnect."""

    def __init__(self, url: str, topics: Sequence[str]) -> None:
        self._topics = topics
        self._inbox: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
        self._settled = threading.Event()
        self._refusal = ""
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe = lambda *_: self._settled.set()
        client.reconnect_delay_set(1, 1)
        broker = parse_mqtt_url(url)
        if broker.tls:
            client.tls_set()
        client.username_pw_set(broker.username, broker.password)
        try:
            client.connect(broker.host, broker.port)
        except OSError as error:
            raise InputError(f"cannot reach the MQTT broker at {broker}: {error}") from None
        client.loop_start()
        if not self._settled.wait(_CONNECT_TIMEOUT_S) or self._refusal:
            self.close()
            raise InputError(f"the MQTT broker did not accept us: {self._refusal or 'no answer'}")

    def publish(self, topic: str, payload: bytes, qos: int = 0) -> None:
        self._client.publish(topic, payload, qos)

    def messages(self, wait_s: float) -> Iterator[tuple[str, bytes]]:
        """Those that have arrived, after waiting at most this long for the first."""
        with suppress(queue.Empty):
            yield self._inbox.get(timeout=max(wait_s, 0))
            for _ in range(self._inbox.qsize()):
                yield self._inbox.get_nowait()

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(
        self, client: Client, _user: Any, _flags: Any, reason: Any, _props: Any
    ) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
            self._settled.set()
            return
        # In time lapse, the 40 ms that TCP may hold back a small packet is a long time.
        if isinstance(connection := client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        client.subscribe([(topic, 0) for topic in self._topics])

    def _on_message(self, _client: Client, _user: Any, message: MQTTMessage) -> None:
        self._inbox.put((message.topic, bytes(message.payload)))
