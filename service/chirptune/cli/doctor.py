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
    from chirptune.runtime.doctor.findings import Verdict

    with err.status("Checking"):
        findings = list(check_everything(config, wait))
    for finding in findings:
        verdict = (f"{finding.verdict:<6}", _STYLES[finding.verdict])
        message = "".join(each if each.isprintable() else " " for each in finding.message)
        out.print(Text.assemble(verdict, f"{finding.subject:<16}", message), soft_wrap=True)
    if any(finding.verdict is Verdict.FAIL for finding in findings):
        raise typer.Exit(1)
