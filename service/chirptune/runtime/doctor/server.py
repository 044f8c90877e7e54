"""ChirpStack: its API, our key, its version and the plugin."""

from collections.abc import Callable, Iterator
from contextlib import closing
from uuid import UUID

import grpc
from chirpstack_api import api
from google.protobuf.empty_pb2 import Empty

from chirptune.chirpstack.plugin import PLUGIN_ID
from chirptune.chirpstack.rpc import DEADLINE_S, open_channel, route_error
from chirptune.chirpstack.v3.check import check_v3
from chirptune.chirpstack.v3.client import V3Client
from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.device_profiles import PLUGIN_NOT_LOADED
from chirptune.errors import InputError
from chirptune.rollout.route import RouteError
from chirptune.runtime.doctor.device_profiles import check_device_profiles
from chirptune.runtime.doctor.findings import Finding, Verdict
from chirptune.runtime.doctor.heard import Heard
from chirptune.settings import Settings


def check_server(settings: Settings, wait_for_heard: Callable[[], Heard]) -> Iterator[Finding]:
    """It waits for the other checks only once it needs to know the devices."""
    if settings.chirpstack_url is None:
        message = "CHIRPSTACK_URL is not set, so chirptune learns and plans, and applies nothing"
        yield Finding("ChirpStack", Verdict.FAIL if settings.auto_apply else Verdict.WARN, message)
        return
    try:
        with closing(open_channel(settings.chirpstack_url, settings.chirpstack_ca_file)) as channel:
            check = _check_v3 if settings.chirpstack_version == 3 else _check_v4
            yield from check(channel, settings, wait_for_heard)
    except (RouteError, InputError) as error:
        yield Finding("ChirpStack", Verdict.FAIL, str(error))


def _check_v3(
    channel: grpc.Channel, settings: Settings, wait_for_heard: Callable[[], Heard]
) -> Iterator[Finding]:
    client = V3Client(channel)
    client.version_and_region()
    for found in check_v3(client, settings, wait_for_heard().latest_dev_euis):
        yield Finding(found.subject, Verdict.OK if found.ok else Verdict.FAIL, found.message)


def _check_v4(
    channel: grpc.Channel, settings: Settings, wait_for_heard: Callable[[], Heard]
) -> Iterator[Finding]:
    token = settings.chirpstack_token.get_secret_value() if settings.chirpstack_token else ""
    client, recent = V4Client(channel, token), _has_get_version(channel)
    try:
        algorithms = client.adr_algorithm_ids()
    except RouteError as error:
        if "CHIRPSTACK_TOKEN" not in str(error):
            raise
        unset = "CHIRPSTACK_TOKEN is not set: make an API key in ChirpStack, and set it to that"
        yield Finding("API key", Verdict.FAIL, str(error) if token else unset)
        return
    yield _version(recent)
    tenant_ids = client.tenant_ids()
    kind = "a global key" if tenant_ids else "a tenant's key; other tenants count only as load"
    yield Finding("API key", Verdict.OK, f"accepted, as {kind}")
    if PLUGIN_ID in algorithms:
        yield Finding("plugin", Verdict.OK, "ChirpStack has loaded it")
    else:
        yield Finding("plugin", Verdict.FAIL, PLUGIN_NOT_LOADED)
    heard = wait_for_heard()
    tenant_ids = tenant_ids or sorted(filter(_is_uuid, {*heard.tenant_ids, *settings.tenants}))
    yield from check_device_profiles(client, settings, algorithms, tenant_ids, heard)


def _has_get_version(channel: grpc.Channel) -> bool:
    """Only a user may ask for the version, but only 4.8 and later know the question."""
    try:
        api.InternalServiceStub(channel).GetVersion(Empty(), timeout=DEADLINE_S)
    except grpc.RpcError as error:
        if error.code() not in (grpc.StatusCode.UNIMPLEMENTED, grpc.StatusCode.UNAUTHENTICATED):
            raise route_error(error) from None
        return error.code() is grpc.StatusCode.UNAUTHENTICATED
    return True


def _version(recent: bool) -> Finding:
    if recent:
        return Finding("ChirpStack", Verdict.OK, "it answers, and is version 4.8 or later")
    return Finding(
        "ChirpStack",
        Verdict.WARN,
        "it answers, and is older than 4.8: check with `chirpstack --version` that it is 4.6 or "
        "later, since before that the plugin cannot see its targets",
    )


def _is_uuid(text: str) -> bool:
    try:
        return bool(UUID(text))
    except ValueError:
        return False
