"""From saved logs to plan requests: the first steps of the commands that read logs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from chirptune.chirpstack.logs import Log, Reading, read_log
from chirptune.chirpstack.logs.files import Paths
from chirptune.chirpstack.logs.reader import FORMS_READ, Progress
from chirptune.cli.console import err
from chirptune.errors import InputError
from chirptune.planning.networks import Split, split_by_region
from chirptune.planning.request import PlanOptions, PlanRequest
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.energy import RadioChip
from chirptune.radio.regions import region_named
from chirptune.rollout.overrides import effective_fields, override_limits
from chirptune.settings import Settings, load_settings


@dataclass(frozen=True, slots=True)
class LoggedFleet:
    log: Log
    requests: list[PlanRequest]
    """One for each region; never empty."""
    unplaced: tuple[TrafficProfile, ...]
    warnings: tuple[str, ...]


def read_fleet(
    paths: Paths, region: str | None, options: PlanOptions, radio_chip: RadioChip | None = None
) -> LoggedFleet:
    """What was skipped or left out is told on stderr. Network settings and tags apply."""
    settings = load_settings()
    options = replace(options, radio_chip=radio_chip or settings.radio_chip)
    demanded = region_named(region) if region is not None else None
    with reading_progress() as progress:
        log = read_log(paths, demanded, progress)
    report_skipped(log)
    split, requests = plan_requests(log.profiles, region, options, settings)
    for warning in split.warnings:
        warn(warning)
    return LoggedFleet(log, requests, split.unplaced, split.warnings)


def plan_requests(
    profiles: Sequence[TrafficProfile], region: str | None, options: PlanOptions, settings: Settings
) -> tuple[Split, list[PlanRequest]]:
    """One request for each region. Raises `InputError` if there is none, or none for `region`."""
    split = split_by_region(
        profiles, region or settings.region, settings.channels_hz, settings.dwell_time
    )
    found = [network.region.name for network in split.networks]
    if not found or (region and region_named(region).name not in found):
        raise InputError(" ".join(split.warnings))
    options = replace(options, margin_db=settings.margin_db)
    tagged = {profile.dev_eui: effective_fields({}, profile.device) for profile in profiles}
    limits = {dev_eui: override_limits(fields) for dev_eui, fields in tagged.items() if fields}
    return split, [PlanRequest(*network, limits, options) for network in split.networks]


@contextmanager
def reading_progress() -> Iterator[Progress]:
    with err.status("Reading the log") as status:
        yield lambda count: status.update(f"Read {count:,} records")


def report_skipped(reading: Reading) -> None:
    if reading.unread:
        warn(f"No usable event in {reading.unread_files()}. {FORMS_READ}")
    if reading.skipped:
        counts = f"{reading.skipped.total():,} of {reading.records:,}"
        err.print(f"Skipped {counts} records: {reading.skips()}.", soft_wrap=True)


def warn(message: str) -> None:
    err.print(f"Warning: {message}", style="yellow", soft_wrap=True)
