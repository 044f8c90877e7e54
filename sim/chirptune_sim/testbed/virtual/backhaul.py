"""What passes between gateways and a network server, whatever its version."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from chirptune.profiles.events import Reception


@dataclass(frozen=True, slots=True)
class HeardFrame:
    """One transmission, with the report of each gateway that received it."""

    dev_eui: str
    """The truth, for the runner. A server has to work it out from `phy`."""
    phy: bytes
    time_s: float
    frequency_hz: int
    dr: int
    sf: int
    receptions: tuple[Reception, ...]
    context: bytes
    """A downlink quotes this, to name the uplink that it answers."""
    repeat: bool
    """An earlier copy of the message was heard too."""


class ReceiveWindow(NamedTuple):
    phy: bytes
    delay_s: float
    sf: int
    bandwidth_hz: int


@dataclass(frozen=True, slots=True)
class Downlink:
    gateway_id: str
    context: bytes
    windows: tuple[ReceiveWindow, ...]
    """The gateway takes the first that it is free for."""
    downlink_id: int = 0


class TxStatus(Enum):
    """A gateway's verdict on one window, named as in ChirpStack's gateway protocol."""

    OK = auto()
    IGNORED = auto()
    TOO_LATE = auto()
    COLLISION_PACKET = auto()


class GatewayProtocol(Protocol):
    """One ChirpStack version's gateway topics. Messages are (topic, payload)."""

    @property
    def downlink_topics(self) -> str: ...

    def uplink_messages(self, heard: HeardFrame) -> list[tuple[str, bytes]]: ...

    def read_downlink(self, payload: bytes) -> Downlink: ...

    def ack_message(self, downlink: Downlink, statuses: list[TxStatus]) -> tuple[str, bytes]: ...
