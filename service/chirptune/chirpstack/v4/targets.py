"""Finding chirptune's targets in ChirpStack itself, for when the database cannot tell."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from uuid import UUID

from chirpstack_api import api

from chirptune.chirpstack.plugin import TARGET_VARIABLE
from chirptune.chirpstack.v4.client import V4Client
from chirptune.rollout.route import DeviceOffLimitsError

_CALLS_AT_ONCE = 8
_DEVICES_PER_BATCH = 250


def visible_tenant_ids(client: V4Client, hints: Iterable[str]) -> list[str]:
    """All tenants for a global key. A tenant's key cannot list any, so `hints` must hold its ID."""
    if tenant_ids := client.tenant_ids():
        return tenant_ids
    for hint in sorted(set(hints)):
        with suppress(ValueError, DeviceOffLimitsError):
            client.applications(str(UUID(hint)))
            return [str(UUID(hint))]
    return []


def all_dev_euis(client: V4Client, tenant_ids: Iterable[str]) -> Iterator[str]:
    for tenant_id in tenant_ids:
        for application in client.applications(tenant_id):
            # The application may have been deleted since it was listed.
            with suppress(DeviceOffLimitsError):
                yield from client.dev_euis(application.id)


def devices_with_targets(
    client: V4Client, tenant_ids: Iterable[str], most_read: int | None = None
) -> Iterator[api.Device]:
    """ChirpStack's lists show no variables, so this costs one call for each device."""

    def read(dev_eui: str) -> api.Device | None:
        with suppress(DeviceOffLimitsError):
            return client.device(dev_eui)
        return None

    dev_euis = islice(all_dev_euis(client, tenant_ids), most_read)
    with ThreadPoolExecutor(_CALLS_AT_ONCE, "targets") as pool:
        while batch := list(islice(dev_euis, _DEVICES_PER_BATCH)):
            for device in pool.map(read, batch):
                if device is not None and TARGET_VARIABLE in device.variables:
                    yield device
