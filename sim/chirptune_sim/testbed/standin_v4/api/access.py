"""Who is calling, and what they may see."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import grpc
from chirpstack_api import api

from chirptune_sim.testbed.standin_v4.registry import DeviceRecord, Registry

T = TypeVar("T")


class ApiError(Exception):
    def __init__(self, code: grpc.StatusCode, details: str) -> None:
        super().__init__(details)
        self.code = code


def _no_access() -> ApiError:
    return ApiError(grpc.StatusCode.UNAUTHENTICATED, "")


def refuse_duplicate(table: Mapping[str, object], key: str) -> None:
    if key in table:
        raise ApiError(grpc.StatusCode.ALREADY_EXISTS, f"Object already exists (id: {key})")


def page(request: Any, rows: Iterable[Any]) -> dict[str, Any]:
    """The fields of a List response. As in ChirpStack, a limit of 0 gives only the count."""
    found = [row for row in rows if request.search.lower() in row.name.lower()]
    found.sort(key=lambda row: row.name)
    return {"total_count": len(found), "result": found[request.offset :][: request.limit]}


@dataclass(frozen=True)
class Caller:
    """A tenant's key cannot tell what is missing from what is another tenant's."""

    registry: Registry
    tenant_id: str | None

    @classmethod
    def of(cls, registry: Registry, context: grpc.ServicerContext) -> "Caller":
        header = dict(context.invocation_metadata()).get("authorization")
        if header is None:
            raise ApiError(grpc.StatusCode.UNAUTHENTICATED, "no authorization provided")
        token = str(header).removeprefix("Bearer ")
        if token == header or token not in registry.key_tenants:
            raise ApiError(grpc.StatusCode.UNAUTHENTICATED, "InvalidToken")
        return cls(registry, registry.key_tenants[token])

    def must_be_global(self) -> None:
        if self.tenant_id is not None:
            raise _no_access()

    def tenant(self, tenant_id: str) -> api.Tenant:
        if self.tenant_id not in (None, tenant_id):
            raise _no_access()
        return self._find(self.registry.tenants, tenant_id)

    def application(self, application_id: str) -> api.Application:
        application = self._find(self.registry.applications, application_id)
        self.tenant(application.tenant_id)
        return application

    def profile(self, profile_id: str) -> api.DeviceProfile:
        profile = self._find(self.registry.profiles, profile_id)
        self.tenant(profile.tenant_id)
        return profile

    def gateway(self, gateway_id: str) -> api.Gateway:
        gateway = self._find(self.registry.gateways, gateway_id)
        self.tenant(gateway.tenant_id)
        return gateway

    def device(self, dev_eui: str) -> DeviceRecord:
        record = self._find(self.registry.devices, dev_eui.lower())
        self.application(record.device.application_id)
        return record

    def _find(self, table: Mapping[str, T], key: str) -> T:
        if key in table:
            return table[key]
        self.must_be_global()
        raise ApiError(grpc.StatusCode.NOT_FOUND, f"Object does not exist (id: {key})")
