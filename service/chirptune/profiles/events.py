"""What chirptune keeps of ChirpStack's events, whatever their version and encoding."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


class UplinkKind(StrEnum):
    """How an uplink travelled. Only direct LoRa says anything about a LoRa link."""

    LORA = "lora"
    RELAYED = "relayed"
    FSK = "fsk"
    LR_FHSS = "lr-fhss"


class Reception(NamedTuple):
    gateway_id: str
    """A Gateway Mesh relay counts as a gateway of its own, with `relay-` before its ID."""
    rssi_dbm: float
    snr_db: float


@dataclass(frozen=True, slots=True)
class DeviceInfo:
    dev_eui: str
    """16 lower-case hex digits."""
    name: str = ""
    tenant_id: str = ""
    tenant_name: str = ""
    application_id: str = ""
    application_name: str = ""
    device_profile_id: str = ""
    device_profile_name: str = ""
    tags: Mapping[str, str] = field(default_factory=dict)


@dataclass(slots=True)
class Uplink:
    device: DeviceInfo
    time_s: float | None
    """The server's time. None only in logs whose events carry no time."""
    f_cnt: int
    dr: int
    frequency_hz: int
    payload_bytes: int
    receptions: tuple[Reception, ...] = ()
    """One for each gateway."""
    adr: bool = True
    dev_addr: str = ""
    """Empty where the event has none."""
    sf: int | None = None
    """None where the event gives only the DR."""
    bandwidth_hz: int | None = None
    carriage: UplinkKind = UplinkKind.LORA
    region_hint: str = ""
    """The event's region name or region configuration ID."""
    f_port: int = 0
    control_payload: bytes = b""
    """The payload, kept only on the FPort of chirptune's own application downlink."""
    confirmed: bool = False
    region_config_id: str = ""
    clock_offset_s: float = 0.0
    """How far the gateway's clock is ahead of the server's. Log events go by the gateway's."""


@dataclass(slots=True)
class Repeat:
    """An uplink that the server dropped for its counter, and logged with no radio data."""

    device: DeviceInfo
    time_s: float | None
    """By the gateway's clock, on v4."""
    f_cnt: int | None
    """None before ChirpStack 4.16."""
    counter_reset: bool = False
    """The counter went back, so this is a rejected message and not a copy of a delivered one."""
    copy_id: int = 0
    """A hash of the event's deduplication ID, which tells copies apart where their times cannot."""


@dataclass(slots=True)
class Join:
    device: DeviceInfo
    time_s: float | None
    dev_addr: str = ""


Event = Uplink | Repeat | Join
