"""The one interface behind which settings travel to a device."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.ladder import Ladder
from chirptune.radio.mac import LinkAdrAns
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings


class RouteError(Exception):
    """A call to the server failed. The message says why and how to mend it."""


class DeviceBusyError(Exception):
    """Not now for this device, and nothing was sent. Try again after its next uplink."""


class DeviceOffLimitsError(Exception):
    """This device cannot be steered: it was deleted, say. The message says why."""


@dataclass(frozen=True, slots=True)
class Abilities:
    """What a route can set, and make last."""

    data_rate: bool = True
    """With it come power and NbTrans."""
    channels: bool = False


class Driver(Enum):
    """What moves a device along its ladder."""

    PLUGIN = auto()
    """The ADR plugin, steps and retries included."""
    OLD_PLUGIN = auto()
    """The first release's plugin sends one LinkADRReq for each target, and rescues by itself."""
    SERVICE = auto()
    """The service, by the plugin's rule."""


@dataclass(frozen=True, slots=True)
class Goal:
    """What a device should have."""

    settings: RadioSettings
    ladder: Ladder | None = None
    """None: `settings`, for as long as the link carries them."""
    power_known: bool = True
    """False: the power index of `settings` is no absolute one."""
    min_dr: int = 0
    """With no ladder, the slowest DR that the device has not refused."""


class StoredTarget(NamedTuple):
    f_cnt: int
    """The uplink from which the plugin times its reviews."""
    was_missing: bool = False


@dataclass(frozen=True, slots=True)
class Request:
    """One attempt to change a device's settings."""

    settings: RadioSettings
    sent_s: float
    f_cnt: int
    """The first uplink whose receive window can carry it."""
    no_repeats: bool = False
    """The device has `skip_fcnt_check`, so the server keeps its NbTrans at 1."""


@dataclass(frozen=True, slots=True)
class Accepted:
    """Settings that a device acknowledged."""

    f_cnt: int
    """The first uplink sent with them."""
    settings: RadioSettings


@dataclass(frozen=True, slots=True)
class RequestOutcome:
    """What a route can tell of a request, beyond the DR and frequencies that uplinks show."""

    answer: LinkAdrAns | None = None
    answered_f_cnt: int | None = None
    """The uplink that carried the answer: the first one sent with the new settings."""
    sees_answers: bool = True
    """False: an answer may have come unseen, so silence is no proof of a lost request."""
    asked: bool = True
    """False: the server is known to have sent nothing since the request, or since this answer."""
    settings: RadioSettings | None = None
    """Of the LinkADRReq that was answered, where the server chose them."""
    earlier: Accepted | None = None
    """What the device last accepted before this request, which shows its true power."""


class Route(Protocol):
    """Each call may raise one of the three errors above."""

    @property
    def name(self) -> str: ...

    @property
    def abilities(self) -> Abilities: ...

    @property
    def blind_retry_is_safe(self) -> bool:
        """Whether a request may be repeated although it may have been refused unseen."""

    def driver(self) -> Driver: ...

    def off_limits(self, profile: TrafficProfile) -> str | None:
        """Why this route cannot steer the device, if so. Cheap enough to ask of a whole fleet."""

    def check_exists(self, profile: TrafficProfile) -> None:
        """Raises `DeviceOffLimitsError` if the device was deleted."""

    def downlink_bytes(self, region: Region, settings: RadioSettings) -> int:
        """The size of the request's frame, for the downlink budget."""

    def request(self, profile: TrafficProfile, region: Region, goal: Goal) -> Request:
        """Have the server send a LinkADRReq, or its equivalent, after the next uplink."""

    def outcome(
        self, profile: TrafficProfile, request: Request, uplinks: Sequence[Uplink]
    ) -> RequestOutcome:
        """`uplinks` are those from `request.f_cnt` on, oldest first."""

    def keep_target(self, profile: TrafficProfile, region: Region, goal: Goal) -> StoredTarget:
        """See that the server has this goal in place of its own ADR. It sends no downlink."""

    def release(self, profile: TrafficProfile) -> None:
        """Hand the device to the server's standard ADR. Its mask has been restored before."""

    def recent_settings(self, profile: TrafficProfile) -> Sequence[Accepted]:
        """Settings that the device lately accepted from anyone, where the server can tell."""
