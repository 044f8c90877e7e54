"""`chirptune validate`: simulate the fleet in a saved log as it is and as planned."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from chirptune.cli.console import err, out, readable_errors
from chirptune.cli.plan_options import (
    EnergyBudget,
    Events,
    PinChannels,
    PolicyName,
    RadioChipName,
    RegionName,
    check_options,
)
from chirptune.errors import InputError
from chirptune.planning.plan import Plan
from chirptune.planning.planner import DEFAULT_POLICY, make_plan
from chirptune.planning.request import PlanOptions

if TYPE_CHECKING:
    from chirptune_sim.batch.validation import Estimate, Validation

# Simulated and observed loss agree if within this factor, or this share of the messages.
_AGREEING_FACTOR = 2.0
_AGREEING_LOSS = 0.01


def validate(
    events: Events,
    policy: PolicyName = DEFAULT_POLICY,
    region: RegionName = None,
    pin_channels: PinChannels = False,
    energy_budget: EnergyBudget = None,
    radio_chip: RadioChipName = None,
    seed: Annotated[int, typer.Option(min=0, help="Picks the simulated traffic.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Simulate the fleet in a saved log as it is and as planned, on the same traffic."""
    from chirptune.cli.logged_fleet import read_fleet
    from chirptune_sim.batch.validation import validate_plan

    checked = []
    with readable_errors():
        check_options(policy, energy_budget)
        fleet = read_fleet(events, region, PlanOptions(pin_channels, energy_budget), radio_chip)
        for request in fleet.requests:
            with err.status("Planning") as status:
                plan = make_plan(request, policy)
                status.update("Simulating")
                chip = request.options.radio_chip
                validation = validate_plan(request.region, request.profiles, plan, seed, chip=chip)
                checked.append((plan, validation))
        if not any(validation.devices for _, validation in checked):
            raise InputError(
                "nothing to simulate: no gateway in the log reports a device's own LoRa signal"
            )

    if as_json:
        regions = [{"region": p.region, "changed": _changed(p)} | asdict(v) for p, v in checked]
        print(json.dumps({"policy": policy, "seed": seed, "regions": regions}, indent=2))
        return
    for number, (plan, validation) in enumerate(checked):
        out.line(1 if number else 0)
        _print_validation(plan, validation)


def _changed(plan: Plan) -> int:
    return sum(row.changed for row in plan.assignments)


def _print_validation(plan: Plan, validation: "Validation") -> None:
    changed = f"{_changed(plan):,} of {len(plan.assignments):,}"
    out.print(f"{plan.region} under {plan.policy}. Devices changed: {changed}.")
    if validation.devices_left_out:
        out.print(f"Left out, with no LoRa link to simulate: {validation.devices_left_out:,}.")
    if not validation.devices:
        return
    out.print(f"Simulated {validation.messages:,} messages each way; 95% intervals in brackets.\n")
    table = Table("", "Messages lost, %", "Whole battery, J a day", box=None)
    table.add_row("Observed", f"{validation.observed_loss * 100:.2f}")
    for label, outcome, sign in (
        ("Simulated as it is", validation.current, ""),
        ("Simulated as planned", validation.planned, ""),
        ("Change", validation.change, "+"),
    ):
        energy_digits = 0 if validation.current.battery_j_per_day.mean >= 1000 else 2
        table.add_row(
            label,
            _interval(outcome.loss, f"{sign}.2f", scale=100),
            _interval(outcome.battery_j_per_day, f"{sign},.{energy_digits}f"),
        )
    out.print(table)
    out.print(f"\nThe plan is {'better' if validation.better else 'not shown to be better'}.")
    lower, higher = sorted((validation.observed_loss, validation.current.loss.mean))
    if higher > max(lower * _AGREEING_FACTOR, lower + _AGREEING_LOSS):
        out.print(
            "Observed and simulated loss differ widely, so take this with care. Other networks, "
            "the application's downlinks, outages and devices missing from the log are not "
            "simulated."
        )


def _interval(estimate: "Estimate", form: str, scale: float = 1) -> str:
    mean, low, high = (format(value * scale, form) for value in asdict(estimate).values())
    return f"{mean} ({low} to {high})"
