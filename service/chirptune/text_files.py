"""Text files as people save them: any Unicode encoding, any line ending, gzip or not."""

import codecs
import gzip
import io
import json
import re
import tomllib
import zlib
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any

from chirptune.errors import InputError

MAX_TOML_CHARACTERS = 1_000_000

ZIP_MAGIC = b"PK\x03\x04"

_ALL_BUT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++')
_CHUNK_BYTES = 64 * 1024
_GZIP_MAGIC = b"\x1f\x8b"
_OTHER_ARCHIVES = {
    ZIP_MAGIC: "zip",
    b"7z\xbc\xaf": "7z",
    b"\xfd7zX": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"BZh9": "bzip2",
}
_UNDECODABLE = "\ufffd"
# What word processors and web pages put in place of TOML's own characters.
_LOOKALIKES = re.compile("[\u00a0\u2018\u2019\u201c\u201d]")


class DamagedArchiveError(InputError):
    """The text so far was good, and the rest cannot be had."""


def text_chunks(stream: io.BufferedReader) -> Iterator[str]:
    """The text, with `\\n` line endings. A byte that cannot be decoded becomes U+FFFD."""
    chunks = _byte_chunks(stream)
    head = b""
    while len(head) < 4 and (chunk := next(chunks, None)):
        head += chunk
    if archive := _OTHER_ARCHIVES.get(head[:4]):
        raise InputError(f"it is a {archive} archive; unpack it first")
    # This knows the byte-order marks, and UTF-16 and UTF-32 without one.
    decoder = codecs.getincrementaldecoder(json.detect_encoding(head))("replace")
    lines = io.IncrementalNewlineDecoder(decoder, translate=True)
    yield lines.decode(head)
    for chunk in chunks:
        yield lines.decode(chunk)
    yield lines.decode(b"", final=True)


def _byte_chunks(stream: io.BufferedReader) -> Iterator[bytes]:
    source = gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(_GZIP_MAGIC) else stream
    try:
        while chunk := source.read1(_CHUNK_BYTES):
            yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DamagedArchiveError("gzip data cut off or damaged") from None


def with_home(path: Path) -> Path:
    """No shell has expanded a `~` that stands in a file or a variable."""
    return path.expanduser() if path.parts[:1] == ("~",) else path


def read_toml(path: Path) -> dict[str, Any]:
    """Errors name the file and the line. They quote no value, which might be a secret."""
    try:
        return _parse_toml(_read_whole(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _read_whole(path: Path) -> str:
    text = ""
    with path.open("rb") as stream:
        for chunk in text_chunks(stream):
            text += chunk
            if len(text) > MAX_TOML_CHARACTERS:
                raise InputError(f"it is longer than {MAX_TOML_CHARACTERS:,} characters")
    # Old Windows tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError("it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"invalid TOML: {error}{_advice(text, str(error))}") from None
    # A legacy code page does no harm in a comment. In a value we could only guess at it.
    for key, value in document.items():
        if _UNDECODABLE in f"{key}{value}":
            raise InputError(f"{key} has a character that is not UTF-8; save the file as UTF-8")
    return document


def _advice(text: str, message: str) -> str:
    position = re.search(r"at line (\d+)", message)
    line = text.rstrip().split("\n")[int(position[1]) - 1 if position else -1 :][:1]
    if _LOOKALIKES.search("".join(line)):
        return "; that line has a typographic quote or a no-break space"
    if "\\" in "".join(line):
        return "; put a value with backslashes in single quotes"
    return '; write each line as name = "text", name = 1.5 or name = true'


def nests_deeper(json_text: bytes, levels: int) -> bool:
    """Needs no parser, as the depth at which Python's gives up differs between its versions."""
    if json_text.count(b"{") + json_text.count(b"[") <= levels:
        return False
    steps = (1 if bracket in b"{[" else -1 for bracket in _ALL_BUT_BRACKETS.sub(b"", json_text))
    return any(depth > levels for depth in accumulate(steps))
