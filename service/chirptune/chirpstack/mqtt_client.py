"""paho's client with a shorter path for incoming messages.

Under MQTT 5 paho builds a table of properties for each message, which costs more than decoding the
event, and it reads and acknowledges in several system calls. On its public API, durable ingest
runs at about 0.55 of a bare subscriber's rate. Doing better takes private methods, so paho's minor
version is pinned.
"""

import io
import ssl
import struct
from typing import Any, NamedTuple

from paho.mqtt.client import PUBACK, Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion

from chirptune.chirpstack.events.json_text import MAX_EVENT_BYTES

_READ_BYTES = 64 * 1024
_PUBACK = struct.Struct("!BBH")


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    packet_id: int


class BatchingClient(Client):
    """For one connection. Messages gather in `received`, unacknowledged, with no callback."""

    def __init__(self, client_id: str, version: MQTTProtocolVersion, **options: Any) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
            **options,
        )
        self.received: list[Message] = []
        self._has_properties = version is MQTTProtocolVersion.MQTTv5
        self._read_ahead = io.BytesIO()

    def has_unread_bytes(self) -> bool:
        """Bytes that `select` cannot see, because they have left the socket."""
        sock = self.socket()
        in_tls = isinstance(sock, ssl.SSLSocket) and sock.pending() > 0
        return in_tls or self._read_ahead.tell() < len(self._read_ahead.getvalue())

    def acknowledge(self, messages: list[Message]) -> None:
        """In one write. The subscription is at QoS 1, so no message has more."""
        packets = [_PUBACK.pack(PUBACK, 2, each.packet_id) for each in messages if each.qos]
        if packets:
            self._packet_queue(PUBACK, b"".join(packets), mid=0, qos=1)

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._read_ahead.read(bufsize):
            return data
        self._read_ahead = io.BytesIO(super()._sock_recv(_READ_BYTES))
        return self._read_ahead.read(bufsize)

    def _handle_publish(self) -> MQTTErrorCode:
        """MQTT 5.0 section 3.3: the topic, a packet identifier above QoS 0, properties, payload."""
        packet = bytes(self._in_packet["packet"])
        qos = self._in_packet["command"] >> 1 & 3
        start = 2 + (packet[0] << 8 | packet[1])
        topic, packet_id = packet[2:start].decode(errors="replace"), 0
        if qos:
            packet_id = packet[start] << 8 | packet[start + 1]
            start += 2
        if self._has_properties:
            start = _past_properties(packet, start)
        # One byte past the limit is enough to have it refused.
        payload = packet[start : start + MAX_EVENT_BYTES + 1]
        self.received.append(Message(topic, payload, qos, packet_id))
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def _past_properties(packet: bytes, position: int) -> int:
    length = shift = 0
    while packet[position] & 0x80:
        length |= (packet[position] & 0x7F) << shift
        position, shift = position + 1, shift + 7
    return position + 1 + (length | packet[position] << shift)
