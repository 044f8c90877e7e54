import os
import signal
import sys
from typing import Annotated

import typer

from chirptune.cli.console import err, needs_extra, out, readable_errors
from chirptune.errors import InputError

# How many times faster than life. A real ChirpStack does far more work for each frame.
_STAND_IN_SPEED = 130.0
_REAL_SERVER_SPEED = 20.0

_REAL = "A real ChirpStack v4, with a global API key in CHIRPTUNE_CHIRPSTACK_TOKEN"


def demo(
    policy: Annotated[str, typer.Option(help="The planning policy.")] = "joint",
    devices: Annotated[int, typer.Option(min=1, max=200, help="Virtual devices.")] = 90,
    speed: Annotated[
        float | None,
        typer.Option(min=1, max=1000, help="Time lapse. Default: 130, or 20 on a real server."),
    ] = None,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on until Ctrl-C, for the dashboard.")
    ] = False,
    chirpstack_url: Annotated[
        str | None, typer.Option(help="Its gRPC API.", rich_help_panel=_REAL)
    ] = None,
    mqtt_url: Annotated[str | None, typer.Option(help="Its broker.", rich_help_panel=_REAL)] = None,
    service_url: Annotated[
        str | None,
        typer.Option(
            help="A chirptune that already serves it, with CLOCK_SPEED equal to --speed.",
            rich_help_panel=_REAL,
        ),
    ] = None,
) -> None:
    """Watch a plan improve a crowded network of virtual devices, in about two minutes."""
    with readable_errors():
        with needs_extra("demo"):
            from chirptune_sim.demo.network import Servers, open_network
            from chirptune_sim.demo.service import DemoError
            from chirptune_sim.demo.steps import Demo
        from chirptune.planning.planner import check_policy
        from chirptune_sim.demo.town import build_town

        check_policy(policy)
        servers = None
        if chirpstack_url or mqtt_url or service_url:
            token = os.environ.get("CHIRPTUNE_CHIRPSTACK_TOKEN", "").strip()
            if not (chirpstack_url and mqtt_url and token):
                raise InputError(
                    "give --chirpstack-url, --mqtt-url and CHIRPTUNE_CHIRPSTACK_TOKEN together"
                )
            api_token = os.environ.get("CHIRPTUNE_API_TOKEN")
            servers = Servers(chirpstack_url, mqtt_url, token, service_url, api_token)
        speed = speed or (_REAL_SERVER_SPEED if servers else _STAND_IN_SPEED)

        # So that the child processes are stopped on this signal too.
        signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
        server = "ChirpStack" if servers else "a stand-in for ChirpStack"
        out.print(f"Starting chirptune beside {server}, at {speed:g} times real time.")
        try:
            with open_network(build_town(devices), servers, speed) as network:
                out.print(f"Dashboard: {network.service.url}/\n")
                Demo(network, out, err).run(policy)
                if keep_running:
                    out.print(f"\nStill running, until Ctrl-C. Dashboard: {network.service.url}/")
                while keep_running:
                    network.pause()
        except DemoError as error:
            err.print(f"Error: {error}", style="red", soft_wrap=True)
            raise typer.Exit(1) from None
