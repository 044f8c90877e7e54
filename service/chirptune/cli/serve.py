import logging
import signal
import sys
from typing import Annotated

import typer

from chirptune.cli.console import ConfigOption, readable_errors
from chirptune.errors import InputError
from chirptune.urls import is_loopback


def serve(
    host: Annotated[str, typer.Option(help="Any but loopback needs API_TOKEN.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    config: ConfigOption = None,
) -> None:
    """Run the service: ingest, planning, rollouts, the REST API and the dashboard."""
    import uvicorn

    from chirptune.runtime.doctor.watch import SetupWatch
    from chirptune.settings import load_settings
    from chirptune.web.app import create_app
    from chirptune.wiring import open_service

    with readable_errors():
        settings = load_settings(config)
        if settings.api_token is None and not is_loopback(host):
            raise InputError(f"serving on {host} needs CHIRPTUNE_API_TOKEN; or use 127.0.0.1")
        logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
        logging.getLogger("chirptune").setLevel(settings.log_level.upper())
        # uvicorn raises the signal again once it has stopped, which would skip our own closing.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        watch = SetupWatch(settings)
        with open_service(settings) as service, watch.running():
            app = create_app(
                service.context,
                service.registry,
                service.problems,
                service.running,
                warnings=lambda: [*service.ingest.warnings(), *watch.warnings],
            )
            uvicorn.run(app, host=host, port=port, log_level=settings.log_level, access_log=False)
