"""Other policies, budgets and radios: `python -m tests.benchmarks.policies [PART ...]`.

The method is that of `field`, with one seed. Cells are loss and whole battery over ADR's.
"""

import sys
from functools import cache

from matplotlib.figure import Figure

from chirptune.planning.planner import POLICIES
from chirptune.planning.solo import DEFAULT_PRICE
from tests.benchmarks.field import field_trial, planned, table

FLEETS = ("campus", "town", "us-suburb", "village")
SEED = 1
SOLVER_LIMIT_S = 5.0
BUDGETS = (1.1, 1.25, 1.5, 2.0)
PRICES = (DEFAULT_PRICE, 4.0, 2.5, 1.5, 0.8)
PICTURE = "docs/images/loss-against-battery.png"


@cache
def trial_of(name, **changes):
    trial = field_trial(name, SEED, **changes)
    return trial, trial.under_adr()


def over_adr(result, adr):
    return result.loss / adr.loss, result.battery_j() / adr.battery_j()


@cache
def under_plan(name, policy="joint", budget=None, **changes):
    trial, adr = trial_of(name, **changes)
    options = {"energy_budget": budget, "budget_from_adr": True, "time_limit_s": SOLVER_LIMIT_S}
    return over_adr(trial.under_plan(planned(trial, policy, **options)), adr)


def cell(*arguments, **changes):
    return lambda name: "{:.2f}, {:.2f}".format(*under_plan(name, *arguments, **changes))


def policies():
    table(FLEETS, {f"`{policy}`": cell(policy) for policy in POLICIES}, FLEETS)


def budgets():
    table(FLEETS, {f"{times} times ADR's": cell("joint", times) for times in BUDGETS}, FLEETS)
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), ("town", "us-suburb"), strict=True):
        trial, adr = trial_of(name)
        curves = {
            "planner, by budget": [under_plan(name, "joint", times) for times in (None, *BUDGETS)],
            "chirptune-solo, by price": [over_adr(trial.under_solo(p), adr) for p in PRICES],
            "ChirpStack's ADR": [(1, 1)],
        }
        for (label, points), style in zip(curves.items(), ("o-", "s--", "kD"), strict=True):
            axes.plot([b for _, b in points], [100 * adr.loss * x for x, _ in points], style)
            axes.lines[-1].set_label(label)
        axes.set(title=name, xlabel="Whole battery, times ADR's", ylabel="Messages lost, %")
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(PICTURE, dpi=110)


def radios():
    rows = {
        "ADR has run for a month": cell(adr_days=30),
        "Goursaud's interference table": cell(sir_table="goursaud"),
        "3 dB of fading": cell(fading_db=3.0),
        "Links do not drift": cell(drift_db=0.0),
        "Downlinks take no airtime": cell(downlinks=False),
    }
    table(FLEETS, rows, FLEETS)


PARTS = {"policies": policies, "budgets": budgets, "radios": radios}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
