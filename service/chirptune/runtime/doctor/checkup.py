"""All the checks, side by side, so that the time-outs of what is down do not add up."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from chirptune.errors import InputError
from chirptune.runtime.doctor.database import check_database
from chirptune.runtime.doctor.events import check_broker, check_events
from chirptune.runtime.doctor.findings import Finding, Verdict
from chirptune.runtime.doctor.heard import Heard
from chirptune.runtime.doctor.server import check_server
from chirptune.settings import Settings, load_settings


def check_everything(config_file: Path | None, wait_s: float) -> Iterator[Finding]:
    try:
        settings = load_settings(config_file)
    except InputError as error:
        yield Finding("settings", Verdict.FAIL, str(error))
        return
    yield _judge_settings(settings)
    with ThreadPoolExecutor() as pool:
        database = pool.submit(check_database, settings)
        broker = pool.submit(check_broker, settings, wait_s)

        def wait_for_heard() -> Heard:
            heard, probe = database.result()[1], broker.result()[1]
            if probe and probe.uplink:
                heard.add([probe.uplink.device])
                heard.latest_dev_euis.insert(0, probe.uplink.device.dev_eui)
            return heard

        server = pool.submit(lambda: list(check_server(settings, wait_for_heard)))
        yield database.result()[0]
        yield broker.result()[0]
        yield from check_events(settings, broker.result()[1], database.result()[1])
        yield from server.result()


def _judge_settings(settings: Settings) -> Finding:
    if settings.clock_speed != 1:
        message = f"CLOCK_SPEED is {settings.clock_speed:g}: unset it on a real network"
        return Finding("settings", Verdict.WARN, message)
    applying = "automatically" if settings.auto_apply else "only on request"
    return Finding("settings", Verdict.OK, f"policy {settings.policy}, applied {applying}")
