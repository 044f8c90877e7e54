"""Each device profile of a ChirpStack v4: do its devices get our plugin, or any ADR at all?"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from chirpstack_api import api

from chirptune.chirpstack.plugin import PLUGIN_IDS
from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.device_profiles import obstacle
from chirptune.rollout.route import DeviceOffLimitsError
from chirptune.runtime.doctor.known_fleet import KnownFleet
from chirptune.runtime.doctor.results import CheckResult, Verdict
from chirptune.settings import Settings

# A server that has imported a vendors' catalogue lists thousands that nobody uses.
_MOST_UNUSED_PROFILES = 100
_IMPORT_RESETS_ALGORITHM = (
    "Each `chirpstack import-device-profiles` resets the catalogue's profiles to the default "
    "algorithm, so give devices a profile of the tenant's own"
)


def check_device_profiles(
    client: V4Client,
    settings: Settings,
    algorithms: Sequence[str],
    tenant_ids: Sequence[str],
    fleet: KnownFleet,
) -> Iterator[CheckResult]:
    in_use = fleet.devices_by_profile
    unused = [each for each in _listed(client, tenant_ids) if each not in in_use]
    profiles = []
    for profile_id in (*in_use, *unused[:_MOST_UNUSED_PROFILES]):
        try:
            profiles.append(client.device_profile(profile_id))
        except DeviceOffLimitsError as error:
            advice = "if that is meant, leave its devices out with TENANTS or an override"
            yield _result(Verdict.WARN, f"{profile_id}: {error}; {advice}")
    for profile in sorted(profiles, key=lambda profile: profile.name):
        yield _judge(profile, settings, algorithms, in_use[profile.id])

    if (unchecked := len(unused) - _MOST_UNUSED_PROFILES) > 0:
        yield _result(Verdict.SKIP, f"{unchecked} more, of which no device has been heard")
    elif not profiles:
        advice = "a tenant's key finds them after the first uplink, or with its ID in TENANTS"
        yield _result(
            Verdict.WARN, "there is none yet" if tenant_ids else f"none was found: {advice}"
        )
    elif all(profile.adr_algorithm_id not in PLUGIN_IDS for profile in profiles):
        advice = "choose chirptune as the ADR algorithm of at least one"
        yield _result(Verdict.FAIL, f"none uses the plugin, so nothing can be steered: {advice}")


def _listed(client: V4Client, tenant_ids: Sequence[str]) -> list[str]:
    ids: list[str] = []
    for tenant_id in tenant_ids:
        with suppress(DeviceOffLimitsError):
            ids += client.device_profile_ids(tenant_id)
    return list(dict.fromkeys(ids))


def _judge(
    profile: api.DeviceProfile, settings: Settings, algorithms: Sequence[str], devices: int
) -> CheckResult:
    name, algorithm = profile.name, profile.adr_algorithm_id
    if algorithm not in algorithms:
        fault = (
            "which is not loaded, so its devices get no ADR at all: "
            "load that plugin, or choose another algorithm"
        )
        return CheckResult(
            "device profile",
            Verdict.FAIL,
            f"{name!r} names the ADR algorithm {algorithm!r}, {fault}",
            f"a device profile names an ADR algorithm {fault}",
        )
    why_not = obstacle(profile, settings.include_fuota_devices)
    if why_not is None:
        return _result(Verdict.OK, f"{name!r} uses the plugin")
    if algorithm not in PLUGIN_IDS and devices:
        remedy = f"or exclude its devices with an override. {_IMPORT_RESETS_ALGORITHM}"
        return CheckResult(
            "device profile",
            Verdict.FAIL,
            f"{why_not}, {remedy}",
            f"a device profile in use lacks the ADR algorithm chirptune: choose it, {remedy}",
        )
    return _result(Verdict.WARN, f"its devices cannot be steered: {why_not}")


def _result(verdict: Verdict, message: str) -> CheckResult:
    return CheckResult("device profile", verdict, message)
