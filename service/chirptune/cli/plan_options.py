"""The arguments that `plan` and `validate` share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from chirptune.errors import InputError
from chirptune.planning.planner import POLICIES, check_policy

Events = Annotated[
    Path, typer.Argument(help="ChirpStack's events as JSON, gzipped or not; - reads stdin.")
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
        help="Spend at most R times the logged transmit energy. Unset: what ADR would spend.",
    ),
]


def check_options(policy: str, energy_budget: float | None) -> None:
    """Before the log is read, which can take a while."""
    check_policy(policy)
    if energy_budget is not None and not 0 < energy_budget < math.inf:
        raise InputError(f"--energy-budget must be a number above 0, not {energy_budget:g}")
