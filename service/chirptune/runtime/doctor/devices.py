"""Checks that need ChirpStack's devices: the key's rights, missing events, targets, frame logs."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.targets import devices_with_targets
from chirptune.clock import Clock
from chirptune.rollout.route import DeviceOffLimitsError
from chirptune.runtime.doctor.known_fleet import KnownFleet
from chirptune.runtime.doctor.results import CheckResult, Verdict

# An uplink takes a while to be stored, and the two hosts' clocks may differ.
_EVENT_LAG_WALL_S = 600.0
_MOST_NAMED = 5
# Each device costs a call, and a lost database leaves targets on most of them.
_MOST_DEVICES_READ = 2_000
# A log that is set to ChirpStack's default of 10 holds up to about 30, since Redis trims lazily.
_DEEP_FRAME_LOG = 50

_READ_ONLY_KEY = (
    "the API key is read-only, so no plan can be applied: "
    "set CHIRPSTACK_TOKEN to a key that is not read-only"
)
_MISSING_EVENTS_REMEDY = (
    "unless that is meant, let chirptune's user read application/+/device/+/# in the broker's "
    "ACL, and check MQTT_TOPIC"
)


@dataclass(frozen=True, slots=True)
class LatestDevice:
    """The device of an application that ChirpStack saw last."""

    application_id: str
    application_name: str
    dev_eui: str
    last_seen_wall_s: float
    """0 if it has never been seen."""


def latest_devices(client: V4Client, tenant_ids: Sequence[str]) -> list[LatestDevice]:
    """One for each application that has devices, the most recently seen first."""
    found = []
    for application in (each for tenant in tenant_ids for each in client.applications(tenant)):
        with suppress(DeviceOffLimitsError):
            if devices := client.latest_devices(application.id):
                device = max(devices, key=lambda each: each.last_seen_at.seconds)
                seen_s = device.last_seen_at.seconds
                found.append(LatestDevice(application.id, application.name, device.dev_eui, seen_s))
    return sorted(found, key=lambda each: -each.last_seen_wall_s)


def check_write_access(client: V4Client, dev_eui: str) -> Iterator[CheckResult]:
    with suppress(DeviceOffLimitsError):
        if not client.may_write(client.device(dev_eui)):
            yield CheckResult.public("API key", Verdict.FAIL, _READ_ONLY_KEY)


def check_events_arrive(
    latest: Sequence[LatestDevice], fleet: KnownFleet, clock: Clock
) -> Iterator[CheckResult]:
    """A broker grants a wildcard subscription and then silently leaves out what its ACL hides."""
    if fleet.listening_since_s is None or fleet.last_event_s is None:
        return
    lag_s, missing = clock.from_wall(_EVENT_LAG_WALL_S), []
    for device in latest:
        ours_s = fleet.last_uplink_s_by_application.get(device.application_id, 0.0)
        theirs_s = clock.from_wall(device.last_seen_wall_s)
        if max(ours_s, fleet.listening_since_s) + lag_s < theirs_s < fleet.last_event_s + lag_s:
            missing.append(repr(device.application_name))
    if missing:
        fault = "ChirpStack receives uplinks of {} that do not reach chirptune, so plans miss them"
        yield CheckResult(
            "events",
            Verdict.WARN,
            f"{fault.format(_some_of(missing))}: {_MISSING_EVENTS_REMEDY}",
            f"{fault.format('some applications')}: {_MISSING_EVENTS_REMEDY}",
        )


def check_targets(client: V4Client, tenant_ids: Sequence[str], fleet: KnownFleet) -> CheckResult:
    if not fleet.is_readable:
        return CheckResult("targets", Verdict.SKIP, "they need a database that is up to date")
    if not tenant_ids:
        return CheckResult("targets", Verdict.SKIP, "a tenant's key needs its ID in TENANTS")
    found = [each.dev_eui for each in devices_with_targets(client, tenant_ids, _MOST_DEVICES_READ)]
    if unknown := [dev_eui for dev_eui in found if dev_eui not in fleet.steered_dev_euis]:
        return CheckResult(
            "targets",
            Verdict.FAIL,
            f"ChirpStack holds targets that this database does not know, on {_some_of(unknown)}. "
            "Nobody watches these devices: point DATABASE_URL at the service's database or, "
            "if that is lost, run `chirptune release`",
        )
    searched = (
        f"a search of up to {_MOST_DEVICES_READ:,} devices in ChirpStack found {len(found):,}"
    )
    return CheckResult("targets", Verdict.OK, f"{searched}, and none that the database lacks")


def check_frame_log(client: V4Client, device: LatestDevice) -> Iterator[CheckResult]:
    """Only frames that were logged before the check count, since the stream follows new ones."""
    depth = 0
    for item in client.frame_log(device.dev_eui):
        depth += 1
        if depth > _DEEP_FRAME_LOG or item.time.seconds > device.last_seen_wall_s:
            break
    setting = "`per_device_frame_log_max_history` in ChirpStack's [monitoring]"
    if depth > _DEEP_FRAME_LOG:
        yield CheckResult.public(
            "frame log",
            Verdict.WARN,
            f"ChirpStack's frame logs hold over {_DEEP_FRAME_LOG} frames and replay 10 a second, "
            f"which slows rollouts and past 300 frames hides every LinkADRAns: set {setting} to 10",
        )
    elif not depth:
        yield CheckResult(
            "frame log",
            Verdict.WARN,
            f"that of {device.dev_eui} is empty, so changes of power cannot be confirmed: "
            f"check that {setting} is not 0",
        )


def _some_of(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
