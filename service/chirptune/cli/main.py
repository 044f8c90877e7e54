"""The `chirptune` command."""

from typing import Annotated

import typer

from chirptune import __version__
from chirptune.cli.backtest import backtest
from chirptune.cli.demo import demo
from chirptune.cli.doctor import doctor
from chirptune.cli.import_history import import_history
from chirptune.cli.paper import paper
from chirptune.cli.plan import plan
from chirptune.cli.plugin import plugin
from chirptune.cli.release import release
from chirptune.cli.serve import serve
from chirptune.cli.simulate import simulate
from chirptune.cli.validate import validate

# A traceback that showed local variables would show tokens.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for _panel, _commands in {
    "Try it": (demo, plan, validate, backtest),
    "Run it beside ChirpStack": (serve, doctor, plugin, import_history, release),
    "Study it": (simulate, paper),
}.items():
    for _command in _commands:
        _name = "import" if _command is import_history else None
        app.command(_name, rich_help_panel=_panel)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"chirptune {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Fleet-wide radio planning for ChirpStack LoRaWAN networks."""
