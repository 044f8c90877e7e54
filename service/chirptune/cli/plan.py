"""`chirptune plan`: plan the fleet in a saved log."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chirptune.chirpstack.plugin import variables_for
from chirptune.cli.console import err, out, readable_errors
from chirptune.cli.plan_options import (
    CompareBudgets,
    EnergyBudget,
    Events,
    PinChannels,
    PolicyName,
    RadioChipName,
    RegionName,
    check_options,
    parse_budgets,
)
from chirptune.findings import Finding, diagnose, finding_json
from chirptune.planning.isolation import REGION_FAILED, RegionFailure, plan_each_region
from chirptune.planning.plan import Plan
from chirptune.planning.planner import DEFAULT_POLICY, make_plan
from chirptune.planning.request import PlanOptions, PlanRequest
from chirptune.planning.rows import assignment_json, plan_json, unheard_json, unplaced_assignment

if TYPE_CHECKING:
    from chirptune.cli.logged_fleet import LoggedFleet


def plan(
    events: Events,
    policy: PolicyName = DEFAULT_POLICY,
    region: RegionName = None,
    pin_channels: PinChannels = False,
    energy_budget: EnergyBudget = None,
    compare_budgets: CompareBudgets = None,
    radio_chip: RadioChipName = None,
    max_changes: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Change at most N devices in a region.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Plan radio settings for the devices in a saved log. Nothing is sent anywhere."""
    from chirptune.cli.findings_summary import print_findings
    from chirptune.cli.logged_fleet import read_fleet, warn
    from chirptune.cli.plan_summary import print_plan

    with readable_errors():
        check_options(policy, energy_budget)
        budgets = parse_budgets(compare_budgets)
        options = PlanOptions(pin_channels, energy_budget, max_changes, compare_budgets=budgets)
        fleet = read_fleet(events, region, options, radio_chip)
        with err.status("Planning"):
            planned, failures = plan_each_region(
                fleet.requests, lambda request: (request, make_plan(request, policy))
            )
            networks = [(request.region, request.profiles) for request, _ in planned]
            findings = diagnose(networks, unheard=fleet.log.unheard_events)

    plans = [one for _, one in planned]
    if as_json:
        print(json.dumps(_document(fleet, planned, failures, findings), indent=2, allow_nan=False))
    else:
        for number, (request, one) in enumerate(planned):
            out.line(1 if number else 0)
            print_plan(request, one)
        if fleet.log.unheard:
            out.print(
                f"\nDevices with no uplink in the log, not planned: {len(fleet.log.unheard):,}"
            )
        print_findings(findings)
    for warning in _warnings(plans, failures):
        warn(warning)


def _warnings(plans: Sequence[Plan], failures: Sequence[RegionFailure]) -> list[str]:
    return [*(w for one in plans for w in one.warnings), *(f.warning for f in failures)]


def _document(
    fleet: "LoggedFleet",
    planned: Sequence[tuple[PlanRequest, Plan]],
    failures: Sequence[RegionFailure],
    findings: Sequence[Finding],
) -> dict[str, Any]:
    plans = [one for _, one in planned]
    now_s = max(profile.last_seen_s for profile in fleet.log.profiles)
    rows: list[dict[str, Any]] = [
        assignment_json(row)
        | {"region": one.region, "variables": variables_for(profile, row, now_s)}
        for request, one in planned
        for profile, row in zip(request.profiles, one.assignments, strict=True)
    ]
    left_out = [assignment_json(unplaced_assignment(profile)) for profile in fleet.unplaced]
    left_out += [
        assignment_json(unplaced_assignment(profile, REGION_FAILED))
        for failure in failures
        for profile in failure.request.profiles
    ]
    left_out += [unheard_json(device.dev_eui) for device in fleet.log.unheard]
    rows += [row | {"region": None, "variables": {}} for row in left_out]
    devices = [*(profile.device for profile in fleet.log.profiles), *fleet.log.unheard]
    names = {device.dev_eui: device.name for device in devices}
    rows = [row | {"name": names[row["dev_eui"]]} for row in rows]
    return {
        "policy": plans[0].policy,
        "records": fleet.log.records,
        "skipped": dict(sorted(fleet.log.skipped.items())),
        "warnings": [*fleet.warnings, *_warnings(plans, failures)],
        "findings": [finding_json(finding) for finding in findings],
        "regions": [plan_json(one) for one in plans],
        "assignments": sorted(rows, key=lambda row: row["dev_eui"]),
    }
