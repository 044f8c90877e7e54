"""`chirptune import`: give the service the history that the operator already has."""

from itertools import islice

from chirptune.cli.console import ConfigOption, err, out, readable_errors
from chirptune.cli.plan_options import Events
from chirptune.errors import InputError

_DEVICES_PER_TRANSACTION = 25


def import_history(events: Events, config: ConfigOption = None) -> None:
    """Load saved logs into the service's database. Loading them again changes nothing."""
    from sqlalchemy.exc import SQLAlchemyError

    from chirptune.chirpstack.logs import Reading, read_histories, with_times
    from chirptune.cli.logged_fleet import reading_progress, report_skipped, warn
    from chirptune.clock import Clock
    from chirptune.runtime.learning import import_histories
    from chirptune.settings import load_settings
    from chirptune.store.database import describe_failure
    from chirptune.wiring import open_context

    reading = Reading()
    devices = untimed = added = 0
    with readable_errors():
        settings = load_settings(config)
        with reading_progress() as progress:
            histories = read_histories(events, reading, progress)
        report_skipped(reading)
        clock = Clock(settings.clock_speed)
        with open_context(settings, clock) as (context, _), err.status("Storing") as status:
            while batch := list(islice(histories, _DEVICES_PER_TRANSACTION)):
                timed = [history for history in map(with_times, batch) if history]
                try:
                    added += import_histories(context, timed)
                except SQLAlchemyError as error:
                    problem = describe_failure(context.engine, error)
                    raise InputError(f"{problem}. Import again to go on.") from None
                devices, untimed = devices + len(timed), untimed + len(batch) - len(timed)
                status.update(f"Stored {devices:,} devices")
            database = context.engine.url.render_as_string(hide_password=True).partition("?")[0]
        if not devices:
            raise InputError("no event has a time, which the service needs; `plan` reads them")
    if untimed:
        warn(f"Devices left out, as none of their events has a time: {untimed:,}.")
    out.print(f"Devices: {devices:,}. New events: {added:,}. Database: {database}", soft_wrap=True)
