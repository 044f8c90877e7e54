"""Finding the settings in variables and in a file, however their names are written."""

import difflib
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from chirptune.errors import InputError
from chirptune.text_files import read_toml

PREFIX = "CHIRPTUNE_"
CONFIG_VARIABLE = f"{PREFIX}CONFIG"

# What Kubernetes sets for every service whose name starts with ours.
_KUBERNETES_NAME = re.compile(r".*_(SERVICE_HOST|SERVICE_PORT(_.+)?|PORT_\d+_(TCP|UDP)(_.+)?)")

_log = logging.getLogger("chirptune.settings")


class Given(NamedTuple):
    value: Any
    origin: str
    """Where a person would go to change it."""


def from_environment(environment: Mapping[str, str], names: Sequence[str]) -> dict[str, Given]:
    given = {}
    for variable, text in sorted(environment.items()):
        if not variable.upper().startswith(PREFIX) or variable == CONFIG_VARIABLE:
            continue
        if name := _name_of(variable, names):
            if value := unquoted(text):
                given[name] = Given(value, variable)
        elif _KUBERNETES_NAME.fullmatch(variable) or (
            variable.endswith("_PORT") and text.startswith("tcp://")
        ):
            continue
        elif like := _nearest(variable, [*names, "config"]):
            raise InputError(f"unknown setting {variable}; did you mean {PREFIX}{like.upper()}?")
        else:
            # The environment is shared, so this may be another program's.
            _log.warning("%s is no setting of chirptune and is ignored", variable)
    return given


def from_file(path: Path, names: Sequence[str]) -> dict[str, Given]:
    given = {}
    for key, value in _flattened(read_toml(path), names):
        name = _name_of(key, names)
        if name is None:
            like = _nearest(key, names) or _nearest(key.rpartition(".")[2], names)
            advice = f"; did you mean {like}?" if like else ""
            raise InputError(f"unknown setting {key!r} in {path}{advice}")
        if name in given:
            raise InputError(f"{name} is set twice in {path}")
        given[name] = Given(value.strip() if isinstance(value, str) else value, f"{key} in {path}")
    return {name: setting for name, setting in given.items() if setting.value != ""}


def unquoted(text: str) -> str:
    """Docker's `--env-file` keeps quotes and carriage returns."""
    text = text.strip()
    quote = text[:1]
    if quote in ('"', "'") and text.endswith(quote) and text.count(quote) == 2:
        return text[1:-1].strip()
    return text


def _flattened(
    table: Mapping[str, Any], names: Sequence[str], above: str = ""
) -> Iterator[tuple[str, Any]]:
    """`url` under `[mqtt]` is `mqtt_url`."""
    for key, value in table.items():
        if isinstance(value, dict) and _name_of(above + key, names) is None:
            yield from _flattened(value, names, f"{above}{key}.")
        else:
            yield above + key, value


def _name_of(key: str, names: Sequence[str]) -> str | None:
    return {_bare(name): name for name in names}.get(_bare(key))


def _nearest(key: str, names: Sequence[str]) -> str | None:
    by_bare = {_bare(name): name for name in names}
    close = difflib.get_close_matches(_bare(key), by_bare, n=1, cutoff=0.65)
    return by_bare[close[0]] if close else None


def _bare(key: str) -> str:
    return re.sub(r"[-_.\s]", "", key.lower()).removeprefix("chirptune")
