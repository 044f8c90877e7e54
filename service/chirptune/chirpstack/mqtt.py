"""One connection to the broker, driven by its caller's thread.

Nothing is read unless the caller asks, so what it has not asked for waits at the broker.
"""

import select
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, ConnectFlags
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from chirptune.chirpstack.mqtt_client import BatchingClient, Message
from chirptune.errors import InputError
from chirptune.settings import Settings
from chirptune.urls import Broker, parse_mqtt_url

BATCH_MESSAGES = 2_000
SESSION_EXPIRY_S = 7 * 86_400

_KEEPALIVE_S = 30
_ANSWER_S = 10.0
# amqtt neither answers MQTT 5 nor hangs up. A broker that is only slow works with 3.1.1 too.
_MQTT_5_ANSWER_S = 1.0
# A batch ends at the first lull, or when its first message has waited long enough.
_LULL_S = 0.002
_BATCH_S = 0.2


class BrokerError(Exception):
    """The message says what is wrong and how to mend it."""


class _NoMqtt5Error(BrokerError):
    pass


@dataclass(frozen=True, slots=True)
class Endpoint:
    broker: Broker
    tls: ssl.SSLContext | None


def endpoint_of(settings: Settings) -> Endpoint:
    broker = parse_mqtt_url(settings.mqtt_url.get_secret_value())
    if not broker.tls:
        return Endpoint(broker, None)
    try:
        tls = ssl.create_default_context(cafile=settings.mqtt_ca_file)
    except OSError:
        raise InputError(f"mqtt_ca_file: {settings.mqtt_ca_file} is no PEM certificate") from None
    try:
        if settings.mqtt_cert_file:
            # An encrypted key must fail, not prompt.
            tls.load_cert_chain(settings.mqtt_cert_file, settings.mqtt_key_file, password="")
    except OSError:
        raise InputError(
            "mqtt_cert_file and mqtt_key_file are no PEM certificate with its unencrypted key"
        ) from None
    return Endpoint(broker, tls)


def connect(endpoint: Endpoint, client_id: str, persistent: bool) -> "Connection":
    """MQTT 5 where the broker has it: only that lets us ask for a whole batch in flight."""
    try:
        return Connection(endpoint, client_id, persistent, MQTTProtocolVersion.MQTTv5)
    except _NoMqtt5Error:
        return Connection(endpoint, client_id, persistent, MQTTProtocolVersion.MQTTv311)


