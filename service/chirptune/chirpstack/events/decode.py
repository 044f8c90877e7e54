"""One MQTT message to one event."""

import re

from chirptune.chirpstack.events.checks import BadEventError
from chirptune.chirpstack.events.json_events import event_from_json
from chirptune.chirpstack.events.json_text import MAX_EVENT_BYTES, TOO_LARGE, parse_json
from chirptune.chirpstack.events.kinds import Kind, kind_of_topic
from chirptune.chirpstack.events.protobuf_events import event_from_protobuf
from chirptune.profiles.events import Event

_JSON_START = re.compile(rb"(?:\xef\xbb\xbf)?[ \t\r\n]*\{")


def decode_event(topic: str, payload: bytes, control_f_port: int | None = None) -> Event | None:
    """None for an event that teaches nothing. Anything unusable raises `BadEventError`.

    The event's time is Unix time, or None where the server gave no plausible one.
    """
    kind = kind_of_topic(topic)
    if kind is Kind.OTHER:
        return None
    if len(payload) > MAX_EVENT_BYTES:
        raise BadEventError(TOO_LARGE)
    if _JSON_START.match(payload):
        return event_from_json(parse_json(payload), kind, control_f_port)
    if not payload:
        raise BadEventError("empty")
    if kind is None:
        raise BadEventError("not JSON, and its topic does not end in the event's type")
    return event_from_protobuf(payload, kind, control_f_port)
