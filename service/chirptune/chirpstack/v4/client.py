"""The calls that chirptune makes to ChirpStack v4, with errors that name their cause."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from chirpstack_api import api
from google.protobuf.empty_pb2 import Empty

from chirptune.chirpstack.rpc import DEADLINE_S, route_error
from chirptune.rollout.route import DeviceOffLimitsError, RouteError

_PAGE_SIZE = 250
# ChirpStack replays a frame log oldest first, ten frames each second, with no end mark.
# So a longer lull is the end, and the deadline bounds the depth that can be read.
_FRAME_LOG_LULL_S = 2.5
_FRAME_LOG_DEADLINE_S = 30.0
_BAD_TOKEN = "ChirpStack refused the API key: set CHIRPSTACK_TOKEN to a valid one"


class KeyRefusedError(RouteError):
    """The API key is missing, malformed or deleted."""


class V4Client:
    def __init__(self, channel: grpc.Channel, token: str) -> None:
        self._metadata = (("authorization", f"Bearer {token}"),)
        self._devices = api.DeviceServiceStub(channel)
        self._device_profiles = api.DeviceProfileServiceStub(channel)
        self._applications = api.ApplicationServiceStub(channel)
        self._tenants = api.TenantServiceStub(channel)
        self._internal = api.InternalServiceStub(channel)

    def device(self, dev_eui: str) -> api.Device:
        with self._errors("the device"):
            return self._call(self._devices.Get, api.GetDeviceRequest(dev_eui=dev_eui)).device

    def update_device(self, device: api.Device) -> None:
        """Replaces every field, with no version check: fetch the device just before."""
        with self._errors("the device", writing=True):
            self._call(self._devices.Update, api.UpdateDeviceRequest(device=device))

    def may_write(self, device: api.Device) -> bool:
        """False for a read-only key. `device` must exist, so that nothing changes.

        ChirpStack checks the key's rights before it finds that the device is a duplicate.
        """
        try:
            self._call(self._devices.Create, api.CreateDeviceRequest(device=device))
        except grpc.RpcError as error:
            return error.code() != grpc.StatusCode.UNAUTHENTICATED
        return True

    def next_uplink(self, dev_eui: str) -> tuple[str, int]:
        """The session's DevAddr, empty with no session, and the counter that it expects next.

        The reply also holds the session keys, which are dropped here. No other call has the FCnt.
        """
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
        progress = threading.Event()

        def cancel_at_a_lull() -> None:
            while stream.is_active() and progress.wait(_FRAME_LOG_LULL_S):
                progress.clear()
            stream.cancel()

        threading.Thread(target=cancel_at_a_lull, name="frame log", daemon=True).start()
        try:
            for item in stream:
                progress.set()
                yield item
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNAVAILABLE:
                raise route_error(error) from None
        finally:
            stream.cancel()
            progress.set()

    def device_profile(self, profile_id: str) -> api.DeviceProfile:
        request = api.GetDeviceProfileRequest(id=profile_id)
        with self._errors("the device profile"):
            return self._call(self._device_profiles.Get, request).device_profile

    def device_profile_ids(self, tenant_id: str) -> list[str]:
        with self._errors("the tenant"):
            request = api.ListDeviceProfilesRequest(tenant_id=tenant_id)
            return [profile.id for profile in self._all(self._device_profiles.List, request)]

    def applications(self, tenant_id: str) -> list[api.ApplicationListItem]:
        with self._errors("the tenant"):
            request = api.ListApplicationsRequest(tenant_id=tenant_id)
            return self._all(self._applications.List, request)

    def dev_euis(self, application_id: str) -> list[str]:
        # The default order is by name, and pages of equal names may overlap and leave gaps.
        request = api.ListDevicesRequest(application_id=application_id, order_by="DEV_EUI")
        with self._errors("the application"):
            return [device.dev_eui for device in self._all(self._devices.List, request)]

    def latest_devices(self, application_id: str) -> list[api.DeviceListItem]:
        """Those that were seen last. A server too old to sort them gives the first by name."""
        request = api.ListDevicesRequest(
            application_id=application_id, limit=20, order_by="LAST_SEEN_AT", order_by_desc=True
        )
        with self._errors("the application"):
            return list(self._call(self._devices.List, request).result)

    def tenant_ids(self) -> list[str]:
        """Empty for a tenant's key, which may not list tenants."""
        try:
            with self._errors("the list of tenants"):
                return [each.id for each in self._all(self._tenants.List, api.ListTenantsRequest())]
        except DeviceOffLimitsError:
            return []

    def adr_algorithm_ids(self) -> list[str]:
        return list(self.adr_algorithms())

    def adr_algorithms(self) -> dict[str, str]:
        """Names by ID. Any valid key may ask, which also makes this the test of a key."""
        try:
            algorithms = self._call(self._device_profiles.ListAdrAlgorithms, Empty()).result
        except grpc.RpcError as error:
            # A proxy that asks for a password gives this code too.
            is_proxy = "http2 header" in (error.details() or "")
            if error.code() == grpc.StatusCode.UNAUTHENTICATED and not is_proxy:
                raise KeyRefusedError(_BAD_TOKEN) from None
            raise route_error(error) from None
        return {algorithm.id: algorithm.name for algorithm in algorithms}

    def _call(self, method: Callable[..., Any], request: object) -> Any:
        return method(request, metadata=self._metadata, timeout=DEADLINE_S)

    def _all(self, method: Callable[..., Any], request: Any) -> list[Any]:
        """The items of every page of a List call."""
        items: list[Any] = []
        request.limit = _PAGE_SIZE
        while True:
            request.offset = len(items)
            page = self._call(method, request)
            items += page.result
            if not page.result or len(items) >= page.total_count:
                return items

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
                raise DeviceOffLimitsError(
                    f"the API key may not change {subject}: "
                    "set CHIRPSTACK_TOKEN to a key that is not read-only"
                ) from None
            raise DeviceOffLimitsError(
                f"{subject} was deleted from ChirpStack, or is outside the API key's tenant"
            ) from None
