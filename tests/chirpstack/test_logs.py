"""A log reads alike in every form that people save it in."""

import base64
import csv
import gzip
import io
import json
import random
import tracemalloc
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chirptune.chirpstack.logs import read_log
from chirptune.chirpstack.logs.records import Record, split_records
from chirptune.errors import InputError
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.newest import HISTORY_EVENTS
from tests.support.samples import (
    GATEWAY,
    PERIOD_S,
    START_S,
    decoded,
    eui,
    fleet,
    iso,
    topic,
    v3_up,
    v4_join,
    v4_repeat,
    v4_status,
    v4_up,
)

EVENTS = [v4_join(0), *fleet(devices=2, uplinks=12, lost={5}), v4_repeat(1, 3)]


def lines(documents, **options):
    return "".join(json.dumps(document, **options) + "\n" for document in documents)


def with_topics(documents):
    def kind(document):
        return "up" if "fCnt" in document else "log" if "code" in document else "join"

    return "".join(f"{topic(kind(each))} {json.dumps(each)}\n" for each in documents)


def docker_log(text, longest=16_384):
    """Docker's json-file driver wraps each line, and cuts a long one into several."""
    return lines(
        {"log": line[start : start + longest], "stream": "stdout", "time": iso(START_S)}
        for line in text.splitlines(keepends=True)
        for start in range(0, len(line), longest)
    )


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


CLEAN = lines(EVENTS)
FORMS = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "carriage returns": with_topics(EVENTS).replace("\n", "\r"),
    "blank lines": "\n \n" + CLEAN.replace("\n", "\n\n\t"),
    "joined files": b"".join(lines([each]).encode("utf-8-sig") for each in EVENTS),
    "pretty": lines(EVENTS, indent=2, sort_keys=True),
    "concatenated": CLEAN.replace("\n", ""),
    "array": json.dumps(EVENTS),
    "v4 export": json.dumps(EVENTS[::-1], indent=4),
    "v3 export": json.dumps([{"type": "up", "payload": each} for each in EVENTS], indent=4),
    "under a key": json.dumps({"result": EVENTS}),
    "payload as text": lines({"topic": "a/b", "payload": json.dumps(each)} for each in EVENTS),
    "mosquitto_sub -v": with_topics(EVENTS),
    "time stamps": "".join(
        f"[2025-06-15 12:00:00] {x}\n" for x in with_topics(EVENTS).splitlines()
    ),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "joined gzip": b"".join(gzip.compress(lines([each]).encode()) for each in EVENTS),
    "docker": docker_log(with_topics(EVENTS)),
    "docker with cut lines": docker_log(lines(EVENTS, indent=1), longest=20),
    "zip": zipped({"a/1.gz": gzip.compress(lines(EVENTS[9:]).encode()), "0": lines(EVENTS[:9])}),
    "twice": CLEAN + CLEAN,
    "upper case": CLEAN.replace(eui(1), eui(1).upper()).replace(GATEWAY, GATEWAY.upper()),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "events"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path)

    return read


def test_a_clean_log(read):
    log = read(CLEAN + lines([v4_join(7)]))
    assert [(p.dev_eui, p.frames, p.missed_frames, p.period_s) for p in log.profiles] == [
        (eui(0), 11, 1, PERIOD_S),
        (eui(1), 11, 1, PERIOD_S),
    ]
    assert [device.dev_eui for device in log.unheard] == [eui(7)]
    assert (log.records, log.skips()) == (25, "")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_profiles(read, form):
    log = read(FORMS[form])
    assert (log.profiles, log.skips()) == (read(CLEAN).profiles, "")


@pytest.mark.parametrize("form", ["gzip", "zip"])
def test_standard_input(read, monkeypatch, form):
    class Pipe(io.BytesIO):
        def seekable(self):
            return False

    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(Pipe(FORMS[form])))
    assert read_log("-").profiles == read(CLEAN).profiles


