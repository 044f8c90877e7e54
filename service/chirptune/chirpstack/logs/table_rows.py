"""Rows of the tables that ChirpStack's PostgreSQL integration fills, as CSV or JSON.

A row of `event_up`, `event_join` or `event_log` is turned back into the event that it was made of.
"""

import base64
import csv
import json
import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from chirptune.chirpstack.events.checks import BadEventError
from chirptune.chirpstack.events.json_text import MAX_EVENT_BYTES, NOT_JSON, check_nesting

_DEVICE_COLUMNS = {
    "dev_eui": "devEui",
    "device_name": "deviceName",
    "tenant_id": "tenantId",
    "tenant_name": "tenantName",
    "application_id": "applicationId",
    "application_name": "applicationName",
    "device_profile_id": "deviceProfileId",
    "device_profile_name": "deviceProfileName",
}
_PLAIN_COLUMNS = {
    "deduplication_id": "deduplicationId",
    "dev_addr": "devAddr",
    "dr": "dr",
    "f_cnt": "fCnt",
    "f_port": "fPort",
    "code": "code",
}
# An absent column would read as zero, and a payload of no bytes fits any DR.
_UPLINK_COLUMNS = ("adr", "dr", "f_cnt", "data", "rx_info", "tx_info")
_BOOLEANS = {
    **dict.fromkeys(("t", "true", "1", "y", "yes"), True),
    **dict.fromkeys(("f", "false", "0", "n", "no"), False),
}
_HEX_PREFIX = re.compile(r"\\+x|0x(?=(?:[0-9a-fA-F]{2})*$)")
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20


class CsvHeader(NamedTuple):
    line_number: int
    delimiter: str
    columns: list[str]


def find_csv_header(head: str) -> CsvHeader | None:
    """The line among a file's first that names a `dev_eui` column."""
    for number, line in enumerate(head.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]):
        if "{" in line:
            return None
        for delimiter in _DELIMITERS:
            columns = [_column_name(cell) for cell in line.split(delimiter)]
            if "dev_eui" in columns and len(columns) > 1:
                return CsvHeader(number, delimiter, columns)
    return None


def csv_rows(chunks: Iterator[str], header: CsvHeader) -> Iterator[dict[str, Any] | str]:
    """Each row by column name, or the reason that it is none."""
    lines = _lines(chunks)
    for _ in range(header.line_number + 1):
        next(lines)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    width = len(header.columns)
    while True:
        try:
            cells = [cell.strip() for cell in next(reader)]
        except StopIteration:
            return
        except csv.Error:
            yield "invalid CSV"
            continue
        row = dict(zip(header.columns, cells, strict=False))
        # Files that were joined repeat the header.
        if not any(cells) or _column_name(row.get("dev_eui", "")) == "dev_eui":
            continue
        yield row if len(cells) >= width and not any(cells[width:]) else "wrong number of columns"


def is_table_row(document: Mapping[str, Any]) -> bool:
    return "dev_eui" in document and "time" in document


def event_of_row(row: Mapping[str, Any]) -> dict[str, Any]:
    """In the shape of v4's JSON. Raises `BadEventError`."""
    device = {field: row.get(column) for column, field in _DEVICE_COLUMNS.items()}
    event = {field: _cell(row, column) for column, field in _PLAIN_COLUMNS.items()}
    event |= {
        "deviceInfo": device | {"tags": _json_cell(row, "tags")},
        "time": _iso_time(row),
        "context": _json_cell(row, "context"),
        # Only `event_tx_ack` has this column, which tells its rows from uplinks.
        "gatewayId": None if "f_cnt" in row else _cell(row, "gateway_id"),
    }
    if "f_cnt" not in row and "rx_info" not in row:
        return event
    for column in _UPLINK_COLUMNS:
        if row.get(column) is None or (column != "data" and _cell(row, column) is None):
            raise BadEventError(f"no {column} column")
    return event | {
        "adr": _boolean(row, "adr"),
        "confirmed": _boolean(row, "confirmed"),
        "data": _as_base64(str(row["data"])),
        "rxInfo": _json_cell(row, "rx_info"),
        "txInfo": _json_cell(row, "tx_info"),
    }


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.replace('"', "").replace("\ufeff", "").strip().lower())


def _lines(chunks: Iterator[str]) -> Iterator[str]:
    rest = ""
    for chunk in chunks:
        *whole, rest = (rest + chunk).split("\n")
        yield from (f"{line}\n" for line in whole)
        rest = rest[:MAX_EVENT_BYTES]
    yield rest.rstrip("\x1a\x00")


def _cell(row: Mapping[str, Any], column: str) -> Any:
    value = row.get(column)
    return None if value in ("", "NULL", "\\N") else value


def _json_cell(row: Mapping[str, Any], column: str) -> Any:
    value = _cell(row, column)
    if not isinstance(value, str):
        return value
    check_nesting(value.encode(errors="replace"))
    try:
        return json.loads(value)
    except ValueError:
        raise BadEventError(NOT_JSON) from None


def _boolean(row: Mapping[str, Any], column: str) -> bool:
    value = _BOOLEANS.get(str(_cell(row, column) or False).lower())
    if value is None:
        raise BadEventError(f"{column} neither true nor false")
    return value


def _iso_time(row: Mapping[str, Any]) -> str:
    """Other notations are refused, as they do not tell the day from the month."""
    if "time" not in row:
        raise BadEventError("no time column")
    text = re.sub(r" (?=[+-]\d)| UTC$", "", str(row["time"]))
    try:
        return datetime.fromisoformat(text).isoformat()
    except ValueError:
        raise BadEventError("time not written as 2026-03-31 14:05:59+00") from None


def _as_base64(data: str) -> str:
    """PostgreSQL writes `bytea` as hex after `\\x`."""
    prefix = _HEX_PREFIX.match(data)
    try:
        payload = (
            bytes.fromhex(data[prefix.end() :]) if prefix else base64.b64decode(data, None, True)
        )
    except ValueError:
        raise BadEventError("data neither hex nor base64") from None
    return base64.b64encode(payload).decode()
