"""From ChirpStack's MQTT payloads to events, for v3 and v4, in JSON and protobuf."""

from chirptune.chirpstack.events.checks import BadEventError
from chirptune.chirpstack.events.decode import decode_event

__all__ = ["BadEventError", "decode_event"]
