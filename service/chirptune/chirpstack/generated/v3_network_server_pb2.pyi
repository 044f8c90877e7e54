from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

AS923: Region
AS923_2: Region
AS923_3: Region
AS923_4: Region
AU915: Region
CN470: Region
CN779: Region
DESCRIPTOR: _descriptor.FileDescriptor
EU433: Region
EU868: Region
IN865: Region
ISM2400: Region
KR920: Region
RU864: Region
US915: Region

class CreateMACCommandQueueItemRequest(_message.Message):
    __slots__ = ["cid", "commands", "dev_eui"]
    CID_FIELD_NUMBER: _ClassVar[int]
    COMMANDS_FIELD_NUMBER: _ClassVar[int]
    DEV_EUI_FIELD_NUMBER: _ClassVar[int]
    cid: int
    commands: _containers.RepeatedScalarFieldContainer[bytes]
    dev_eui: bytes
    def __init__(self, dev_eui: _Optional[bytes] = ..., cid: _Optional[int] = ..., commands: _Optional[_Iterable[bytes]] = ...) -> None: ...

class DeviceActivation(_message.Message):
    __slots__ = ["dev_addr", "f_cnt_up"]
    DEV_ADDR_FIELD_NUMBER: _ClassVar[int]
    F_CNT_UP_FIELD_NUMBER: _ClassVar[int]
    dev_addr: bytes
    f_cnt_up: int
    def __init__(self, dev_addr: _Optional[bytes] = ..., f_cnt_up: _Optional[int] = ...) -> None: ...

class DeviceRequest(_message.Message):
    __slots__ = ["dev_eui"]
    DEV_EUI_FIELD_NUMBER: _ClassVar[int]
    dev_eui: bytes
    def __init__(self, dev_eui: _Optional[bytes] = ...) -> None: ...

class Empty(_message.Message):
    __slots__ = []
    def __init__(self) -> None: ...

class FrameLog(_message.Message):
    __slots__ = ["phy_payload"]
    PHY_PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    phy_payload: bytes
    def __init__(self, phy_payload: _Optional[bytes] = ...) -> None: ...

class GetDeviceActivationResponse(_message.Message):
    __slots__ = ["device_activation"]
    DEVICE_ACTIVATION_FIELD_NUMBER: _ClassVar[int]
    device_activation: DeviceActivation
    def __init__(self, device_activation: _Optional[_Union[DeviceActivation, _Mapping]] = ...) -> None: ...

class GetVersionResponse(_message.Message):
    __slots__ = ["region", "version"]
    REGION_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    region: Region
    version: str
    def __init__(self, version: _Optional[str] = ..., region: _Optional[_Union[Region, str]] = ...) -> None: ...

class StreamFrameLogsForDeviceResponse(_message.Message):
    __slots__ = ["downlink_frame", "uplink_frame_set"]
    DOWNLINK_FRAME_FIELD_NUMBER: _ClassVar[int]
    UPLINK_FRAME_SET_FIELD_NUMBER: _ClassVar[int]
    downlink_frame: FrameLog
    uplink_frame_set: FrameLog
    def __init__(self, uplink_frame_set: _Optional[_Union[FrameLog, _Mapping]] = ..., downlink_frame: _Optional[_Union[FrameLog, _Mapping]] = ...) -> None: ...

class Region(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []
