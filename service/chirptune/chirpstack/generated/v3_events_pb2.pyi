from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ErrorEvent(_message.Message):
    __slots__ = ["application_id", "application_name", "dev_eui", "device_name", "f_cnt", "published_at", "tags", "type"]
    class Type(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = []
    class TagsEntry(_message.Message):
        __slots__ = ["key", "value"]
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    APPLICATION_ID_FIELD_NUMBER: _ClassVar[int]
    APPLICATION_NAME_FIELD_NUMBER: _ClassVar[int]
    DEVICE_NAME_FIELD_NUMBER: _ClassVar[int]
    DEV_EUI_FIELD_NUMBER: _ClassVar[int]
    F_CNT_FIELD_NUMBER: _ClassVar[int]
    PUBLISHED_AT_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    UNKNOWN: ErrorEvent.Type
    UPLINK_FCNT_RESET: ErrorEvent.Type
    UPLINK_FCNT_RETRANSMISSION: ErrorEvent.Type
    application_id: int
    application_name: str
    dev_eui: bytes
    device_name: str
    f_cnt: int
    published_at: Time
    tags: _containers.ScalarMap[str, str]
    type: ErrorEvent.Type
    def __init__(self, application_id: _Optional[int] = ..., application_name: _Optional[str] = ..., device_name: _Optional[str] = ..., dev_eui: _Optional[bytes] = ..., type: _Optional[_Union[ErrorEvent.Type, str]] = ..., f_cnt: _Optional[int] = ..., tags: _Optional[_Mapping[str, str]] = ..., published_at: _Optional[_Union[Time, _Mapping]] = ...) -> None: ...

class JoinEvent(_message.Message):
    __slots__ = ["application_id", "application_name", "dev_addr", "dev_eui", "device_name", "published_at", "tags"]
    class TagsEntry(_message.Message):
        __slots__ = ["key", "value"]
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    APPLICATION_ID_FIELD_NUMBER: _ClassVar[int]
    APPLICATION_NAME_FIELD_NUMBER: _ClassVar[int]
    DEVICE_NAME_FIELD_NUMBER: _ClassVar[int]
    DEV_ADDR_FIELD_NUMBER: _ClassVar[int]
    DEV_EUI_FIELD_NUMBER: _ClassVar[int]
    PUBLISHED_AT_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    application_id: int
    application_name: str
    dev_addr: bytes
    dev_eui: bytes
    device_name: str
    published_at: Time
    tags: _containers.ScalarMap[str, str]
    def __init__(self, application_id: _Optional[int] = ..., application_name: _Optional[str] = ..., device_name: _Optional[str] = ..., dev_eui: _Optional[bytes] = ..., dev_addr: _Optional[bytes] = ..., tags: _Optional[_Mapping[str, str]] = ..., published_at: _Optional[_Union[Time, _Mapping]] = ...) -> None: ...

class RxInfo(_message.Message):
    __slots__ = ["gateway_id", "lora_snr", "rssi"]
    GATEWAY_ID_FIELD_NUMBER: _ClassVar[int]
    LORA_SNR_FIELD_NUMBER: _ClassVar[int]
    RSSI_FIELD_NUMBER: _ClassVar[int]
    gateway_id: bytes
    lora_snr: float
    rssi: int
    def __init__(self, gateway_id: _Optional[bytes] = ..., rssi: _Optional[int] = ..., lora_snr: _Optional[float] = ...) -> None: ...

class Time(_message.Message):
    __slots__ = ["nanos", "seconds"]
    NANOS_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    nanos: int
    seconds: int
    def __init__(self, seconds: _Optional[int] = ..., nanos: _Optional[int] = ...) -> None: ...

class TxInfo(_message.Message):
    __slots__ = ["frequency", "lora", "modulation"]
    class Modulation(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = []
    class Lora(_message.Message):
        __slots__ = ["bandwidth_khz", "spreading_factor"]
        BANDWIDTH_KHZ_FIELD_NUMBER: _ClassVar[int]
        SPREADING_FACTOR_FIELD_NUMBER: _ClassVar[int]
        bandwidth_khz: int
        spreading_factor: int
        def __init__(self, bandwidth_khz: _Optional[int] = ..., spreading_factor: _Optional[int] = ...) -> None: ...
    FREQUENCY_FIELD_NUMBER: _ClassVar[int]
    FSK: TxInfo.Modulation
    LORA: TxInfo.Modulation
    LORA_FIELD_NUMBER: _ClassVar[int]
    LR_FHSS: TxInfo.Modulation
    MODULATION_FIELD_NUMBER: _ClassVar[int]
    frequency: int
    lora: TxInfo.Lora
    modulation: TxInfo.Modulation
    def __init__(self, frequency: _Optional[int] = ..., modulation: _Optional[_Union[TxInfo.Modulation, str]] = ..., lora: _Optional[_Union[TxInfo.Lora, _Mapping]] = ...) -> None: ...

class UplinkEvent(_message.Message):
    __slots__ = ["adr", "application_id", "application_name", "confirmed_uplink", "data", "dev_addr", "dev_eui", "device_name", "device_profile_id", "device_profile_name", "dr", "f_cnt", "f_port", "published_at", "rx_info", "tags", "tx_info"]
    class TagsEntry(_message.Message):
        __slots__ = ["key", "value"]
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    ADR_FIELD_NUMBER: _ClassVar[int]
    APPLICATION_ID_FIELD_NUMBER: _ClassVar[int]
    APPLICATION_NAME_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_UPLINK_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    DEVICE_NAME_FIELD_NUMBER: _ClassVar[int]
    DEVICE_PROFILE_ID_FIELD_NUMBER: _ClassVar[int]
    DEVICE_PROFILE_NAME_FIELD_NUMBER: _ClassVar[int]
    DEV_ADDR_FIELD_NUMBER: _ClassVar[int]
    DEV_EUI_FIELD_NUMBER: _ClassVar[int]
    DR_FIELD_NUMBER: _ClassVar[int]
    F_CNT_FIELD_NUMBER: _ClassVar[int]
    F_PORT_FIELD_NUMBER: _ClassVar[int]
    PUBLISHED_AT_FIELD_NUMBER: _ClassVar[int]
    RX_INFO_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    TX_INFO_FIELD_NUMBER: _ClassVar[int]
    adr: bool
    application_id: int
    application_name: str
    confirmed_uplink: bool
    data: bytes
    dev_addr: bytes
    dev_eui: bytes
    device_name: str
    device_profile_id: str
    device_profile_name: str
    dr: int
    f_cnt: int
    f_port: int
    published_at: Time
    rx_info: _containers.RepeatedCompositeFieldContainer[RxInfo]
    tags: _containers.ScalarMap[str, str]
    tx_info: TxInfo
    def __init__(self, application_id: _Optional[int] = ..., application_name: _Optional[str] = ..., device_name: _Optional[str] = ..., dev_eui: _Optional[bytes] = ..., rx_info: _Optional[_Iterable[_Union[RxInfo, _Mapping]]] = ..., tx_info: _Optional[_Union[TxInfo, _Mapping]] = ..., adr: bool = ..., dr: _Optional[int] = ..., f_cnt: _Optional[int] = ..., f_port: _Optional[int] = ..., data: _Optional[bytes] = ..., tags: _Optional[_Mapping[str, str]] = ..., confirmed_uplink: bool = ..., dev_addr: _Optional[bytes] = ..., published_at: _Optional[_Union[Time, _Mapping]] = ..., device_profile_id: _Optional[str] = ..., device_profile_name: _Optional[str] = ...) -> None: ...
