"""`chirptune simulate`: one batch run of a scenario under a policy."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.progress import Progress
from rich.table import Table

from chirptune.cli.console import err, out, readable_errors
from chirptune.errors import InputError

if TYPE_CHECKING:
    from chirptune_sim.batch.result import Result
    from chirptune_sim.batch.scenario import Scenario

_CAUSES = {
    "collision": "collision",
    "too_weak": "too weak",
    "gateway_sending": "gateway was sending",
    "no_demodulator": "no free demodulator",
    "duty_cycle": "held back by duty cycle",
    "outside": "outside interference",
}
_LONG_GAP_MESSAGES = 10


def simulate(
    scenario: Annotated[
        str,
        typer.Option(
            metavar="NAME_OR_FILE", help="A TOML file, or a built-in one such as city or paper-99m."
        ),
    ],
    policy: Annotated[
        str, typer.Option(help="A planning policy, or chirpstack-adr, or chirptune-solo.")
    ] = "joint",
    devices: Annotated[int | None, typer.Option(help="In place of the scenario's.")] = None,
    days: Annotated[float | None, typer.Option(help="In place of the scenario's.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Picks the fleet and its traffic.")] = 0,
    log: Annotated[
        Path | None,
        typer.Option(help="Also save the fleet's uplinks before any plan, as ChirpStack events."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Simulate a network under one policy, and report delivery and energy."""
    from chirptune_sim.batch import experiment
    from chirptune_sim.batch.log_lines import log_lines
    from chirptune_sim.scenarios import load_scenario

    bar = Progress(console=err, transient=True, disable=not err.is_terminal)
    with readable_errors(), bar:
        task = bar.add_task("Simulating", total=1)
        changes = {"devices": devices, "days": days}
        chosen = load_scenario(scenario).varied(
            **{key: value for key, value in changes.items() if value is not None}
        )
        result = experiment.simulate(
            chosen, policy, seed, progress=lambda done: bar.update(task, completed=done)
        )
        if not result.sent:
            raise InputError(f"no device sent a message in {chosen.days:g} days: raise --days")
        if log:
            bar.reset(task, description="Saving the log", start=False)
            _save(log_lines(experiment.field_trial(chosen, policy, seed).log), log)

    if as_json:
        run = {"scenario": scenario, "policy": policy, "seed": seed}
        print(json.dumps(run | _figures(chosen, result), indent=2))
    else:
        out.print(f"{scenario} under {policy}")
        out.print(_table(chosen, result))


def _save(lines: Iterable[str], path: Path) -> None:
    try:
        with path.open("w", encoding="utf-8") as file:
            file.writelines(lines)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _figures(scenario: "Scenario", result: "Result") -> dict[str, object]:
    return {
        "devices": scenario.devices,
        "days": scenario.days,
        "sent": result.sent,
        "received": result.received,
        "collisions": result.collisions,
        "der": result.der,
        "energy_j": result.energy_j,
        "battery_j": result.battery_j(scenario.radio_chip) if result.listening_s else None,
        "devices_losing_ten_in_a_row": result.devices_losing_in_a_row(_LONG_GAP_MESSAGES),
        "lost": result.lost,
        "fifth_percentile_der": result.fifth_percentile_der,
        "energy_per_delivered_j": result.energy_per_delivered_j if result.received else None,
        "transmissions": result.transmissions,
        "downlinks": result.downlinks,
    }


def _table(scenario: "Scenario", result: "Result") -> Table:
    table = Table("", "", "", box=None, show_header=False)
    table.columns[1].justify = "right"

    def messages(label: str, count: int) -> None:
        table.add_row(label, f"{count:,}", f"{count / result.sent:7.2%}")

    table.add_row("Devices", f"{scenario.devices:,}")
    table.add_row("Days", f"{scenario.days:g}")
    table.add_row("Messages sent", f"{result.sent:,}")
    messages("Received", result.received)
    messages("Lost", result.sent - result.received)
    for cause, label in _CAUSES.items():
        if result.lost[cause]:
            messages(f"  {label}", result.lost[cause])
    table.add_row("5th-percentile device receives", "", f"{result.fifth_percentile_der:7.2%}")
    if (devices := result.devices_losing_in_a_row(_LONG_GAP_MESSAGES)) is not None:
        table.add_row("Devices that lose ten in a row", f"{devices:,}")
    table.add_row("Transmissions", f"{result.transmissions:,}")
    table.add_row("Downlinks", f"{result.downlinks:,}")
    if result.listening_s:
        table.add_row("Whole battery", f"{result.battery_j(scenario.radio_chip):,.1f}", "J")
    table.add_row("Transmit energy", f"{result.energy_j:,.1f}", "J")
    if result.received:
        table.add_row("  for each delivered", f"{result.energy_per_delivered_j * 1000:,.1f}", "mJ")
    region = scenario.radio_region
    for sf, count in sorted(Counter(region.sf(s.dr) for s in result.settings).items()):
        table.add_row(f"Devices on SF{sf}", f"{count:,}")
    return table
