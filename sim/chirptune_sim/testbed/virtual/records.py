"""What devices send, and what they keep count of."""

import operator
from dataclasses import astuple, dataclass, field

from chirptune.radio.mac import LinkAdrAns, LinkAdrReq
from chirptune_sim.testbed.virtual.frames import DataFrame


@dataclass(eq=False, slots=True)
class Message:
    """One uplink, however many copies of it are sent."""

    phy: bytes
    frame: DataFrame | None
    """None for a join request."""
    has_payload: bool = False
    doomed: bool = False
    heard: bool = False
    frequencies_hz: list[int] = field(default_factory=list)
    """Of the copies so far."""


@dataclass(eq=False, frozen=True, slots=True)
class Transmission:
    message: Message
    start_s: float
    end_s: float
    frequency_hz: int
    dr: int
    sf: int
    levels_dbm: dict[str, float]
    """At each gateway, fading included."""


@dataclass(frozen=True, slots=True)
class LinkAdrExchange:
    time_s: float
    f_cnt: int
    """Of the uplink whose receive window carried the request."""
    block: tuple[LinkAdrReq, ...]
    answer: LinkAdrAns | None
    """None: the device did not hear it."""

    @property
    def request(self) -> LinkAdrReq:
        """The one whose DR, power and NbTrans count."""
        return self.block[-1]


@dataclass(slots=True)
class DeliveryCounts:
    messages: int = 0
    delivered: int = 0
    """Messages whose payload reached a gateway."""
    lost: int = 0
    """The others, counted once the device has gone on to its next."""
    transmissions: int = 0
    energy_j: float = 0.0
    """For transmitting."""
    listening_j: float = 0.0
    downlinks: int = 0

    @property
    def battery_j(self) -> float:
        return self.energy_j + self.listening_j

    def __add__(self, other: "DeliveryCounts") -> "DeliveryCounts":
        return DeliveryCounts(*map(operator.add, astuple(self), astuple(other)))

    def __sub__(self, other: "DeliveryCounts") -> "DeliveryCounts":
        return DeliveryCounts(*map(operator.sub, astuple(self), astuple(other)))
