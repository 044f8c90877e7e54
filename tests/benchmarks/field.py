"""ADR, chirptune-solo and the planner in the field.

    python -m tests.benchmarks.field [--adr-days 7] [FLEET ...]

ADR settles each fleet. It is planned once, from its events alone, and then left to the plugin's
rule. Each figure is the mean of three seeds, and brackets hold the worst seed.
"""

import argparse
import math
from dataclasses import replace
from statistics import fmean

from chirptune.planning.planner import make_plan
from chirptune_sim.batch.field import FieldTrial
from chirptune_sim.scenarios import load_scenario

FLEETS = ("campus", "town", "city", "us-suburb", "village", "us-farms")
SEEDS = (1, 2, 3)
LOG_MESSAGES = 60
SCORED_DAYS = 3
LONG_GAP_MESSAGES = 10


def field_trial(name, seed, adr_days=7, **changes):
    """ADR has run for `adr_days` when the log ends."""
    scenario = load_scenario(name)
    log_days = LOG_MESSAGES * max(kind.period_s for kind in scenario.traffic) / 86_400
    times = {"warm_up_days": adr_days - log_days, "log_messages": LOG_MESSAGES, "days": SCORED_DAYS}
    return FieldTrial(scenario.varied(**times | changes), seed)


def planned(trial, policy="joint", **options):
    request = trial.request
    return make_plan(replace(request, options=replace(request.options, **options)), policy)


def loss_at(trial, default, battery_j):
    """Of a plan with this battery: between the default and a second budget, in logarithms."""
    step = battery_j / default.battery_j()
    budget = max(step, 1.05) if step > 1 else min(step, 0.95)
    other = trial.under_plan(planned(trial, energy_budget=budget, budget_from_adr=True))
    if (other.battery_j() > default.battery_j()) != (step > 1):
        return default.loss
    along = math.log(step) / math.log(other.battery_j() / default.battery_j())
    return default.loss * (other.loss / default.loss) ** along


def measure(trial):
    plan = planned(trial)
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
        "over solo": loss_at(trial, joint, solo.battery_j()) / solo.loss,
        "downlinks": (deafened[0] - deafened[1]) / (adr.loss - joint.loss),
        "forecast loss": plan.after.loss / joint.loss,
        "forecast battery": plan.after.battery_j_per_day * SCORED_DAYS / joint.battery_j(),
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


def table(names, rows, columns):
    print(f"\n| | {' | '.join(names)} |\n{'|---' * (len(names) + 1)}|")
    for label, cell in rows.items():
        print(f"| {label} | {' | '.join(map(cell, columns))} |", flush=True)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("fleets", nargs="*", default=FLEETS)
    parser.add_argument("--adr-days", type=float, default=7)
    asked = parser.parse_args()
    runs = [
        [measure(field_trial(name, seed, asked.adr_days)) for seed in SEEDS]
        for name in asked.fleets
    ]
    table(asked.fleets, ROWS, runs)


if __name__ == "__main__":
    main()
