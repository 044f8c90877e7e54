"""ChirpStack: its API, our key, its version and the plugin."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from urllib.parse import urlsplit

import grpc
from chirpstack_api import api
from google.protobuf.empty_pb2 import Empty

from chirptune.chirpstack.plugin import PLUGIN_IDS, follows_ladders
from chirptune.chirpstack.rpc import DEADLINE_S, explain, open_channel, route_error
from chirptune.chirpstack.v3.check import check_v3
from chirptune.chirpstack.v3.client import V3Client
from chirptune.chirpstack.v4.client import KeyRefusedError, V4Client
from chirptune.chirpstack.v4.device_profiles import PLUGIN_NOT_LOADED
from chirptune.chirpstack.v4.targets import visible_tenant_ids
from chirptune.clock import Clock
from chirptune.errors import InputError
from chirptune.rollout.route import DeviceOffLimitsError, RouteError
from chirptune.runtime.doctor import devices
from chirptune.runtime.doctor.device_profiles import check_device_profiles
from chirptune.runtime.doctor.known_fleet import KnownFleet
from chirptune.runtime.doctor.results import CheckResult, Verdict
from chirptune.settings import Settings
from chirptune.urls import is_loopback


def check_server(
    settings: Settings, wait_for_fleet: Callable[[], KnownFleet], *, thorough: bool
) -> Iterator[CheckResult]:
    """`thorough` adds the checks that cost ChirpStack a call for each device."""
    if settings.chirpstack_url is None:
        message = "CHIRPSTACK_URL is not set, so chirptune learns and plans, and applies nothing"
        verdict = Verdict.FAIL if settings.auto_apply else Verdict.WARN
        yield CheckResult("ChirpStack", verdict, message)
        return
    yield from _check_url(settings.chirpstack_url, settings.chirpstack_version)
    try:
        with closing(open_channel(settings.chirpstack_url, settings.chirpstack_ca_file)) as channel:
            if settings.chirpstack_version == 3:
                yield from _check_v3(channel, settings, wait_for_fleet)
            else:
                yield from _check_v4(channel, settings, wait_for_fleet, thorough)
    except KeyRefusedError as error:
        unset = "CHIRPSTACK_TOKEN is not set: make an API key in ChirpStack, and set it to that"
        message = str(error) if settings.chirpstack_token else unset
        yield CheckResult("API key", Verdict.FAIL, message)
    except (RouteError, DeviceOffLimitsError, InputError) as error:
        message = explain(error, settings.chirpstack_url, settings.chirpstack_ca_file)
        yield CheckResult("ChirpStack", Verdict.FAIL, message)


def _check_url(url: str, version: int) -> Iterator[CheckResult]:
    parts = urlsplit(url)
    if parts.path.strip("/"):
        yield CheckResult.public(
            "ChirpStack",
            Verdict.WARN,
            "the path in CHIRPSTACK_URL is ignored, because gRPC calls go to the host's root: "
            "remove it, and if a proxy needs it, give ChirpStack a host name or port of its own",
        )
    if version == 4 and parts.scheme in ("http", "grpc") and not is_loopback(parts.hostname or ""):
        yield CheckResult.public(
            "ChirpStack",
            Verdict.WARN,
            "CHIRPSTACK_URL is plain http://, so the API key and devices' session keys cross the "
            "network unencrypted: use https://, unless that network is private to this host",
        )


def _check_v3(
    channel: grpc.Channel, settings: Settings, wait_for_fleet: Callable[[], KnownFleet]
) -> Iterator[CheckResult]:
    client = V3Client(channel)
    client.version_and_region()
    for found in check_v3(client, settings, wait_for_fleet().latest_dev_euis):
        yield CheckResult(found.subject, Verdict.OK if found.ok else Verdict.FAIL, found.message)


def _check_v4(
    channel: grpc.Channel,
    settings: Settings,
    wait_for_fleet: Callable[[], KnownFleet],
    thorough: bool,
) -> Iterator[CheckResult]:
    token = settings.chirpstack_token.get_secret_value() if settings.chirpstack_token else ""
    client = V4Client(channel, token)
    algorithms = client.adr_algorithms()
    yield _check_version(channel)
    kind = "global key" if client.tenant_ids() else "tenant's key; other tenants count only as load"
    yield CheckResult("API key", Verdict.OK, f"accepted, as a {kind}")
    yield _check_plugin(algorithms)

    fleet = wait_for_fleet()
    tenant_ids = visible_tenant_ids(client, [*fleet.tenant_ids, *settings.tenants])
    yield from check_device_profiles(client, settings, list(algorithms), tenant_ids, fleet)
    if latest := devices.latest_devices(client, tenant_ids):
        yield from devices.check_write_access(client, latest[0].dev_eui)
        yield from devices.check_events_arrive(latest, fleet, Clock(settings.clock_speed))
        if latest[0].last_seen_wall_s:
            yield from devices.check_frame_log(client, latest[0])
    if thorough:
        yield devices.check_targets(client, tenant_ids, fleet)


def _check_plugin(algorithms: Mapping[str, str]) -> CheckResult:
    loaded = [each for each in PLUGIN_IDS if each in algorithms]
    if not loaded:
        return CheckResult.public("plugin", Verdict.FAIL, PLUGIN_NOT_LOADED)
    if not all(follows_ladders(algorithms[each]) for each in loaded):
        return CheckResult.public(
            "plugin",
            Verdict.WARN,
            "ChirpStack runs the plugin of an older chirptune, whose devices do not follow their "
            "links: replace its file with the output of `chirptune plugin`, and restart ChirpStack",
        )
    return CheckResult("plugin", Verdict.OK, f"ChirpStack has loaded {' and '.join(loaded)}")


def _has_get_version(channel: grpc.Channel) -> bool:
    """GetVersion refuses every API key, but before 4.8 it does not exist at all."""
    try:
        api.InternalServiceStub(channel).GetVersion(Empty(), timeout=DEADLINE_S)
    except grpc.RpcError as error:
        if error.code() not in (grpc.StatusCode.UNIMPLEMENTED, grpc.StatusCode.UNAUTHENTICATED):
            raise route_error(error) from None
        return error.code() is grpc.StatusCode.UNAUTHENTICATED
    return True


def _check_version(channel: grpc.Channel) -> CheckResult:
    if _has_get_version(channel):
        return CheckResult("ChirpStack", Verdict.OK, "it answers, and is version 4.8 or later")
    return CheckResult(
        "ChirpStack",
        Verdict.WARN,
        "it answers, and is older than 4.8: check with `chirpstack --version` that it is 4.6 or "
        "later, since before that the plugin cannot see its targets",
    )
