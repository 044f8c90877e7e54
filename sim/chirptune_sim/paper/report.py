"""Run everything, and write each result as CSV and as a picture."""

import csv
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from chirptune_sim.paper import figures, tables
from chirptune_sim.paper.claims import Claim, claims
from chirptune_sim.paper.sweeps import POLICIES, Run, Sweep, count_runs, curves, run_sweep

# By file name: the metric, its title, its axis, and whether that is logarithmic.
_CHARTS = {
    "der": ("der", "Data extraction rate", "Frames received / sent", False),
    "collisions": ("collisions_per_day", "Collisions", "Frames lost to collisions a day", True),
    "energy": ("energy_j_per_day", "Network energy", "Transmit energy (J a day)", False),
}


def count_steps(sweeps: Sequence[Sweep], seeds: int) -> int:
    return len(POLICIES) + sum(count_runs(sweep, seeds) for sweep in sweeps)


def write_report(
    folder: Path, sweeps: Sequence[Sweep], seeds: int, step_done: Callable[[str], None]
) -> list[Claim]:
    """The tables are of the first sweep's scenario. Each part is written once it is known."""
    scenario = sweeps[0].scenario
    airtimes = tables.airtimes(scenario)
    _write_csv(folder / "airtime", tables.Airtime._fields, airtimes)
    _write_picture(folder / "airtime", figures.airtime_figure(airtimes))

    allocations, capacities = {}, {}
    for policy in POLICIES:
        allocations[policy] = tables.allocation(scenario, policy)
        capacities[policy] = tables.capacity(scenario, policy, seeds)
        step_done("Allocation and capacity")
    pairs = (pair for of_policy in allocations.values() for pair in of_policy)
    _write_csv(folder / "allocation", tables.Allocation._fields, pairs)
    _write_picture(folder / "allocation", figures.allocation_figure(allocations))
    rows = ((policy, *spread) for policy, spread in capacities.items())
    _write_csv(folder / "capacity", ("policy", "devices", "low", "high"), rows)
    _write_picture(folder / "capacity", figures.capacity_figure(capacities))

    runs: list[Run] = []
    for sweep in sweeps:
        for run in run_sweep(sweep, seeds):
            runs.append(run)
            step_done(sweep.title)
        _write_csv(folder / "runs", Run._fields, runs)
        _write_charts(folder, sweep, runs)

    compared = list(claims(runs, capacities))
    _write_csv(folder / "claims", Claim._fields, compared)
    return compared


def _write_charts(folder: Path, sweep: Sweep, runs: Sequence[Run]) -> None:
    for name, (metric, title, y_label, log) in _CHARTS.items():
        stem = folder / f"{name}-{sweep.name}"
        lines = curves(runs, sweep.name, metric)
        rows = (
            (policy, devices, *spread)
            for policy, points in lines.items()
            for devices, spread in points.items()
        )
        _write_csv(stem, ("policy", "devices", metric, "low", "high"), rows)
        figure = figures.sweep_figure(lines, f"{title}, {sweep.title}", y_label, log=log)
        _write_picture(stem, figure)


def _write_csv(stem: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with stem.with_suffix(".csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([round(v, 6) if isinstance(v, float) else v for v in row] for row in rows)


def _write_picture(stem: Path, figure: Figure) -> None:
    figure.savefig(stem.with_suffix(".png"), dpi=150)
