"""How commands talk to a person. Results go to stdout; progress and errors go to stderr."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from chirptune.errors import InputError

# Markup is off so that device names and file names stay text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

ConfigOption = Annotated[
    Path | None, typer.Option(help="A TOML settings file. CHIRPTUNE_* variables win over it.")
]


@contextmanager
def readable_errors() -> Iterator[None]:
    """Turn bad input into one line and exit status 2."""
    try:
        yield
    except InputError as error:
        err.print(f"Error: {error}", style="red", soft_wrap=True)
        raise typer.Exit(2) from None


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Wrap the imports that only an optional extra provides."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"this command needs {error.name}: install chirptune with its [{extra}] extra"
        ) from None
