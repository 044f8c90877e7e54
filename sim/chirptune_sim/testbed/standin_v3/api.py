"""The network server's gRPC calls that chirptune uses, on loopback."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc

from chirptune.chirpstack.generated import v3_network_server_pb2 as ns
from chirptune.chirpstack.v3.client import SERVICE
from chirptune_sim.testbed.standin_v3.mac_commands import QueueItem
from chirptune_sim.testbed.standin_v3.server import StandInV3
from chirptune_sim.testbed.virtual.frames import f_type_of
from chirptune_sim.testbed.virtual.provisioning import common_name

_WORKERS = 8


class ApiServerV3:
    """Call it only while the fleet stands still: in virtual time nothing runs beside a caller."""

    def __init__(self, standin: StandInV3) -> None:
        self._standin = standin
        unary, stream = grpc.unary_unary_rpc_method_handler, grpc.unary_stream_rpc_method_handler
        for_device, item = ns.DeviceRequest.FromString, ns.CreateMACCommandQueueItemRequest
        handlers: dict[str, grpc.RpcMethodHandler[Any, Any]] = {
            "GetVersion": unary(self._version),
            "GetDeviceActivation": unary(self._activation, for_device),
            "CreateMACCommandQueueItem": unary(self._queue, item.FromString),
            "StreamFrameLogsForDevice": stream(self._frames, for_device),
        }
        service = grpc.method_handlers_generic_handler(SERVICE, handlers)
        self._server = grpc.server(ThreadPoolExecutor(_WORKERS), [service])
        self.url = f"http://127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def stop(self) -> None:
        self._server.stop(grace=None).wait()

    def _version(self, _request: bytes, _context: grpc.ServicerContext) -> bytes:
        region = common_name(self._standin.fleet.region)
        return ns.GetVersionResponse(region=region).SerializeToString()

    def _activation(self, request: ns.DeviceRequest, context: grpc.ServicerContext) -> bytes:
        record = self._standin.devices.get(request.dev_eui.hex())
        if record is None or record.session is None:
            context.abort(grpc.StatusCode.NOT_FOUND, "object does not exist")
        activation = ns.DeviceActivation(
            dev_addr=record.session.keys.dev_addr.to_bytes(4), f_cnt_up=record.session.f_cnt_up
        )
        return ns.GetDeviceActivationResponse(device_activation=activation).SerializeToString()

    def _queue(
        self, request: ns.CreateMACCommandQueueItemRequest, _context: grpc.ServicerContext
    ) -> bytes:
        if record := self._standin.devices.get(request.dev_eui.hex()):
            record.queue.append(QueueItem(request.cid, list(request.commands)))
        return b""

    def _frames(self, request: ns.DeviceRequest, _context: grpc.ServicerContext) -> Iterator[bytes]:
        record = self._standin.devices.get(request.dev_eui.hex())
        for phy in list(record.frames if record else ()):
            entry = ns.StreamFrameLogsForDeviceResponse()
            logged = entry.downlink_frame if f_type_of(phy).is_downlink else entry.uplink_frame_set
            logged.phy_payload = phy
            yield entry.SerializeToString()