def test_files_and_folders_read_as_one_log_and_other_files_are_named(read, tmp_path):
    folder = tmp_path / "logs"
    (folder / "old").mkdir(parents=True)
    (folder / "old" / "1.zip").write_bytes(zipped({"x": lines(EVENTS[:9]), "__MACOSX/x": "junk"}))
    (folder / "2.log").write_text(lines(EVENTS[7:20]))
    (folder / "notes.txt").write_text("Taken in June\n")
    (folder / ".DS_Store").write_text("junk")
    (tmp_path / "3.log").write_text(lines(EVENTS[20:]))
    log = read_log([tmp_path / "3.log", folder])
    assert (log.profiles, log.skips()) == (read(CLEAN).profiles, "")
    assert log.unread == {str(folder / "notes.txt"): "skipped 1 no JSON on the line"}


def table_row(event):
    """As ChirpStack's PostgreSQL integration stores an event, and `row_to_json` gives it."""

    def column(field):
        return "".join(f"_{c.lower()}" if c.isupper() else c for c in field)

    fields = {**event, **event["deviceInfo"]}
    if "data" in event:
        fields["data"] = "\\x" + base64.b64decode(event["data"]).hex()
    return {column(field): value for field, value in fields.items() if field != "deviceInfo"}


def table_csv(rows, **dialect):
    def cell(value):
        if isinstance(value, bool):
            return "t" if value else "f"
        return json.dumps(value) if isinstance(value, dict | list) else value

    text = io.StringIO()
    writer = csv.writer(text, **dialect)
    writer.writerow(rows[0])
    for row in rows:
        row = row | {"time": row["time"].replace("T", " ").removesuffix(":00")}
        writer.writerow(map(cell, row.values()))
    return text.getvalue()


# The tables have no column for the region's configuration.
STORED = [{k: v for k, v in event.items() if k != "regionConfigId"} for event in EVENTS]
JOIN_ROWS, UP_ROWS, LOG_ROWS = (
    list(map(table_row, events)) for events in (STORED[:1], STORED[1:-1], STORED[-1:])
)
TABLE_FORMS = {
    "JSON": lines,
    "json_agg": json.dumps,
    "JSON through COPY": lambda rows: lines(rows).replace("\\", "\\\\"),
    "CSV": table_csv,
    "semicolons": lambda rows: table_csv(rows, delimiter=";", quoting=csv.QUOTE_ALL),
    "a title, and joined": lambda rows: "June\n\n" + table_csv(rows, delimiter="\t") * 2,
}


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_the_postgresql_integrations_tables_give_the_profiles_of_their_events(read, form):
    tables = {"join": JOIN_ROWS, "up": UP_ROWS, "log": LOG_ROWS}
    log = read(zipped({name: TABLE_FORMS[form](rows) for name, rows in tables.items()}))
    assert (log.profiles, log.skips(), log.unread) == (read(lines(STORED)).profiles, "", {})


