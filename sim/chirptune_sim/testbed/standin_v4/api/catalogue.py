"""The calls on tenants, applications, device profiles and gateways."""

import uuid
from collections.abc import Callable, Mapping
from typing import Any

from chirpstack_api import api

from chirptune_sim.testbed.standin_v4.api.access import Caller, page, refuse_duplicate


def _store(table: dict[str, Any], message: Any) -> dict[str, str]:
    message.id = str(uuid.uuid4())
    table[message.id] = message
    return {"id": message.id}


def create_tenant(caller: Caller, request: Any) -> dict[str, Any]:
    caller.must_be_global()
    return _store(caller.registry.tenants, request.tenant)


def list_tenants(caller: Caller, request: Any) -> dict[str, Any]:
    caller.must_be_global()
    tenants = caller.registry.tenants.values()
    return page(request, (api.TenantListItem(id=each.id, name=each.name) for each in tenants))


def create_application(caller: Caller, request: Any) -> dict[str, Any]:
    caller.tenant(request.application.tenant_id)
    return _store(caller.registry.applications, request.application)


def list_applications(caller: Caller, request: Any) -> dict[str, Any]:
    caller.tenant(request.tenant_id)
    rows = (
        api.ApplicationListItem(id=each.id, name=each.name)
        for each in caller.registry.applications.values()
        if each.tenant_id == request.tenant_id
    )
    return page(request, rows)


def create_profile(caller: Caller, request: Any) -> dict[str, Any]:
    caller.tenant(request.device_profile.tenant_id)
    return _store(caller.registry.profiles, request.device_profile)


def update_profile(caller: Caller, request: Any) -> dict[str, Any]:
    profile = caller.profile(request.device_profile.id)
    request.device_profile.tenant_id = profile.tenant_id
    profile.CopyFrom(request.device_profile)
    return {}


def list_profiles(caller: Caller, request: Any) -> dict[str, Any]:
    caller.tenant(request.tenant_id)
    listed = ("id", "name", "region", "mac_version", "reg_params_revision", "supports_otaa")
    rows = (
        api.DeviceProfileListItem(**{name: getattr(each, name) for name in listed})
        for each in caller.registry.profiles.values()
        if each.tenant_id == request.tenant_id
    )
    return page(request, rows)


def create_gateway(caller: Caller, request: Any) -> dict[str, Any]:
    caller.tenant(request.gateway.tenant_id)
    refuse_duplicate(caller.registry.gateways, request.gateway.gateway_id)
    caller.registry.gateways[request.gateway.gateway_id] = request.gateway
    return {}


# Each gives the fields of its response.
CALLS: Mapping[str, Callable[[Caller, Any], dict[str, Any]]] = {
    "TenantService.Create": create_tenant,
    "TenantService.Get": lambda caller, request: {"tenant": caller.tenant(request.id)},
    "TenantService.List": list_tenants,
    "ApplicationService.Create": create_application,
    "ApplicationService.Get": lambda caller, request: {
        "application": caller.application(request.id)
    },
    "ApplicationService.List": list_applications,
    "DeviceProfileService.Create": create_profile,
    "DeviceProfileService.Get": lambda caller, request: {
        "device_profile": caller.profile(request.id)
    },
    "DeviceProfileService.Update": update_profile,
    "DeviceProfileService.List": list_profiles,
    "GatewayService.Create": create_gateway,
    "GatewayService.Get": lambda caller, request: {"gateway": caller.gateway(request.gateway_id)},
}
