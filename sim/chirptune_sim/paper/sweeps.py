"""The paper's experiments: each policy at each number of devices, over several seeds."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from statistics import fmean
from typing import NamedTuple

from chirptune_sim.batch.engine import Adr
from chirptune_sim.batch.experiment import plan_fleet, planned_settings, score
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.batch.scenario import Scenario
from chirptune_sim.scenarios import load_scenario

POLICIES = ("min-airtime", "random", "equal-distribution", "tiurlikova", "approx", "milp")
YEAR_DAYS = 365
WITH_ADR = " + ADR"

_ADR_PERIOD_S = 60


@dataclass(frozen=True, slots=True)
class Sweep:
    name: str
    title: str
    scenario: Scenario
    policies: Sequence[str]
    device_counts: Sequence[int]
    adrs: Sequence[Adr] = (Adr.NONE,)


class Run(NamedTuple):
    sweep: str
    policy: str
    devices: int
    seed: int
    days: float
    sent: int
    received: int
    collisions: int
    energy_j: float


# Counts are by the day, so that runs of any length compare.
METRICS: dict[str, Callable[[Run], float]] = {
    "der": lambda run: run.received / run.sent,
    "collisions_per_day": lambda run: run.collisions / run.days,
    "energy_j_per_day": lambda run: run.energy_j / run.days,
}


class Spread(NamedTuple):
    """Over the seeds."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Spread":
        return cls(fmean(values), min(values), max(values))


Curves = dict[str, dict[int, Spread]]
"""By policy, then by number of devices."""


def paper_sweeps(full_year: bool) -> list[Sweep]:
    near, far = (
        load_scenario(name).varied(days=YEAR_DAYS if full_year else 10)
        for name in ("paper-99m", "paper-350m")
    )
    busy = near.varied(
        days=YEAR_DAYS if full_year else 1,
        traffic=[near.traffic[0].model_dump() | {"period_s": _ADR_PERIOD_S}],
    )
    counts = range(100, 1501, 100)
    return [
        Sweep("99m", "99 m", near, POLICIES, counts),
        Sweep("350m", "350 m", far, POLICIES, counts),
        Sweep(
            "adr",
            "99 m, a message a minute",
            busy,
            ("random", "approx"),
            counts[::2],
            (Adr.NONE, Adr.PAPER),
        ),
    ]


def count_runs(sweep: Sweep, seeds: int) -> int:
    return len(sweep.policies) * len(sweep.device_counts) * len(sweep.adrs) * seeds


def run_sweep(sweep: Sweep, seeds: int) -> Iterator[Run]:
    """With one seed, every policy meets the same devices."""
    for seed, devices in product(range(seeds), sweep.device_counts):
        scenario = sweep.scenario.varied(devices=devices)
        fleet = build_fleet(scenario, seed)
        for policy in sweep.policies:
            settings = planned_settings(fleet, plan_fleet(scenario, fleet, policy, seed))
            for adr in sweep.adrs:
                result = score(scenario, fleet, settings, seed, adr)
                label = policy if adr == Adr.NONE else policy + WITH_ADR
                counts = (result.sent, result.received, result.collisions, result.energy_j)
                yield Run(sweep.name, label, devices, seed, scenario.days, *counts)


def curves(runs: Sequence[Run], sweep: str, metric: str) -> Curves:
    values: defaultdict[str, defaultdict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        if run.sweep == sweep:
            values[run.policy][run.devices].append(METRICS[metric](run))
    return {
        policy: {devices: Spread.of(seeds) for devices, seeds in by_devices.items()}
        for policy, by_devices in values.items()
    }
