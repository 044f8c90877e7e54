"""The events in saved logs, with a count of what had to be skipped."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from chirptune.chirpstack.events.checks import BadEventError, safe_text
from chirptune.chirpstack.events.json_events import event_from_json, gateway_time_s
from chirptune.chirpstack.events.json_text import fit_schema
from chirptune.chirpstack.events.kinds import Kind, kind_of_topic
from chirptune.chirpstack.logs.files import name_of, texts_in
from chirptune.chirpstack.logs.records import Record, split_records
from chirptune.errors import InputError
from chirptune.profiles.events import Event, Repeat, Uplink
from chirptune.text_files import DamagedArchiveError

OTHER_TYPE = "another type of event"
FORMS_READ = (
    "chirptune reads ChirpStack's events as JSON (lines, an array, `mosquitto_sub -v` output or "
    "Docker's log file) and its PostgreSQL integration's event_up table as CSV or JSON, "
    "in files, folders, gzip or zip."
)

# Room for a server in the wrong time zone.
_FUTURE_S = 86_400
_RECORDS_PER_REPORT = 5_000
_MOST_FILES_NAMED = 5

Progress = Callable[[int], None]


@dataclass(slots=True)
class Reading:
    records: int = 0
    """All that were found in the files with events, the skipped ones included."""
    skipped: Counter[str] = field(default_factory=Counter)
    """By cause."""
    unread: dict[str, str] = field(default_factory=dict)
    """The files with no usable event, each with the reason."""

    def skips(self) -> str:
        """Such as `3 cut off, 1 invalid DevEUI`. Empty where nothing was skipped."""
        return _by_count(self.skipped)

    def unread_files(self) -> str:
        """Such as `notes.txt (skipped 3 no JSON on the line), old.log (it is empty)`."""
        named = [f"{safe_text(name)} ({why})" for name, why in self.unread.items()]
        more = len(named) - _MOST_FILES_NAMED
        return ", ".join(named[:_MOST_FILES_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def read_events(
    paths: Sequence[Path], reading: Reading, progress: Progress | None
) -> Iterator[Event]:
    """Their times are Unix time. Raises `InputError` at the end if none was an uplink."""
    latest_s = time.time() + _FUTURE_S
    has_uplink = False
    for name, chunks in texts_in(paths):
        skipped: Counter[str] = Counter()
        events = 0
        try:
            for outcome in _events_or_causes(chunks, skipped):
                if isinstance(outcome, str):
                    skipped[outcome] += 1
                    continue
                events += 1
                if progress and events % _RECORDS_PER_REPORT == 0:
                    progress(reading.records + events)
                # With no time, its counter places it. A repeat goes by its gateway's clock.
                if (outcome.time_s or 0.0) > latest_s and not isinstance(outcome, Repeat):
                    outcome.time_s = None
                has_uplink |= isinstance(outcome, Uplink)
                yield outcome
        except InputError as error:
            reading.unread[name] = str(error)
            continue
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror or error}") from None
        if events:
            reading.records += events + skipped.total()
            reading.skipped += skipped
        else:
            reading.unread[name] = f"skipped {_by_count(skipped)}" if skipped else "it is empty"
    if not has_uplink:
        raise InputError(_why_no_uplink(paths, reading))


def _events_or_causes(chunks: Iterator[str], skipped: Counter[str]) -> Iterator[Event | str]:
    def until_damage() -> Iterator[str]:
        try:
            yield from chunks
        except DamagedArchiveError as error:
            skipped[str(error)] += 1

    for record in split_records(until_damage()):
        yield record if isinstance(record, str) else _event_or_cause(record)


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


def _why_no_uplink(paths: Sequence[Path], reading: Reading) -> str:
    where = reading.unread_files()
    if reading.records or not where:
        why = "it holds only joins and repeats" if reading.records else "it holds no file"
        why = f"skipped {reading.skips()}" if reading.skipped else why
        where = ", ".join(filter(None, [f"{', '.join(map(name_of, paths))} ({why})", where]))
    return f"no usable uplink in {where}. {FORMS_READ}"


def _by_count(causes: Counter[str]) -> str:
    in_order = sorted(causes.items(), key=lambda item: (-item[1], item[0]))
    return ", ".join(f"{count:,} {cause}" for cause, count in in_order)
