"""All the checks, side by side, so that the time-outs of what is down do not add up."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from chirptune.clock import Clock
from chirptune.errors import InputError
from chirptune.runtime.doctor.database import check_database
from chirptune.runtime.doctor.events import check_broker, check_events, check_session
from chirptune.runtime.doctor.known_fleet import KnownFleet
from chirptune.runtime.doctor.results import CheckResult, Verdict
from chirptune.runtime.doctor.server import check_server
from chirptune.settings import Settings, load_settings


def check_everything(config_file: Path | None, wait_s: float) -> Iterator[CheckResult]:
    try:
        settings = load_settings(config_file)
    except InputError as error:
        yield CheckResult("settings", Verdict.FAIL, str(error))
        return
    yield _judge_settings(settings)
    with ThreadPoolExecutor() as pool:
        database = pool.submit(check_database, settings)
        broker = pool.submit(check_broker, settings, wait_s)

        def wait_for_fleet() -> KnownFleet:
            fleet, probe = database.result()[1], broker.result()[1]
            if probe and probe.uplink:
                fleet.add(probe.uplink.device, Clock(settings.clock_speed).now_s())
                fleet.latest_dev_euis.insert(0, probe.uplink.device.dev_eui)
            return fleet

        server = pool.submit(lambda: list(check_server(settings, wait_for_fleet, thorough=True)))
        yield database.result()[0]
        yield broker.result()[0]
        if broker.result()[1] is not None:
            yield from check_session(settings)
        yield from check_events(settings, broker.result()[1], database.result()[1])
        yield from server.result()


def _judge_settings(settings: Settings) -> CheckResult:
    if settings.clock_speed != 1:
        message = f"CLOCK_SPEED is {settings.clock_speed:g}: unset it on a real network"
        return CheckResult("settings", Verdict.WARN, message)
    applying = "automatically" if settings.auto_apply else "only on request"
    return CheckResult("settings", Verdict.OK, f"policy {settings.policy}, applied {applying}")
