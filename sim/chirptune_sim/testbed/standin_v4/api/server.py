"""Serves the stand-in's calls over real gRPC, on loopback."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import grpc
from chirpstack_api import api
from google.protobuf import descriptor_pool, message_factory

from chirptune_sim.testbed.standin_v4 import adr
from chirptune_sim.testbed.standin_v4.api import catalogue, devices
from chirptune_sim.testbed.standin_v4.api.access import ApiError, Caller
from chirptune_sim.testbed.standin_v4.server import StandIn

_WORKERS = 32
_CANCELLATION_CHECK_S = 0.05


class ApiServer:
    """Calls that it lacks answer UNIMPLEMENTED.

    With `follow_frames` a frame stream stays open for new frames, as ChirpStack's does. In
    virtual time none can come while the caller waits, so there it ends after the old ones.
    """

    def __init__(self, standin: StandIn, *, follow_frames: bool) -> None:
        self.calls: Counter[str] = Counter()
        """By name, such as `DeviceService.Update`."""
        self._standin, self._registry = standin, standin.registry
        self._follow_frames = follow_frames
        self._port = 0
        self.start()

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self._port}"

    def start(self) -> None:
        """Also after `stop`, and then on the same port."""
        unary = {
            **catalogue.CALLS,
            **devices.CALLS,
            "DeviceProfileService.ListAdrAlgorithms": self._list_adr_algorithms,
        }
        handlers = [self._handler(name, partial(self._answer, name, unary[name])) for name in unary]
        handlers.append(self._handler("InternalService.StreamDeviceFrames", self._stream_frames))
        self._server = grpc.server(ThreadPoolExecutor(_WORKERS), handlers)
        self._port = self._server.add_insecure_port(f"127.0.0.1:{self._port}")
        self._server.start()

    def stop(self) -> None:
        self._server.stop(grace=None).wait()

    def _handler(self, name: str, behaviour: Callable[..., Any]) -> grpc.GenericRpcHandler:
        method = _method(name)
        make = (
            grpc.unary_stream_rpc_method_handler
            if method.server_streaming
            else grpc.unary_unary_rpc_method_handler
        )
        handler = make(
            behaviour,
            message_factory.GetMessageClass(method.input_type).FromString,
            message_factory.GetMessageClass(method.output_type).SerializeToString,
        )
        service = method.containing_service.full_name
        return grpc.method_handlers_generic_handler(service, {method.name: handler})

    @contextmanager
    def _call(self, name: str, context: grpc.ServicerContext) -> Iterator[Caller]:
        try:
            with self._registry.lock:
                self.calls[name] += 1
                yield Caller.of(self._registry, context)
        except ApiError as error:
            context.abort(error.code, str(error))

    def _answer(
        self,
        name: str,
        call: Callable[[Caller, Any], dict[str, Any]],
        request: Any,
        context: grpc.ServicerContext,
    ) -> Any:
        response = message_factory.GetMessageClass(_method(name).output_type)
        with self._call(name, context) as caller:
            return response(**call(caller, request))

    def _list_adr_algorithms(self, _caller: Caller, _request: Any) -> dict[str, Any]:
        names = {plugin.id: plugin.name for plugin in self._standin.plugins.values()}
        names[adr.DEFAULT_ID] = adr.DEFAULT_NAME
        rows = [api.AdrAlgorithmListItem(id=key, name=name) for key, name in names.items()]
        return {"total_count": len(rows), "result": sorted(rows, key=lambda row: row.name)}

    def _stream_frames(self, request: Any, context: grpc.ServicerContext) -> Iterator[api.LogItem]:
        with self._call("InternalService.StreamDeviceFrames", context) as caller:
            record = caller.device(request.dev_eui)
        serial = 0
        while context.is_active():
            with self._registry.lock:
                frames = [frame for frame in record.frames if frame.serial > serial]
                if not frames and not self._follow_frames:
                    return
                if not frames:
                    self._registry.lock.wait(_CANCELLATION_CHECK_S)
            for frame in frames:
                serial = frame.serial
                yield frame.to_item(record.device.dev_eui)


def _method(name: str) -> Any:
    return descriptor_pool.Default().FindMethodByName(f"api.{name}")
