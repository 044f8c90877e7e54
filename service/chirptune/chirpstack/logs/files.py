"""The files that a list of paths stands for: folders and zip archives are opened."""

import io
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from typing import IO, cast

from chirptune.errors import InputError
from chirptune.text_files import ZIP_MAGIC, DamagedArchiveError, text_chunks

Paths = Path | str | Sequence[Path | str]
NamedText = tuple[str, Iterator[str]]


def as_list(paths: Paths) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, Path | str) else paths)]


def name_of(path: Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def texts_in(paths: Sequence[Path]) -> Iterator[NamedText]:
    """Each file's name and its text in chunks, which must be read before the next is taken."""
    try:
        # Listed first, so that a mistyped path is reported before a long read.
        files = dict.fromkeys(file for path in paths for file in _files_under(path))
        for file in files:
            if str(file) == "-":
                yield from _texts_of(name_of(file), _buffered(sys.stdin.buffer))
            else:
                with file.open("rb") as stream:
                    yield from _texts_of(str(file), stream)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or 'the log'}: {error.strerror}") from None


def _files_under(path: Path) -> list[Path]:
    if str(path) == "-":
        return [path]
    path.stat()
    if not path.is_dir():
        return [path]

    def fail(error: OSError) -> None:
        raise error

    walk = os.walk(path, onerror=fail)
    found = (Path(folder, name) for folder, _, names in walk for name in names)
    return sorted(f for f in found if f.is_file() and not _is_hidden(f.relative_to(path)))


def _is_hidden(path: PurePath) -> bool:
    return any(part == "__MACOSX" or (part[0] == "." and part != "..") for part in path.parts)


def _texts_of(name: str, stream: io.BufferedReader) -> Iterator[NamedText]:
    if not stream.peek(len(ZIP_MAGIC)).startswith(ZIP_MAGIC):
        yield name, text_chunks(stream)
    elif stream.seekable():
        yield from _members(name, stream)
    else:
        # A zip archive's directory is at its end, which a pipe cannot seek to.
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            yield from _members(name, copy)


def _members(name: str, stream: IO[bytes]) -> Iterator[NamedText]:
    try:
        archive = zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError(f"cannot read {name}: the zip archive is cut off or damaged") from None
    with archive:
        for member in archive.infolist():
            if not member.is_dir() and not _is_hidden(PurePath(member.filename)):
                yield f"{member.filename} in {name}", _member_text(archive, member)


def _member_text(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[str]:
    try:
        with archive.open(member) as stream:
            yield from text_chunks(_buffered(stream))
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError):
        raise DamagedArchiveError("zip data cut off or damaged") from None
    except RuntimeError:
        raise InputError("it is encrypted, or packed by a rare method; unpack it first") from None


def _buffered(stream: IO[bytes]) -> io.BufferedReader:
    if isinstance(stream, io.BufferedReader):
        return stream
    return io.BufferedReader(cast(io.RawIOBase, stream))
