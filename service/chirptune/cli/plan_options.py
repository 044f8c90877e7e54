"""The arguments that `plan` and `validate` share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from chirptune.errors import InputError
from chirptune.planning.planner import POLICIES, check_policy
from chirptune.planning.request import MOST_COMPARED_BUDGETS
from chirptune.radio.energy import RadioChip

Events = Annotated[
    list[Path], typer.Argument(help="Files, folders or zips of ChirpStack's events; - reads stdin.")
]
PolicyName = Annotated[str, typer.Option(help=f"One of {', '.join(POLICIES)}.")]
RegionName = Annotated[
    str | None, typer.Option(help="Such as EU868, where the events do not show it.")
]
PinChannels = Annotated[
    bool, typer.Option("--pin-channels", help="Choose each device's channel too.")
]
EnergyBudget = Annotated[
    float | None,
    typer.Option(
        metavar="R",
        help="Spend at most R times the logged battery use. Unset: what ADR would spend.",
    ),
]
CompareBudgets = Annotated[
    str | None,
    typer.Option(metavar="R,R,...", help="Also forecast the loss at these energy budgets."),
]
RadioChipName = Annotated[
    RadioChip | None,
    typer.Option(help="The devices' radio, for the cost of listening. Unset: the setting."),
]


def parse_budgets(text: str | None) -> tuple[float, ...]:
    try:
        budgets = tuple(float(part) for part in (text or "").split(",") if part.strip())
    except ValueError:
        budgets = (math.nan,)
    if not all(0 < budget < math.inf for budget in budgets):
        raise InputError(f"--compare-budgets takes numbers above 0, such as 1,1.2,1.5: {text!r}")
    if len(budgets) > MOST_COMPARED_BUDGETS:
        raise InputError(f"--compare-budgets takes at most {MOST_COMPARED_BUDGETS} budgets")
    return budgets


def check_options(policy: str, energy_budget: float | None) -> None:
    """Before the log is read, which can take a while."""
    check_policy(policy)
    if energy_budget is not None and not 0 < energy_budget < math.inf:
        raise InputError(f"--energy-budget must be a number above 0, not {energy_budget:g}")
