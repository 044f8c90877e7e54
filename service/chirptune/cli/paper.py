"""`chirptune paper`: make the tables and figures of the paper that chirptune grew from."""

from pathlib import Path
from typing import Annotated

import typer
from rich.progress import Progress
from rich.table import Table

from chirptune.cli.console import err, needs_extra, out, readable_errors
from chirptune.errors import InputError


def paper(
    folder: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="For the CSV files and pictures.")
    ],
    seeds: Annotated[int, typer.Option(min=1, max=100, help="Fleets drawn for each point.")] = 5,
    full_year: Annotated[
        bool, typer.Option("--full-year", help="Simulate a year, as the paper did. Takes hours.")
    ] = False,
) -> None:
    """Reproduce the results of Sallum and others (2020) as CSV files and pictures."""
    with readable_errors():
        with needs_extra("figures"):
            from chirptune_sim.paper.report import count_steps, write_report
            from chirptune_sim.paper.sweeps import paper_sweeps

        sweeps = paper_sweeps(full_year)
        with Progress(console=err, transient=True, disable=not err.is_terminal) as bar:
            task = bar.add_task("Starting", total=count_steps(sweeps, seeds))
            try:
                folder.mkdir(parents=True, exist_ok=True)
                claims = write_report(
                    folder,
                    sweeps,
                    seeds,
                    lambda part: bar.update(task, advance=1, description=part),
                )
            except OSError as error:
                raise InputError(f"cannot write to {folder}: {error.strerror}") from None

    table = Table("", "Claim", "Paper", "Ours", "Seeds", box=None, padding=(0, 1, 0, 0))
    for column in table.columns[2:]:
        column.justify = "right"
    for scenario, claim, stated, ours, low, high in claims:
        table.add_row(
            scenario, claim, f"{stated:g}", f"{round(ours, 3):.3g}", f"±{(high - low) / 2:.2g}"
        )
    out.print(table)
    out.print(f"\nThe tables and pictures are in {folder}", soft_wrap=True)
