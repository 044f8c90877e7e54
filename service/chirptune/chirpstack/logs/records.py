"""Finding the events in a stream of text, however they are laid out or wrapped."""

import json
import re
from collections.abc import Iterator
from itertools import chain, groupby
from typing import Any, NamedTuple

from chirptune.chirpstack.events.checks import BadEventError
from chirptune.chirpstack.events.json_text import (
    MAX_EVENT_BYTES,
    MAX_NESTING,
    NOT_JSON,
    TOO_DEEP,
    TOO_LARGE,
    check_nesting,
)
from chirptune.chirpstack.logs.table_rows import (
    csv_rows,
    event_of_row,
    find_csv_header,
    is_table_row,
)
from chirptune.text_files import nests_deeper

CUT_OFF = "cut off"
NO_JSON = "no JSON on the line"
NO_DEVICE = "no DevEUI"
OTHER_FORMATS = {
    "end_device_ids": "in the format of The Things Stack",
    "DevEUI_uplink": "in the format of Actility ThingPark",
    "WirelessMetadata": "in the format of AWS IoT Core",
    "hotspots": "in the format of Helium Console",
}
"""By a field that only their events have."""

_HEAD_CHARACTERS = 16_384

# Between records: white space, an array's punctuation, and what joining files leaves behind.
_SEPARATORS = re.compile(r"[\s,\[\]\ufeff\x00\x1a\x1e]*")
_PREFIX = re.compile(r"[^{\n]*")
# A line that is not indented starts a new record. Any other brace only might.
_NEXT_CHANCE = re.compile(r'\n(?=[^\s}\]"])|\{')
_MOST_GUESSES = 1_000
_decode = json.JSONDecoder(strict=False).raw_decode


class Record(NamedTuple):
    topic: str
    """Empty where the log has none."""
    document: dict[str, Any]


class _Window:
    """The text from `position` on, holding a whole event of the largest size unless it ends."""

    def __init__(self, chunks: Iterator[str]) -> None:
        self._chunks = chunks
        self.text = ""
        self.position = 0
        self.at_last_chunk = False

    def has_more(self) -> bool:
        while not self.at_last_chunk and len(self.text) - self.position <= MAX_EVENT_BYTES:
            chunk = next(self._chunks, None)
            self.at_last_chunk = chunk is None
            self.text, self.position = self.text[self.position :] + (chunk or ""), 0
        return self.position < len(self.text)

    def take(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self.text, self.position)
        taken = match[0] if match else ""
        self.position += len(taken)
        self.has_more()
        return taken

    def looks_at(self, character: str) -> bool:
        return self.text.startswith(character, self.position)


def split_records(chunks: Iterator[str]) -> Iterator[Record | str]:
    """Each event, and for whatever else stands between them the reason that it is none."""
    head = ""
    while len(head) < _HEAD_CHARACTERS and (chunk := next(chunks, None)) is not None:
        head += chunk
    chunks = chain([head], chunks)
    if header := find_csv_header(head[:_HEAD_CHARACTERS]):
        rows = csv_rows(chunks, header)
        yield from (row if isinstance(row, str) else _from_table(row) for row in rows)
        return
    for from_docker, records in groupby(_json_records(chunks), _is_docker_line):
        if from_docker:
            # Docker cuts a long line into several, so their texts are read as one.
            texts = (record.document["log"] for record in records if isinstance(record, Record))
            yield from map(_as_event, _json_records(texts))
        else:
            yield from map(_as_event, records)


def _is_docker_line(record: Record | str) -> bool:
    return isinstance(record, Record) and isinstance(record.document.get("log"), str)


def _as_event(record: Record | str) -> Record | str:
    if isinstance(record, str) or _is_event(record.document):
        return record
    other = next((OTHER_FORMATS[key] for key in OTHER_FORMATS if key in record.document), None)
    return other or (_from_table(record.document) if is_table_row(record.document) else NO_DEVICE)


def _from_table(row: dict[str, Any]) -> Record | str:
    try:
        return Record("", event_of_row(row))
    except BadEventError as error:
        return error.cause


def _json_records(chunks: Iterator[str]) -> Iterator[Record | str]:
    window = _Window(chunks)
    while window.has_more():
        if window.take(_SEPARATORS):
            continue
        # `mosquitto_sub -v` puts the topic here, and a logger its time stamp.
        prefix = "" if window.looks_at("{") else window.take(_PREFIX)
        if not window.looks_at("{"):
            yield NO_JSON
            continue
        topic = next((word for word in reversed(prefix.split()) if "/" in word), "")
        try:
            documents = _take_events(window)
        except BadEventError as error:
            yield error.cause
            topic, documents = "", _skip_damage(window)
        else:
            if not documents:
                yield NO_DEVICE
        for document in documents:
            yield Record(topic, document)


def _take_events(window: _Window) -> list[dict[str, Any]]:
    """The events in the object at the window's position. On an error the position stays."""
    text, start = window.text, window.position
    try:
        value, end = _decode(text, start)
    except RecursionError:
        raise BadEventError(TOO_DEEP) from None
    except ValueError as error:
        raise BadEventError(_cause_of(error, window)) from None
    if end - start > MAX_EVENT_BYTES:
        raise BadEventError(TOO_LARGE)
    check_nesting(text[start:end].encode(errors="replace"))
    window.position = end
    return list(_unwrap(value))


def _cause_of(error: ValueError, window: _Window) -> str:
    if not isinstance(error, json.JSONDecodeError):
        return NOT_JSON
    if nests_deeper(window.text[window.position : error.pos].encode(errors="replace"), MAX_NESTING):
        return TOO_DEEP
    rest = window.text[error.pos :].strip()
    if error.msg.startswith("Unterminated"):
        return CUT_OFF if window.at_last_chunk else TOO_LARGE
    if error.pos - window.position > MAX_EVENT_BYTES:
        return TOO_LARGE
    # All that is left is a part of one word, such as `tru`.
    return CUT_OFF if window.at_last_chunk and re.fullmatch(r"[\w.+\\-]*", rest) else NOT_JSON


def _skip_damage(window: _Window) -> list[dict[str, Any]]:
    """Move on to the next record. If it took a guess to find it, return its events."""
    guesses = 0
    window.position += 1
    while window.has_more():
        chance = _NEXT_CHANCE.search(window.text, window.position)
        if chance is None:
            # The last character may be the newline before a record.
            window.position = len(window.text) - (not window.at_last_chunk)
            continue
        window.position = chance.start()
        if chance[0] == "\n":
            break
        guesses += 1
        try:
            if guesses <= _MOST_GUESSES and window.has_more():
                if documents := _take_events(window):
                    return documents
                continue
        except BadEventError:
            pass
        window.position += 1
    return []


def _is_event(document: dict[str, Any]) -> bool:
    return "deviceInfo" in document or ("devEUI" in document and "payload" not in document)


def _unwrap(value: object) -> Iterator[dict[str, Any]]:
    """Exports and loggers wrap an event in an object of their own, some as a string."""
    if isinstance(value, dict):
        if _is_event(value) or is_table_row(value) or not value.keys().isdisjoint(OTHER_FORMATS):
            yield value
            return
        if isinstance(value.get("log"), str):
            yield {"log": value["log"]}
            return
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _unwrap(item)
    elif isinstance(value, str) and value.startswith("{"):
        try:
            check_nesting(value.encode(errors="replace"))
            inner = json.loads(value)
        except ValueError:
            return
        yield from _unwrap(inner)
