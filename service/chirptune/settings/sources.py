"""pydantic-settings' sources, taught the ways in which people write names and values."""

import difflib
import logging
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic_settings import BaseSettings, EnvSettingsSource, InitSettingsSource

from chirptune.errors import InputError
from chirptune.text_files import read_toml, with_home

PREFIX = "CHIRPTUNE_"

# Kubernetes sets these for every service whose name starts with ours.
_KUBERNETES_VARIABLE = re.compile(
    r"\w*_((SERVICE_HOST|SERVICE_PORT\w*|PORT_\d+_(TCP|UDP)\w*)=|PORT=tcp://)"
)

_log = logging.getLogger("chirptune.settings")


class Variables(EnvSettingsSource):
    def __init__(self, settings_cls: type[BaseSettings]) -> None:
        super().__init__(settings_cls)
        self.env_vars = {
            PREFIX.lower() + name: _unquoted(text or "") or None
            for variable, text in self.env_vars.items()
            if variable.startswith(PREFIX.lower())
            and (name := _setting_named(variable, settings_cls.model_fields))
        }

    def check_names(self) -> None:
        """Refuses a misspelt setting. Any other variable may be another program's."""
        names = self.settings_cls.model_fields
        for variable, text in sorted(os.environ.items()):
            if (
                not variable.upper().startswith(PREFIX)
                or _setting_named(variable, names)
                or _KUBERNETES_VARIABLE.match(f"{variable}={text}")
            ):
                continue
            if meant := _nearest(variable, names):
                suggestion = PREFIX + meant.upper()
                raise InputError(f"unknown setting {variable}; did you mean {suggestion}?")
            _log.warning("%s is no setting of chirptune and is ignored", variable)


class TomlFile(InitSettingsSource):
    """Reads the file that an earlier source gave as `config`."""

    def __call__(self) -> dict[str, Any]:
        if not self.current_state.get("config"):
            return {}
        path, values = with_home(Path(self.current_state["config"])), {}
        names = self.settings_cls.model_fields.keys() - {"config"}
        for key, value in _flattened(read_toml(path), names):
            name = _setting_named(key, names)
            if name is None:
                meant = _nearest(key, names) or _nearest(key.rpartition(".")[2], names)
                suggestion = f"; did you mean {meant}?" if meant else ""
                raise InputError(f"unknown setting {key!r} in {path}{suggestion}")
            if name in values:
                raise InputError(f"{name} is set twice in {path}")
            values[name] = value.strip() if isinstance(value, str) else value
        return {name: value for name, value in values.items() if value != ""}


def _unquoted(text: str) -> str:
    """Docker's `--env-file` keeps quotes and carriage returns."""
    text = text.strip()
    quote = text[:1]
    if quote in ('"', "'") and text.endswith(quote) and text.count(quote) == 2:
        return text[1:-1].strip()
    return text


def _flattened(
    table: Mapping[str, Any], names: Collection[str], above: str = ""
) -> Iterator[tuple[str, Any]]:
    """`url` under `[mqtt]` is `mqtt_url`."""
    for key, value in table.items():
        if isinstance(value, dict) and _setting_named(above + key, names) is None:
            yield from _flattened(value, names, f"{above}{key}.")
        else:
            yield above + key, value


def _setting_named(key: str, names: Collection[str]) -> str | None:
    return {_normalised(name): name for name in names}.get(_normalised(key))


def _nearest(key: str, names: Collection[str]) -> str | None:
    by_normalised = {_normalised(name): name for name in names}
    close = difflib.get_close_matches(_normalised(key), by_normalised, n=1, cutoff=0.65)
    return by_normalised[close[0]] if close else None


def _normalised(key: str) -> str:
    return re.sub(r"[-_.\s]", "", key.lower()).removeprefix("chirptune")
