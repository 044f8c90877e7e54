"""Each figure that the paper states in words, beside the same figure from our runs."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from chirptune_sim.paper.sweeps import METRICS, WITH_ADR, Run, Spread

_DER_GAIN_PERCENT = {
    "99m": {"min-airtime": 7.14, "equal-distribution": 5.19, "tiurlikova": 3.03, "random": 2.82},
    "350m": {
        "min-airtime": 6.63,
        "equal-distribution": 5.04,
        "tiurlikova": 2.95,
        "random": 1.95,
        "approx": 0.1,
    },
}
_LOWEST_DER = {"99m": 0.98, "350m": 0.83}
_COLLISIONS_TIMES_MILP = {
    "99m": {"min-airtime": 13.3, "equal-distribution": 12.7, "tiurlikova": 7.8, "random": 7.4},
    "350m": {"min-airtime": 15.4, "equal-distribution": 11.7, "tiurlikova": 8.3, "random": 2.5},
}
_ENERGY_RATIOS = {
    "99m": {
        ("equal-distribution", "milp"): 3.0,
        ("random", "milp"): 2.84,
        ("equal-distribution", "random"): 1.055,
        ("approx", "milp"): 1.027,
        ("milp", "min-airtime"): 2.9,
    },
    "350m": {
        ("equal-distribution", "min-airtime"): 8.65,
        ("equal-distribution", "tiurlikova"): 3.7,
        ("equal-distribution", "milp"): 3.0,
        ("equal-distribution", "random"): 1.076,
        ("approx", "min-airtime"): 2.96,
        ("milp", "min-airtime"): 2.88,
        ("tiurlikova", "min-airtime"): 2.81,
    },
}
_ADR_CHANGE_PERCENT = {
    ("der", "random"): 1.43,
    ("der", "approx"): 0.23,
    ("collisions_per_day", "random"): -2.79,
    ("collisions_per_day", "approx"): -1.89,
    ("energy_j_per_day", "random"): -1.25,
    ("energy_j_per_day", "approx"): 0.0,
}
_NAMES = {"der": "DER", "collisions_per_day": "collisions", "energy_j_per_day": "energy"}
_CAPACITY = {
    "min-airtime": 176,
    "random": 353,
    "equal-distribution": 72,
    "tiurlikova": 66,
    "approx": 353,
    "milp": 353,
}


class Claim(NamedTuple):
    scenario: str
    claim: str
    paper: float
    ours: float
    ours_low: float
    ours_high: float


def claims(runs: Sequence[Run], capacities: Mapping[str, Spread]) -> Iterator[Claim]:
    for sweep, gains in _DER_GAIN_PERCENT.items():
        own = [run for run in runs if run.sweep == sweep]
        for other, paper in gains.items():
            gain = _percent(_ratio(own, "der", "milp", other))
            yield Claim(sweep, f"DER, milp over {other} (%)", paper, *gain)
        fullest = Spread.of([ders[-1] for ders in _by_seed(own, "der", "milp")])
        yield Claim(sweep, "DER of milp, most devices", _LOWEST_DER[sweep], *fullest)
        for other, paper in _COLLISIONS_TIMES_MILP[sweep].items():
            ratio = _ratio(own, "collisions_per_day", other, "milp")
            yield Claim(sweep, f"collisions, {other} / milp", paper, *ratio)
        for (one, other), paper in _ENERGY_RATIOS[sweep].items():
            ratio = _ratio(own, "energy_j_per_day", one, other)
            yield Claim(sweep, f"energy, {one} / {other}", paper, *ratio)

    own = [run for run in runs if run.sweep == "adr"]
    for (metric, policy), paper in _ADR_CHANGE_PERCENT.items():
        change = _percent(_ratio(own, metric, policy + WITH_ADR, policy))
        yield Claim("adr", f"{_NAMES[metric]} of {policy}, with ADR (%)", paper, *change)
    for policy, paper in _CAPACITY.items():
        yield Claim("capacity", f"devices under {policy}", paper, *capacities[policy])


def _by_seed(runs: Sequence[Run], metric: str, policy: str) -> list[list[float]]:
    return [
        [METRICS[metric](run) for run in runs if (run.policy, run.seed) == (policy, seed)]
        for seed in sorted({run.seed for run in runs})
    ]


def _ratio(runs: Sequence[Run], metric: str, policy: str, other: str) -> Spread:
    """Of the means over the sweep, which is how we read the paper's "on average"."""
    pairs = zip(_by_seed(runs, metric, policy), _by_seed(runs, metric, other), strict=True)
    return Spread.of([fmean(above) / fmean(below) for above, below in pairs])


def _percent(ratio: Spread) -> Spread:
    return Spread(*(100 * (value - 1) for value in ratio))
