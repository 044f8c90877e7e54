"""`chirptune plugin`: print the ADR plugin."""

import math
import sys
from typing import Annotated

import typer

from chirptune.cli.console import readable_errors
from chirptune.errors import InputError
from chirptune.planning.solo import DEFAULT_MAX_PAYLOAD_BYTES, DEFAULT_PRICE, solo_ladders


def plugin(
    solo: Annotated[
        bool, typer.Option("--solo", help="Print chirptune-solo, which needs no service.")
    ] = False,
    max_payload: Annotated[
        int,
        typer.Option(
            min=0, max=242, metavar="BYTES", help="With --solo: every DR must carry this much."
        ),
    ] = DEFAULT_MAX_PAYLOAD_BYTES,
    energy_price: Annotated[
        float,
        typer.Option(help="With --solo: the messages that a joule is worth. Lower loses less."),
    ] = DEFAULT_PRICE,
) -> None:
    """Print the ADR plugin for ChirpStack v4."""
    from chirptune.chirpstack.plugin import plugin_source

    with readable_errors():
        if not 0 < energy_price < math.inf:
            raise InputError(f"--energy-price must be a number above 0, not {energy_price:g}")
        if not solo and (max_payload, energy_price) != (DEFAULT_MAX_PAYLOAD_BYTES, DEFAULT_PRICE):
            raise InputError("--max-payload and --energy-price go with --solo")
    sys.stdout.write(plugin_source(solo_ladders(max_payload, energy_price) if solo else None))
