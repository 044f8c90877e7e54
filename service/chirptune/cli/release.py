import time
from typing import TYPE_CHECKING

import typer

from chirptune.cli.console import ConfigOption, err, out, readable_errors
from chirptune.errors import InputError

if TYPE_CHECKING:
    from chirptune.wiring import Service

_POLL_S = 0.5
# With no progress for this long, the rest are waiting for uplinks of their own.
_PATIENCE_S = 15.0


def release(config: ConfigOption = None) -> None:
    """Hand every device back to standard ADR. It works with the service running or stopped."""
    from chirptune.settings import load_settings
    from chirptune.store.commands import release_fleet
    from chirptune.wiring import open_service

    with readable_errors():
        settings = load_settings(config)
        if settings.chirpstack_url is None:
            raise InputError("set CHIRPTUNE_CHIRPSTACK_URL and the token, as for the service")
        with open_service(settings.model_copy(update={"rebalance_interval": 0})) as service:
            with service.context.engine.begin() as connection:
                release_fleet(connection, service.context.clock.now_s())
            at_first = _steered(service)
            left = _wait_for_release(service)
            problems = service.control_problems()

    out.print(f"{at_first - left} devices are back under standard ADR.")
    if settings.auto_apply:
        err.print("AUTO_APPLY is on: turn it off, or the next periodic plan steers them again.")
    if left:
        why = "; ".join(problems) or "pinned and silent devices need a downlink first"
        err.print(f"{left} are left: {why}. The service finishes this when it can.", soft_wrap=True)
        raise typer.Exit(1)


def _wait_for_release(service: "Service") -> int:
    left, progress_s = _steered(service), time.monotonic()
    with err.status("") as status:
        while True:
            # This does the work itself unless a running service has the lead.
            service.run_round()
            if (now_left := _steered(service)) != left:
                left, progress_s = now_left, time.monotonic()
            if not left or time.monotonic() - progress_s > _PATIENCE_S:
                service.run_round()
                return left
            status.update(f"{left} devices to go")
            time.sleep(_POLL_S)


def _steered(service: "Service") -> int:
    from chirptune.store.device_rollouts import count_steered

    with service.context.engine.connect() as connection:
        return sum(count_steered(connection).values())
