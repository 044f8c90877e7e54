from typing import Annotated

import typer
from rich.text import Text

from chirptune.cli.console import ConfigOption, err, out

_STYLES = {"ok": "green", "warn": "yellow", "FAIL": "bold red", "skip": "dim"}


def doctor(
    config: ConfigOption = None,
    wait: Annotated[
        int, typer.Option(min=0, max=86_400, help="The most seconds to listen for an uplink.")
    ] = 10,
) -> None:
    """Check the settings, database, broker and ChirpStack, and say how to mend each fault."""
    from chirptune.runtime.doctor.checkup import check_everything
    from chirptune.runtime.doctor.results import Verdict

    with err.status("Checking"):
        results = list(check_everything(config, wait))
    for result in results:
        verdict = (f"{result.verdict:<6}", _STYLES[result.verdict])
        message = "".join(each if each.isprintable() else " " for each in result.message)
        out.print(Text.assemble(verdict, f"{result.subject:<16}", message), soft_wrap=True)
    if any(result.verdict is Verdict.FAIL for result in results):
        raise typer.Exit(1)