DAMAGE = {
    "invalid JSON": json.dumps(v4_up())[:333],
    "no JSON on the line": "Connection refused",
    "no DevEUI": '{"hello": "world"}',
    "invalid DevEUI": json.dumps(v3_up(devEUI="x")),
    "another type of event": json.dumps(v4_status()),
    "larger than 256 KiB": json.dumps(v4_up(object="x" * 900_000)),
    "nested deeper than 64 levels": '{"a":' * 20_000,
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_bad_record_is_counted_and_costs_no_other(read, cause):
    log = read(lines(EVENTS[:9]) + f"{DAMAGE[cause]}\n" * 2 + lines(EVENTS[9:]))
    assert (log.profiles, log.skipped) == (read(CLEAN).profiles, {cause: 2})


@pytest.mark.parametrize("indent", [None, 4])
def test_damage_inside_an_array_costs_one_record(read, indent):
    text = json.dumps([v4_up(adr="X"), *EVENTS], indent=indent).replace('"X"', "oops")
    log = read(text)
    assert (log.profiles, log.skips()) == (read(CLEAN).profiles, "1 invalid JSON")


@pytest.mark.parametrize("indent", [None, 2])
def test_a_record_cut_off_anywhere_is_counted_once(indent):
    text = json.dumps(v4_up(snr=-4.25), indent=indent)
    for length in range(1, len(text)):
        assert list(split_records(iter([f"{text}\n{text[:length]}"])))[1:] == ["cut off"], length


def test_a_cut_off_gzip_gives_what_it_holds(read):
    log = read(gzip.compress(CLEAN.encode())[:-6])
    assert (log.profiles, log.skips()) == (read(CLEAN).profiles, "1 gzip data cut off or damaged")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "it is empty"),
        ("eui,count\n01,2\n", "2 no JSON on the line.*reads ChirpStack's events as JSON"),
        (lines([{"result": {"end_device_ids": {}}}]), "The Things Stack.*event_up"),
        (table_csv([{k: v for k, v in UP_ROWS[0].items() if k != "data"}]), "no data column"),
        (table_csv([UP_ROWS[0] | {"time": "03/02/2026 10:15"}]), "time not written as"),
        (zipped({"a.zip": zipped({"b": CLEAN})}), "a.zip in .*unpack it first"),
        (lines([v4_status()]), "1 another type of event"),
        (lines([v4_join()]), "only joins"),
        (b"PK\x03\x04rest", "zip archive is cut off"),
    ],
)
def test_a_log_with_nothing_usable_names_the_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.jsonl: No such file"):
        read_log(tmp_path / "nothing.jsonl")


def test_a_long_log_in_any_order_gives_the_profile_of_its_newest_events(read):
    events = fleet(devices=1, uplinks=1_200, lost={3, 1_100})
    expected = learn_profile(decoded(events[-HISTORY_EVENTS:]))
    random.Random(2).shuffle(events)
    assert read(lines(events)).profiles == [expected]


def test_a_time_in_the_future_moves_neither_the_rate_nor_the_loss(read):
    events = [v4_up(1, n, time_s=4_000_000_000 if n in (2, 250) else None) for n in range(300)]
    [profile] = read(lines(events)).profiles
    assert (profile.period_s, profile.missed_frames) == (PERIOD_S, 0)
    assert profile.last_seen_s == START_S + 299 * PERIOD_S


@pytest.mark.parametrize("timed", [lambda n: n % 10 == 0, lambda n: n % 10, lambda n: True])
def test_v3_events_take_their_time_from_the_gateways_that_have_one(read, timed):
    def uplink(f_cnt):
        time = iso(START_S + f_cnt * PERIOD_S) if timed(f_cnt) else None
        return v3_up(1, f_cnt, rxInfo=[v3_up()["rxInfo"][0] | {"time": time}])

    [profile] = read(lines(map(uplink, range(600)))).profiles
    assert (profile.period_s, profile.missed_frames) == (PERIOD_S, 0)


def test_memory_does_not_follow_the_lines(tmp_path):
    def peak_bytes(uplinks):
        path = tmp_path / "events.json"
        path.write_text(json.dumps(fleet(devices=1, uplinks=uplinks)))
        tracemalloc.start()
        read_log(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(2_100) < 1.3 * peak_bytes(700)


@settings(max_examples=200)
@given(st.lists(st.text('{}[]",:\\ a1\t', max_size=12), max_size=4), st.integers(1, 900))
def test_no_junk_line_hides_the_event_after_it(junk, chunk_size):
    event = json.dumps(v4_up())
    text = "".join(f"{line}\n{event}\n" for line in junk)
    chunks = (text[start : start + chunk_size] for start in range(0, len(text), chunk_size))
    found = [each.document for each in split_records(chunks) if isinstance(each, Record)]
    assert found == [v4_up()] * len(junk)
