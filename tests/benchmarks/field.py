"""ADR, chirptune-solo and the planner in the field: `python -m tests.benchmarks.field [FLEET ...]`.

ADR settles each fleet. It is planned once, from its events alone, and then left to the plugin's
rule. Each figure is the mean of three seeds, and brackets hold the worst seed.
"""

import math
import sys
from statistics import fmean

from chirptune.planning.planner import make_plan
from chirptune.planning.solo import DEFAULT_PRICE
from chirptune_sim.batch.field import FieldTrial
from chirptune_sim.scenarios import load_scenario

FLEETS = ("campus", "town", "city", "us-suburb", "village", "us-farms")
SEEDS = (1, 2, 3)
LONG_GAP_MESSAGES = 10
PRICE_STEP = 2.0
MOST_PRICE_STEPS = 6


def solo_loss_at(trial, solo, battery_j):
    """At the two prices whose batteries lie around this one, interpolated in logarithms."""
    step = PRICE_STEP if solo.battery_j() > battery_j else 1 / PRICE_STEP
    for count in range(1, MOST_PRICE_STEPS + 1):
        other = trial.under_solo(DEFAULT_PRICE * step**count)
        if (other.battery_j() > battery_j) != (solo.battery_j() > battery_j):
            span = math.log(other.battery_j() / solo.battery_j())
            return solo.loss * (other.loss / solo.loss) ** (
                math.log(battery_j / solo.battery_j()) / span
            )
        solo = other
    return solo.loss  # No price gives that battery, and this is the nearest.


def measure(scenario, seed):
    trial = FieldTrial(scenario, seed)
    plan = make_plan(trial.request, "joint")
    adr, solo, joint = trial.under_adr(), trial.under_solo(), trial.under_plan(plan)
    deafened = [one.lost["gateway_sending"] / one.sent for one in (adr, joint)]
    return {
        "adr": adr.loss,
        "solo": solo.loss,
        "joint": joint.loss,
        "solo loss": solo.loss / adr.loss,
        "solo battery": solo.battery_j() / adr.battery_j(),
        "loss": joint.loss / adr.loss,
        "battery": joint.battery_j() / adr.battery_j(),
        "over solo": joint.loss / solo_loss_at(trial, solo, joint.battery_j()),
        "downlinks": (deafened[0] - deafened[1]) / (adr.loss - joint.loss),
        "forecast loss": plan.after.loss / joint.loss,
        "forecast battery": plan.after.battery_j_per_day * scenario.days / joint.battery_j(),
        "gaps": [one.devices_losing_in_a_row(LONG_GAP_MESSAGES) for one in (adr, solo, joint)],
        "downlinks a message": [one.downlinks / one.sent for one in (adr, solo, joint)],
    }


def share(key):
    return lambda runs: f"{fmean(run[key] for run in runs):.2%}"


def ratio(key, badness=float):
    def cell(runs):
        values = [run[key] for run in runs]
        return f"{fmean(values):.2f} ({max(values, key=badness):.2f})"

    return cell


def of_all_three(key, combine, form):
    def cell(runs):
        columns = zip(*(run[key] for run in runs), strict=True)
        return ", ".join(format(combine(column), form) for column in columns)

    return cell


def off_one(value):
    return abs(value - 1)


ROWS = {
    "Lost under ADR": share("adr"),
    "Lost under solo": share("solo"),
    "Lost under the plan": share("joint"),
    "Solo over ADR: loss": ratio("solo loss"),
    "Solo over ADR: battery": ratio("solo battery"),
    "Plan over ADR: loss": ratio("loss"),
    "Plan over ADR: battery": ratio("battery"),
    "Plan over solo at equal battery: loss": ratio("over solo"),
    "Share of the plan's gain that is ADR's downlinks": ratio("downlinks"),
    "Forecast over outcome: loss": ratio("forecast loss", off_one),
    "Forecast over outcome: battery": ratio("forecast battery", off_one),
    "Devices that lose ten in a row: ADR, solo, plan": of_all_three("gaps", sum, "d"),
    "Downlinks a message: ADR, solo, plan": of_all_three("downlinks a message", fmean, ".1%"),
}


def main(names):
    runs = [[measure(load_scenario(name), seed) for seed in SEEDS] for name in names]
    print(f"| | {' | '.join(names)} |\n{'|---' * (len(names) + 1)}|")
    for label, cell in ROWS.items():
        print(f"| {label} | {' | '.join(map(cell, runs))} |")


if __name__ == "__main__":
    main(sys.argv[1:] or FLEETS)
