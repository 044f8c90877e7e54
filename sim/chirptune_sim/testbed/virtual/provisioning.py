"""Makes a fleet known to ChirpStack v4, or its stand-in, through gRPC. Safe to repeat."""

from collections.abc import Callable, Mapping
from typing import Any

import grpc
from chirpstack_api import api, common

from chirptune.errors import InputError
from chirptune.radio.region import Region
from chirptune_sim.testbed.virtual.device import VirtualDevice

_DEADLINE_S = 60
_LIST_LIMIT = 1000


class ServerApi:
    """ChirpStack's services under one key: `call(server.devices.Get, dev_eui=...)`."""

    def __init__(self, channel: grpc.Channel, token: str) -> None:
        self.metadata = (("authorization", f"Bearer {token}"),)
        self.tenants = api.TenantServiceStub(channel)
        self.applications = api.ApplicationServiceStub(channel)
        self.profiles = api.DeviceProfileServiceStub(channel)
        self.gateways = api.GatewayServiceStub(channel)
        self.devices = api.DeviceServiceStub(channel)
        self.internal = api.InternalServiceStub(channel)

    def call(self, method: Callable[..., Any], request: object) -> Any:
        return method(request, metadata=self.metadata, timeout=_DEADLINE_S, wait_for_ready=True)


def common_name(region: Region) -> str:
    return region.name.removesuffix("-1").replace("-", "_")


class Provisioner:
    """Works in a tenant and an application of this name, which takes a global key."""

    def __init__(self, server: ServerApi, name: str) -> None:
        self._server = server
        self.tenant_id = self._find_or_create(
            server.tenants,
            name,
            api.ListTenantsRequest(),
            api.CreateTenantRequest(tenant=api.Tenant(name=name, can_have_gateways=True)),
        )
        application = api.Application(name=name, tenant_id=self.tenant_id)
        self.application_id = self._find_or_create(
            server.applications,
            name,
            api.ListApplicationsRequest(tenant_id=self.tenant_id),
            api.CreateApplicationRequest(application=application),
        )

    def device_profile(self, region: Region, adr_algorithm_id: str, model: str = "") -> str:
        profile = api.DeviceProfile(
            tenant_id=self.tenant_id,
            name=f"{region.name} {adr_algorithm_id} {model}".strip(),
            region=common_name(region),
            mac_version=common.LORAWAN_1_0_3,
            reg_params_revision=common.A,
            adr_algorithm_id=adr_algorithm_id,
            supports_otaa=True,
            flush_queue_on_activate=True,
        )
        return self._find_or_create(
            self._server.profiles,
            profile.name,
            api.ListDeviceProfilesRequest(tenant_id=self.tenant_id),
            api.CreateDeviceProfileRequest(device_profile=profile),
        )

    def add_gateway(self, gateway_id: str) -> None:
        gateway = api.Gateway(gateway_id=gateway_id, name=gateway_id, tenant_id=self.tenant_id)
        # ChirpStack 4.19 refuses a priority of 0. Older releases of chirpstack-api lack the field.
        if hasattr(gateway, "downlink_priority"):
            gateway.downlink_priority = 10
        call, gateways = self._server.call, self._server.gateways
        if self._get(gateways, api.GetGatewayRequest(gateway_id=gateway_id)) is None:
            call(gateways.Create, api.CreateGatewayRequest(gateway=gateway))

    def add_device(
        self, device: VirtualDevice, profile_id: str, name: str, tags: Mapping[str, str]
    ) -> None:
        """An earlier run's device is replaced, with its used DevNonces and its variables."""
        call, devices, dev_eui = self._server.call, self._server.devices, device.dev_eui
        if earlier := self._get(devices, api.GetDeviceRequest(dev_eui=dev_eui)):
            if earlier.device.application_id != self.application_id:
                raise InputError(f"another application already has a device {dev_eui}")
            call(devices.Delete, api.DeleteDeviceRequest(dev_eui=dev_eui))
        record = api.Device(
            dev_eui=dev_eui,
            name=name,
            application_id=self.application_id,
            device_profile_id=profile_id,
            tags=tags,
        )
        call(devices.Create, api.CreateDeviceRequest(device=record))
        # ChirpStack keeps a LoRaWAN 1.0 AppKey under its 1.1 name.
        keys = api.DeviceKeys(dev_eui=dev_eui, nwk_key=device.app_key.hex())
        call(devices.CreateKeys, api.CreateDeviceKeysRequest(device_keys=keys))

    def _get(self, service: Any, request: Any) -> Any:
        try:
            return self._server.call(service.Get, request)
        except grpc.RpcError as error:
            if error.code() is not grpc.StatusCode.NOT_FOUND:
                raise
            return None

    def _find_or_create(self, service: Any, name: str, listing: Any, creation: Any) -> str:
        listing.search, listing.limit = name, _LIST_LIMIT
        found = (row for row in self._server.call(service.List, listing).result if row.name == name)
        return str((next(found, None) or self._server.call(service.Create, creation)).id)
