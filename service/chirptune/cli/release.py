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
            out.print(f"{at_first - left} devices are back under standard ADR.")
            problems = service.control_problems()
            if not problems:
                _remove_stray_targets(service)
    if left or problems:
        why = "; ".join(problems) or "pinned devices need a downlink first"
        rest = f"{left} are left" if left else "ChirpStack was not searched for other targets"
        err.print(f"{rest}: {why}. Run this again later.", soft_wrap=True, markup=False)
        raise typer.Exit(1)


def _remove_stray_targets(service: "Service") -> None:
    from chirptune.rollout.route import DeviceOffLimitsError, RouteError
    from chirptune.runtime.stray_targets import remove_stray_targets

    if service.routes is None or service.routes.v4_client is None:
        return
    try:
        with err.status("Searching ChirpStack for other targets"):
            strays = remove_stray_targets(service.context, service.routes.v4_client)
    except (RouteError, DeviceOffLimitsError) as error:
        raise InputError(str(error)) from None
    if strays:
        out.print(
            f"{strays} more had targets that this database does not know, and are back too. "
            "A service that runs on another database would restore them.",
            soft_wrap=True,
        )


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
