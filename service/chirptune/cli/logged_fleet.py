"""From a saved log to plan requests: the first steps of `plan` and `validate`."""

from dataclasses import dataclass, replace
from pathlib import Path

from chirptune.chirpstack.logs import Log, read_log
from chirptune.cli.console import err
from chirptune.errors import InputError
from chirptune.planning.networks import split_by_region
from chirptune.planning.request import PlanOptions, PlanRequest
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.regions import region_named
from chirptune.rollout.overrides import effective_fields, override_limits
from chirptune.settings import load_settings


@dataclass(frozen=True, slots=True)
class LoggedFleet:
    log: Log
    requests: list[PlanRequest]
    """One for each region; never empty."""
    unplaced: tuple[DeviceProfile, ...]
    warnings: tuple[str, ...]


def read_fleet(path: Path, region: str | None, options: PlanOptions) -> LoggedFleet:
    """What was skipped or left out is told on stderr. Network settings and tags apply."""
    settings = load_settings()
    demanded = region_named(region) if region is not None else None
    with err.status("Reading the log") as status:
        log = read_log(path, demanded, lambda count: status.update(f"Read {count:,} records"))
    if log.skipped:
        skipped = f"Skipped {log.skipped.total():,} of {log.records:,} records: {log.skips()}."
        err.print(skipped, soft_wrap=True)

    split = split_by_region(
        log.profiles, region or settings.region, settings.channels_hz, settings.dwell_time
    )
    found = [network.region.name for network in split.networks]
    if not found or (demanded and demanded.name not in found):
        raise InputError(" ".join(split.warnings))
    for warning in split.warnings:
        warn(warning)

    options = replace(options, margin_db=settings.margin_db)
    tagged = {p.dev_eui: effective_fields({}, p.device) for p in log.profiles}
    limits = {dev_eui: override_limits(fields) for dev_eui, fields in tagged.items() if fields}
    requests = [PlanRequest(*network, limits, options) for network in split.networks]
    return LoggedFleet(log, requests, split.unplaced, split.warnings)


def warn(message: str) -> None:
    err.print(f"Warning: {message}", style="yellow", soft_wrap=True)
