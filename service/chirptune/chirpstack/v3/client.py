"""The few calls that chirptune makes on ChirpStack v3's network server."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from chirptune.chirpstack.generated import v3_network_server_pb2 as ns
from chirptune.chirpstack.rpc import DEADLINE_S, route_error
from chirptune.chirpstack.v3.frames import Frame, FrameLog, read_frame
from chirptune.rollout.route import DeviceOffLimitsError, RouteError

SERVICE = "ns.NetworkServerService"

# The log is a stream that never ends. A server that keeps none shows only by its silence.
FRAME_LOG_DEADLINE_S = 2.0

_Response = TypeVar("_Response", bound=Message)


@dataclass(frozen=True, slots=True)
class Activation:
    dev_addr: bytes
    next_f_cnt: int


class V3Client:
    """The network server's API takes no token: whoever reaches its port may use it."""

    def __init__(self, channel: grpc.Channel) -> None:
        self._channel = channel

    def version_and_region(self) -> tuple[str, str]:
        response = self._call("GetVersion", ns.Empty(), ns.GetVersionResponse)
        return response.version, ns.Region.Name(response.region)

    def activation(self, dev_eui: str) -> Activation:
        request = ns.DeviceRequest(dev_eui=bytes.fromhex(dev_eui))
        response = self._call("GetDeviceActivation", request, ns.GetDeviceActivationResponse)
        return Activation(response.device_activation.dev_addr, response.device_activation.f_cnt_up)

    def queue_mac_commands(self, dev_eui: str, cid: int, commands: Iterable[bytes]) -> None:
        """One item, sent once and in one frame. Nothing can take it back."""
        request = ns.CreateMACCommandQueueItemRequest(
            dev_eui=bytes.fromhex(dev_eui), cid=cid, commands=commands
        )
        self._call("CreateMACCommandQueueItem", request, ns.Empty)

    def frame_log(self, dev_eui: str) -> FrameLog | None:
        """The session's last frames, up to its newest uplink. None: the log did not give them."""
        activation = self.activation(dev_eui)
        last_f_cnt = activation.next_f_cnt - 1
        if last_f_cnt < 0:
            return FrameLog()
        stream: Any = self._channel.unary_stream(
            f"/{SERVICE}/StreamFrameLogsForDevice",
            ns.DeviceRequest.SerializeToString,
            ns.StreamFrameLogsForDeviceResponse.FromString,
        )(ns.DeviceRequest(dev_eui=bytes.fromhex(dev_eui)), timeout=FRAME_LOG_DEADLINE_S)
        frames: list[Frame] = []
        try:
            for entry in stream:
                phy_payload = entry.uplink_frame_set.phy_payload or entry.downlink_frame.phy_payload
                frame = read_frame(phy_payload)
                if frame is None or frame.dev_addr != activation.dev_addr:
                    continue
                frames.append(frame)
                if not frame.downlink and frame.short_f_cnt == last_f_cnt & 0xFFFF:
                    return FrameLog(tuple(frames), last_f_cnt)
        except grpc.RpcError as error:
            if error.code() is grpc.StatusCode.UNAVAILABLE:
                raise route_error(error) from None
        finally:
            # An open stream holds one of the server's few Redis connections.
            stream.cancel()
        return None

    def _call(self, method: str, request: Message, response_type: type[_Response]) -> _Response:
        call: Any = self._channel.unary_unary(f"/{SERVICE}/{method}")
        try:
            return response_type.FromString(call(request.SerializeToString(), timeout=DEADLINE_S))
        except grpc.RpcError as error:
            if error.code() is grpc.StatusCode.NOT_FOUND:
                raise DeviceOffLimitsError("it has no session on the network server") from None
            if error.code() is grpc.StatusCode.UNIMPLEMENTED:
                raise RouteError(
                    "this is no ChirpStack v3 network server: CHIRPSTACK_URL must name its own "
                    "API (port 8000), not the application server's"
                ) from None
            raise route_error(error) from None
