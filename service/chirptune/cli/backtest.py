"""`chirptune backtest`: check chirptune against ChirpStack's ADR on the operator's own past."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from chirptune.cli.console import err, out, readable_errors
from chirptune.cli.plan_options import (
    EnergyBudget,
    Events,
    PolicyName,
    RadioChipName,
    RegionName,
    check_options,
)
from chirptune.errors import InputError
from chirptune.planning.plan import Plan
from chirptune.planning.planner import DEFAULT_POLICY, make_plan
from chirptune.planning.request import PlanOptions, PlanRequest
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.regions import region_named

if TYPE_CHECKING:
    from chirptune.backtest import Backtest

_DAY_S = 86_400
_CANNOT_SHOW = (
    "Messages that are missing from the log stay lost, though a slower DR, more power or repeats "
    "might have saved them. A replay shows the loss that settings add, not what they spare.",
    "Collisions stay as they were, and every downlink arrives.",
    "Events show no TX power, so each device is taken to have kept one power through a period.",
    "A repeat is given the level of the next logged frame.",
)


def backtest(
    events: Events,
    policy: PolicyName = DEFAULT_POLICY,
    region: RegionName = None,
    energy_budget: EnergyBudget = None,
    radio_chip: RadioChipName = None,
    days: Annotated[float, typer.Option(metavar="D", help="Replay each plan for D days.")] = 7.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Plan on a log's earlier frames, and replay the later ones under the plan and under ADR."""
    from chirptune.backtest import run_backtest
    from chirptune.chirpstack.logs import Reading, read_histories, with_times
    from chirptune.cli.logged_fleet import plan_requests, reading_progress, report_skipped, warn
    from chirptune.settings import load_settings

    warnings: dict[str, None] = {}

    def plan(profiles: Sequence[TrafficProfile]) -> list[tuple[PlanRequest, Plan]]:
        options = PlanOptions(
            energy_budget=energy_budget, radio_chip=radio_chip or settings.radio_chip
        )
        split, requests = plan_requests(profiles, region, options, settings)
        warnings.update(dict.fromkeys(split.warnings))
        return [(request, make_plan(request, policy)) for request in requests]

    with readable_errors():
        check_options(policy, energy_budget)
        if not 0.01 <= days < math.inf:
            raise InputError(f"--days must be at least 0.01, not {days:g}")
        settings, reading = load_settings(), Reading()
        demanded = region_named(region) if region is not None else None
        with reading_progress() as progress:
            histories = read_histories(events, reading, progress, whole=True)
        report_skipped(reading)
        with err.status("Replaying"):
            result = run_backtest(map(with_times, histories), plan, days * _DAY_S, demanded)

    for warning in warnings:
        warn(warning)
    document = {"policy": policy, "days": days} | backtest_json(result)
    if as_json:
        print(json.dumps(document, indent=2, allow_nan=False))
    else:
        _print_backtest(document)


def backtest_json(result: "Backtest") -> dict[str, Any]:
    sent = result.arrived + result.missing
    return {
        "plans": result.plans,
        "devices": len(result.dev_euis),
        "messages": result.arrived,
        "missing": result.missing,
        "adr": asdict(result.adr),
        "chirptune": asdict(result.chirptune),
        "forecast": {
            "error": result.forecast_errors / result.replays,
            "error_of_counters": result.counter_errors / result.replays,
            "planned_loss": result.forecast_lost / sent,
            "replayed_loss_low": result.chirptune.lost / sent,
            "replayed_loss_high": (result.chirptune.lost + result.missing) / sent,
        },
        "cannot_show": list(_CANNOT_SHOW),
    }


def _print_backtest(document: dict[str, Any]) -> None:
    messages, forecast = document["messages"], document["forecast"]
    out.print(
        f"Devices: {document['devices']:,}. Plans: {document['plans']:,}, each replayed for up to "
        f"{document['days']:g} days. The log has {messages:,} of their messages, "
        f"and lacks {document['missing']:,}.\n"
    )
    table = Table("", "Would have been lost", "Longest gap", "Battery, J", "LinkADRReq", box=None)
    for label, key in (("ChirpStack's ADR", "adr"), ("chirptune", "chirptune")):
        outcome = document[key]
        table.add_row(
            label,
            f"{outcome['lost']:,} ({outcome['lost'] / messages:.2%})",
            f"{outcome['longest_gap']:,}",
            f"{outcome['battery_j']:,.1f}",
            f"{outcome['link_adr_reqs']:,}",
        )
    out.print(table)
    out.print(
        f"\nThe forecast of a device's loss at its logged settings was off by "
        f"{forecast['error'] * 100:.2f} percentage points on average. Counting the gaps in the "
        f"earlier frames was off by {forecast['error_of_counters'] * 100:.2f}.\n"
        f"The plans forecast {forecast['planned_loss']:.2%} of loss. The replay lost "
        f"{forecast['replayed_loss_low']:.2%}, or {forecast['replayed_loss_high']:.2%} with the "
        "messages that the log lacks.\n\nWhat a replay cannot show:"
    )
    for limit in document["cannot_show"]:
        out.print(f"- {limit}")
