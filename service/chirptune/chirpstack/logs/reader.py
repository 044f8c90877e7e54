"""From a log file to profiles, in memory that follows the devices and not the lines."""

import io
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from chirptune.chirpstack.events.checks import BadEventError
from chirptune.chirpstack.events.json_events import event_from_json, gateway_time_s
from chirptune.chirpstack.events.json_text import fit_schema
from chirptune.chirpstack.events.kinds import Kind, kind_of_topic
from chirptune.chirpstack.logs.records import Record, split_records
from chirptune.errors import InputError
from chirptune.profiles.event_format import pack_history, unpack_history
from chirptune.profiles.events import DeviceInfo, Event
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.newest import newest_events, over_one_span
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.text_files import DamagedArchiveError, text_chunks

OTHER_TYPE = "another type of event"

# Room for a server in the wrong time zone.
_FUTURE_S = 86_400
_EVENTS_PER_PACK = 16
_MOST_PACKS = 32


@dataclass(slots=True)
class Log:
    profiles: list[DeviceProfile] = field(default_factory=list)
    """By DevEUI. Their times are Unix time."""
    unheard: list[DeviceInfo] = field(default_factory=list)
    """Devices with a join or a repeat but no uplink, and so no profile."""
    records: int = 0
    """All that were found, the skipped ones included."""
    skipped: Counter[str] = field(default_factory=Counter)
    """By cause."""

    def skips(self) -> str:
        """Such as `3 cut off, 1 invalid DevEUI`. Empty where nothing was skipped."""
        by_count = sorted(self.skipped.items(), key=lambda item: (-item[1], item[0]))
        return ", ".join(f"{count:,} {cause}" for cause, count in by_count)


class _History:
    """One device's newest events, mostly compressed."""

    def __init__(self) -> None:
        self._packs: list[bytes] = []
        self._loose: list[Event] = []

    def add(self, event: Event) -> None:
        if self._loose and self._loose[-1].device == event.device:
            event.device = self._loose[-1].device
        self._loose.append(event)
        if len(self._loose) < _EVENTS_PER_PACK:
            return
        if len(self._packs) < _MOST_PACKS:
            self._packs.append(pack_history(self._loose))
        else:
            self._packs = [pack_history(self.events())]
        self._loose = []

    def events(self) -> list[Event]:
        packed = [event for pack in self._packs for event in unpack_history(pack)]
        return newest_events(packed + self._loose)


def read_log(
    path: Path | str, region: Region | None = None, progress: Callable[[int], None] | None = None
) -> Log:
    """`-` is standard input. `progress` is told the number of records now and then."""
    name = "standard input" if str(path) == "-" else str(path)
    log = Log()
    histories: dict[str, _History] = defaultdict(_History)
    try:
        with _open(path) as stream:
            for event in _events(stream, log, progress):
                histories[event.device.dev_eui].add(event)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"cannot read {name}: {error}") from None

    for dev_eui in sorted(histories):
        events = histories.pop(dev_eui).events()
        if profile := learn_profile(over_one_span(events), region=region):
            log.profiles.append(profile)
        else:
            log.unheard.append(events[-1].device)
    if not log.profiles:
        raise InputError(f"no usable uplink in {name}: {_why_none(log)}")
    return log


def _open(path: Path | str) -> AbstractContextManager[io.BufferedReader]:
    if str(path) != "-":
        return Path(path).open("rb")
    stdin = sys.stdin.buffer
    if not hasattr(stdin, "peek"):
        stdin = io.BufferedReader(cast(io.RawIOBase, stdin))
    return nullcontext(cast(io.BufferedReader, stdin))


def _events(
    stream: io.BufferedReader, log: Log, progress: Callable[[int], None] | None
) -> Iterator[Event]:
    latest_s = time.time() + _FUTURE_S
    for record in split_records(_text(stream, log)):
        log.records += 1
        if progress and log.records % 5_000 == 0:
            progress(log.records)
        outcome = record if isinstance(record, str) else _event_or_cause(record)
        if isinstance(outcome, str):
            log.skipped[outcome] += 1
            continue
        # With no time, its counter places it.
        if outcome.time_s is not None and outcome.time_s > latest_s:
            outcome.time_s = None
        yield outcome


def _text(stream: io.BufferedReader, log: Log) -> Iterator[str]:
    try:
        yield from text_chunks(stream)
    except DamagedArchiveError as error:
        log.records += 1
        log.skipped[str(error)] += 1


def _event_or_cause(record: Record) -> Event | str:
    kind = kind_of_topic(record.topic)
    if kind is Kind.OTHER:
        return OTHER_TYPE
    try:
        raw = fit_schema(record.document)
        event = event_from_json(raw, kind, None)
    except BadEventError as error:
        return error.cause
    if event is None:
        return OTHER_TYPE
    event.time_s = event.time_s or gateway_time_s(raw)
    return event


def _why_none(log: Log) -> str:
    if not log.records:
        return "it is empty"
    if not log.skipped:
        return "it holds only joins and repeats"
    return f"skipped {log.skips()}. Expected ChirpStack's `up` events as JSON"
