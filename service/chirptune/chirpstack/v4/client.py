"""The calls that chirptune makes to ChirpStack v4, with errors that name their cause."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from chirpstack_api import api
from google.protobuf.empty_pb2 import Empty

from chirptune.chirpstack.rpc import DEADLINE_S, route_error
from chirptune.rollout.route import DeviceOffLimitsError, RouteError

_PAGE_SIZE = 250
# The stream replays up to thirty frames at ten a second, then stays open with no end mark.
_FRAME_LOG_DEADLINE_S = 4.5
_BAD_TOKEN = "ChirpStack refused the API key: set CHIRPSTACK_TOKEN to a valid one"


class V4Client:
    def __init__(self, channel: grpc.Channel, token: str) -> None:
        self._metadata = (("authorization", f"Bearer {token}"),)
        self._devices = api.DeviceServiceStub(channel)
        self._device_profiles = api.DeviceProfileServiceStub(channel)
        self._tenants = api.TenantServiceStub(channel)
        self._internal = api.InternalServiceStub(channel)

    def device(self, dev_eui: str) -> api.Device:
        with self._errors("the device"):
            return self._call(self._devices.Get, api.GetDeviceRequest(dev_eui=dev_eui)).device

    def update_device(self, device: api.Device) -> None:
        """Replaces every field, with no version check: fetch the device just before."""
        with self._errors("the device", writing=True):
            self._call(self._devices.Update, api.UpdateDeviceRequest(device=device))

    def next_uplink(self, dev_eui: str) -> tuple[str, int]:
        """The session's DevAddr, empty with no session, and the counter that it expects next."""
        request = api.GetDeviceActivationRequest(dev_eui=dev_eui)
        with self._errors("the device"):
            activation = self._call(self._devices.GetActivation, request).device_activation
        return activation.dev_addr, activation.f_cnt_up

    def queue(self, dev_eui: str) -> list[api.DeviceQueueItem]:
        request = api.GetDeviceQueueItemsRequest(dev_eui=dev_eui)
        with self._errors("the device"):
            return list(self._call(self._devices.GetQueue, request).result)

    def enqueue(self, item: api.DeviceQueueItem) -> None:
        with self._errors("the device", writing=True):
            self._call(self._devices.Enqueue, api.EnqueueDeviceQueueItemRequest(queue_item=item))

    def frame_log(self, dev_eui: str) -> Iterator[api.LogItem]:
        """The device's last frames, oldest first. The API is internal: any failure ends them."""
        stream = self._internal.StreamDeviceFrames(
            api.StreamDeviceFramesRequest(dev_eui=dev_eui),
            metadata=self._metadata,
            timeout=_FRAME_LOG_DEADLINE_S,
        )
        try:
            yield from stream
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAVAILABLE:
                raise route_error(error) from None
        finally:
            stream.cancel()

    def device_profile(self, profile_id: str) -> api.DeviceProfile:
        request = api.GetDeviceProfileRequest(id=profile_id)
        with self._errors("the device profile"):
            return self._call(self._device_profiles.Get, request).device_profile

    def device_profile_ids(self, tenant_id: str) -> list[str]:
        with self._errors("the tenant"):
            return self._ids(
                self._device_profiles.List, api.ListDeviceProfilesRequest(tenant_id=tenant_id)
            )

    def tenant_ids(self) -> list[str]:
        """Empty for a tenant's key, which may not list tenants."""
        try:
            with self._errors("the list of tenants"):
                return self._ids(self._tenants.List, api.ListTenantsRequest())
        except DeviceOffLimitsError:
            return []

    def adr_algorithm_ids(self) -> list[str]:
        """Any valid key may ask, which also makes this the test of a key."""
        try:
            algorithms = self._call(self._device_profiles.ListAdrAlgorithms, Empty()).result
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAUTHENTICATED:
                raise RouteError(_BAD_TOKEN) from None
            raise route_error(error) from None
        return [algorithm.id for algorithm in algorithms]

    def _call(self, method: Callable[..., Any], request: object) -> Any:
        return method(request, metadata=self._metadata, timeout=DEADLINE_S)

    def _ids(self, method: Callable[..., Any], request: Any) -> list[str]:
        ids: list[str] = []
        request.limit = _PAGE_SIZE
        while True:
            request.offset = len(ids)
            page = self._call(method, request)
            ids += [item.id for item in page.result]
            if not page.result or len(ids) >= page.total_count:
                return ids

    @contextmanager
    def _errors(self, subject: str, *, writing: bool = False) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.NOT_FOUND:
                raise DeviceOffLimitsError(f"{subject} was deleted from ChirpStack") from None
            if error.code() != grpc.StatusCode.UNAUTHENTICATED:
                raise route_error(error) from None
            # A tenant's key gets this code for a missing device too, so test the key by itself.
            self.adr_algorithm_ids()
            if writing:
                raise DeviceOffLimitsError(f"the API key may not change {subject}") from None
            raise DeviceOffLimitsError(
                f"{subject} was deleted from ChirpStack, or is outside the API key's tenant"
            ) from None
