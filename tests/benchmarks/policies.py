"""Every policy against ChirpStack's ADR: `python -m tests.benchmarks.policies [TABLE ...]`.

Each plan is made from a simulated log and scored on other random draws. Cells give messages
lost, transmit energy for each message delivered, and the loss of the 5th-percentile device.
"""

import sys
from dataclasses import replace
from functools import cache
from statistics import fmean

from chirptune.planning.model import predict
from chirptune.planning.planner import POLICIES, make_plan
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.profile import KnownSettings
from chirptune_sim.batch.engine import Simulation
from chirptune_sim.batch.experiment import plan_request, planned_settings, score, score_baseline
from chirptune_sim.batch.log import record_log
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.scenarios import load_scenario

FLEETS = ("campus", "town", "city", "metropolis", "us-suburb", "village", "us-farms")
FEWER_FLEETS = ("campus", "town", "city", "us-suburb")
SEED = 11
LOG_MESSAGES = 60
SOLVER_LIMIT_S = 5.0


@cache
def world(name, **changes):
    scenario = load_scenario(name)
    scenario = scenario.varied(
        **{"log_messages": LOG_MESSAGES, "days": scenario.days / 2} | changes
    )
    return scenario, build_fleet(scenario, SEED)


@cache
def logged(name, **changes):
    return plan_request(*world(name, **changes), SEED)


@cache
def under_adr(name, **changes):
    return score_baseline(*world(name, **changes), SEED)


@cache
def joint_plan(name, **changes):
    return make_plan(logged(name, **changes), "joint")


def planned(request, policy="joint", **options):
    return make_plan(replace(request, options=replace(request.options, **options)), policy)


def scored(plan, name, **changes):
    scenario, fleet = world(name, **changes)
    return score(scenario, fleet, planned_settings(fleet, plan), SEED)


def absolute(result):
    energy_mj, worst = 1000 * result.energy_per_delivered_j, 1 - result.fifth_percentile_der
    return f"{result.loss:.2%}, {energy_mj:.1f} mJ, {worst:.1%}"


def relative(result, baseline):
    return f"{result.loss / baseline.loss:.2f}, {result.energy_j / baseline.energy_j:.2f}"


def table(title, names, rows):
    print(f"\n{title}\n\n| | {' | '.join(names)} |\n{'|---' * (len(names) + 1)}|")
    for label, cell in rows.items():
        print(f"| {label} | {' | '.join(map(cell, names))} |", flush=True)


def all_policies():
    def cell_of(policy):
        return lambda name: absolute(
            scored(planned(logged(name), policy, time_limit_s=SOLVER_LIMIT_S), name)
        )

    joint = cache(lambda name: scored(joint_plan(name), name))
    rows = {
        "`chirpstack-adr`": lambda name: absolute(under_adr(name)),
        "`joint`": lambda name: absolute(joint(name)),
        "`joint` over ADR: loss, energy": lambda name: relative(joint(name), under_adr(name)),
        "`joint`, forecast loss": lambda name: f"{joint_plan(name).after.loss:.2%}",
    }
    rows |= {f"`{policy}`": cell_of(policy) for policy in POLICIES if policy != "joint"}
    table("Loss, energy, 5th-percentile loss", FLEETS, rows)


def budgets():
    def cell_of(times_adr):
        def cell(name):
            request, adr = logged(name), under_adr(name)
            now = [profile.settings for profile in request.profiles]
            logged_j = predict(request.region, request.profiles, now).forecast.energy_j_per_day
            ratio = times_adr * adr.energy_j / world(name)[0].days / logged_j
            return relative(scored(planned(request, energy_budget=ratio), name), adr)

        return cell

    rows = {f"Budget {times} times ADR's": cell_of(times) for times in (1.1, 1.5, 2)}
    table("Loss and energy over ADR's, with more energy", FEWER_FLEETS, rows)


def other_truths():
    def same_plan(**truth):
        return lambda name: relative(
            scored(joint_plan(name), name, **truth), under_adr(name, **truth)
        )

    def own_log(name):
        plan = joint_plan(name, fading_db=4.0)
        return relative(scored(plan, name, fading_db=4.0), under_adr(name, fading_db=4.0))

    rows = {
        "Goursaud's interference table": same_plan(sir_table="goursaud"),
        "Downlinks take no airtime": same_plan(downlinks=False),
        "4 dB fading, logged at 2 dB": same_plan(fading_db=4.0),
        "4 dB fading, logged so": own_log,
    }
    table("Loss and energy over ADR's, where the truth is not the model", FEWER_FLEETS, rows)


@cache
def replanned(name, **changes):
    """Apply the plan, log the fleet anew with its settings now known, and plan again."""
    fleet = world(name)[1]
    settings = planned_settings(fleet, joint_plan(name, **changes))
    log = record_log(Simulation(fleet, settings, SEED + 1), LOG_MESSAGES)
    profiles = [
        learn_profile(events, [KnownSettings(events[0].time_s, settings[device])])
        for device, events in log.by_device()
    ]
    return planned(replace(logged(name), profiles=profiles))


def other_logs():
    def cell_of(plan, **changes):
        return lambda name: relative(scored(plan(name, **changes), name), under_adr(name))

    rows = {
        "30 messages a device": cell_of(joint_plan, log_messages=30),
        "Logged under ADR, power unknown": cell_of(joint_plan, log_under_adr=True),
        "The plan after that one": cell_of(replanned, log_under_adr=True),
        "Devices changed by planning again": lambda name: (
            f"{fmean(row.changed for row in replanned(name).assignments):.1%}"
        ),
    }
    table("Loss and energy over ADR's, from other logs", FEWER_FLEETS, rows)


TABLES = {"policies": all_policies, "budgets": budgets, "truths": other_truths, "logs": other_logs}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or TABLES:
        TABLES[chosen]()
