"""From JSON text to the schema, within the limits on size and nesting."""

import json

import msgspec

from chirptune.chirpstack.events.checks import BadEventError
from chirptune.chirpstack.events.json_schema import JsonEvent
from chirptune.text_files import nests_deeper

MAX_EVENT_BYTES = 256 * 1024
MAX_NESTING = 64
TOO_LARGE = f"larger than {MAX_EVENT_BYTES // 1024} KiB"
TOO_DEEP = f"nested deeper than {MAX_NESTING} levels"
NOT_JSON = "invalid JSON"

# Not strict, because protobuf's JSON may quote any number, and quotes NaN.
_DECODER = msgspec.json.Decoder(JsonEvent, strict=False)


def parse_json(payload: bytes) -> JsonEvent:
    check_nesting(payload)
    try:
        return _DECODER.decode(payload)
    except (msgspec.DecodeError, UnicodeError):
        pass
    # The slower parser also takes a bare NaN, a lone surrogate and a byte-order mark.
    try:
        document = json.loads(payload.decode("utf-8-sig", "replace"))
    except ValueError as error:
        raise BadEventError(NOT_JSON, str(error)) from None
    return fit_schema(document)


def fit_schema(document: object) -> JsonEvent:
    try:
        return msgspec.convert(document, JsonEvent, strict=False)
    except (msgspec.ValidationError, ValueError, OverflowError) as error:
        raise BadEventError("field of the wrong type", str(error)) from None


def check_nesting(text: bytes) -> None:
    if nests_deeper(text, MAX_NESTING):
        raise BadEventError(TOO_DEEP)
