"""A short look at the broker and its events, which leaves the service's own session alone."""

import secrets
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field

from chirptune.chirpstack import mqtt
from chirptune.chirpstack.events import BadEventError, decode_event
from chirptune.chirpstack.mqtt_client import Message
from chirptune.profiles.events import Uplink
from chirptune.settings import Settings


@dataclass(slots=True)
class Probe:
    uplink: Uplink | None = None
    """The first one heard. Its time is Unix time."""
    messages: int = 0
    bad_events: Counter[str] = field(default_factory=Counter)
    """By cause."""
    qos_0: bool = False
    """Events came at QoS 0, so the broker keeps none while chirptune is down."""


def probe_broker(settings: Settings, wait_s: float) -> Probe:
    """Listen until the first uplink, or for `wait_s`. Raises `BrokerError`."""
    probe = Probe()
    client_id = f"{settings.mqtt_client_id}-probe-{secrets.token_hex(3)}"
    with closing(mqtt.connect(mqtt.endpoint_of(settings), client_id, persistent=False)) as broker:
        broker.subscribe(settings.mqtt_topic)
        ends_s = time.monotonic() + wait_s
        while not broker.settled or (probe.uplink is None and time.monotonic() < ends_s):
            batch = broker.receive(0.1)
            broker.acknowledge(batch)
            for message in batch:
                _note(probe, message)
    return probe


def _note(probe: Probe, message: Message) -> None:
    probe.messages += 1
    try:
        event = decode_event(message.topic, message.payload)
    except BadEventError as error:
        probe.bad_events[error.cause] += 1
        return
    if isinstance(event, Uplink):
        probe.uplink = probe.uplink or event
        probe.qos_0 |= message.qos == 0