class Connection:
    """After a `BrokerError` it is of no more use: close it and connect again."""

    def __init__(
        self, endpoint: Endpoint, client_id: str, persistent: bool, version: MQTTProtocolVersion
    ) -> None:
        self.client_id = client_id
        self.session_present = False
        """Whether the broker still had this client's session."""
        self.session_expiry_s: int | None = None
        """How long the broker will keep the session, where it names a time of its own."""
        self._broker = endpoint.broker
        self._connack: ReasonCode | None = None
        self._refusal = ""
        # Topic filters whose SUBACK or UNSUBACK is due, by packet identifier.
        self._unanswered: dict[int | None, str] = {}
        self._answers_due_s = 0.0
        self._client = self._new_client(endpoint, persistent, version)
        try:
            self._open(persistent, version)
        except BrokerError:
            self.close()
            raise

    @property
    def settled(self) -> bool:
        """Whether the broker has granted every subscription and unsubscription."""
        return not self._unanswered and not self._refusal

    def subscribe(self, topic_filter: str) -> None:
        self._expect_answer(self._client.subscribe(topic_filter, qos=1)[1], topic_filter)

    def unsubscribe(self, topic_filter: str) -> None:
        self._expect_answer(self._client.unsubscribe(topic_filter)[1], topic_filter)

    def receive(self, wait_s: float) -> list[Message]:
        """The next batch. The broker sends each message again until it is acknowledged."""
        received, ends_s = self._client.received, time.monotonic() + _BATCH_S
        try:
            while len(received) < BATCH_MESSAGES and self._read(_LULL_S if received else wait_s):
                if time.monotonic() > ends_s:
                    break
            self._check_health()
        except BrokerError:
            # Messages at QoS 0 would not come again, so return them. The next call will raise.
            if not received or self._refusal:
                raise
        self._client.received = []
        return received

    def acknowledge(self, messages: list[Message]) -> None:
        self._client.acknowledge(messages)

    def close(self) -> None:
        self._client.disconnect()
        if sock := self._client.socket():
            sock.close()

    def _new_client(
        self, endpoint: Endpoint, persistent: bool, version: MQTTProtocolVersion
    ) -> BatchingClient:
        clean_session = None if version is MQTTProtocolVersion.MQTTv5 else not persistent
        client = BatchingClient(self.client_id, version, clean_session=clean_session)
        if endpoint.tls:
            client.tls_set_context(endpoint.tls)
        if endpoint.broker.username:
            client.username_pw_set(endpoint.broker.username, endpoint.broker.password)
        client.on_connect = self._on_connect
        client.on_subscribe = client.on_unsubscribe = self._on_answer
        return client

    def _open(self, persistent: bool, version: MQTTProtocolVersion) -> None:
        options: dict[str, Any] = {}
        if version is MQTTProtocolVersion.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = 2 * BATCH_MESSAGES
            properties.SessionExpiryInterval = SESSION_EXPIRY_S if persistent else 0
            options = {"clean_start": not persistent, "properties": properties}
        try:
            self._client.connect(self._broker.host, self._broker.port, _KEEPALIVE_S, **options)
        except ssl.SSLCertVerificationError as error:
            raise self._error(
                f"is not trusted ({error.verify_message}): check mqtt_ca_file"
            ) from None
        except (OSError, UnicodeError) as error:
            raise self._error(f"cannot be reached ({error}): check mqtt_url") from None
        self._await_connack(_MQTT_5_ANSWER_S if options else _ANSWER_S)

    def _await_connack(self, wait_s: float) -> None:
        ends_s = time.monotonic() + wait_s
        with suppress(BrokerError):
            while self._connack is None and time.monotonic() < ends_s:
                self._read(0.1)
        if self._connack is None or self._connack == "Unsupported protocol version":
            raise _NoMqtt5Error(
                f"the broker at {self._broker} does not answer in MQTT: check the port, "
                "and whether it wants mqtts:// or a client certificate"
            )
        if self._connack.is_failure:
            raise self._error(
                f"refused us ({self._connack}): check the user and password in mqtt_url"
            )

    def _read(self, wait_s: float) -> bool:
        """Handle one packet or wait for one. False if the broker has been silent for `wait_s`."""
        client, count = self._client, len(self._client.received)
        try:
            failed = client.loop_read()
            if len(client.received) > count:
                return True
            sock = client.socket()
            if failed or sock is None or (client.want_write() and client.loop_write()):
                raise self._error("closed the connection")
            if client.has_unread_bytes():
                return True
            return bool(select.select([sock], [], [], wait_s)[0])
        except BrokerError:
            raise
        except Exception as error:
            # What paho raises on bytes that are not MQTT is not defined.
            raise self._error(f"sent something unreadable ({type(error).__name__})") from None

    def _check_health(self) -> None:
        if self._refusal:
            raise self._error(self._refusal)
        if (
            self._unanswered
            and not self._client.received
            and time.monotonic() > self._answers_due_s
        ):
            raise self._error("did not answer the subscription")
        if self._client.loop_misc():
            raise self._error("stopped answering")

    def _expect_answer(self, packet_id: int | None, topic_filter: str) -> None:
        self._unanswered[packet_id] = topic_filter
        self._answers_due_s = time.monotonic() + _ANSWER_S

    def _error(self, what: str) -> BrokerError:
        return BrokerError(f"the broker at {self._broker} {what}")

    def _on_connect(
        self, _: Client, __: Any, flags: ConnectFlags, reason: ReasonCode, properties: Any
    ) -> None:
        self._connack = reason
        self.session_present = flags.session_present
        self.session_expiry_s = getattr(properties, "SessionExpiryInterval", None)

    def _on_answer(self, _: Client, __: Any, packet_id: int, reasons: Any, ___: Any) -> None:
        topic_filter = self._unanswered.pop(packet_id, "")
        for reason in reasons:
            if reason.is_failure:
                self._refusal = f"refused {topic_filter} ({reason}): check its access rules"
