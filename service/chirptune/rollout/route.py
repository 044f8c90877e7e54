"""The one interface behind which settings travel to a device."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.mac import LinkAdrAns
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings


class RouteError(Exception):
    """The server cannot be used now, for any device. The message says why and how to mend it."""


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


@dataclass(frozen=True, slots=True)
class Request:
    """One attempt to change a device's settings."""

    settings: RadioSettings
    sent_s: float
    f_cnt: int
    """The first uplink whose receive window can carry it."""


@dataclass(frozen=True, slots=True)
class Evidence:
    """What a route can tell of a request, beyond the DR and frequencies that uplinks show."""

    answer: LinkAdrAns | None = None
    answered_f_cnt: int | None = None
    """The uplink that carried the answer: the first one sent with the new settings."""
    sees_answers: bool = True
    """False: an answer may have come unseen, so silence is no proof of a lost request."""
    asked: bool = True
    """False: the server is known to have sent the device nothing."""


@dataclass(frozen=True, slots=True)
class Accepted:
    """Settings that a device acknowledged."""

    f_cnt: int
    """The first uplink sent with them."""
    settings: RadioSettings


class Route(Protocol):
    """Each call may raise one of the three errors above."""

    @property
    def name(self) -> str: ...

    @property
    def abilities(self) -> Abilities: ...

    @property
    def blind_retry_is_safe(self) -> bool:
        """Whether a request may be repeated although it may have been refused unseen."""

    def off_limits(self, profile: DeviceProfile) -> str | None:
        """Why this route cannot steer the device, if so. Cheap enough to ask of a whole fleet."""

    def downlink_bytes(self, region: Region, settings: RadioSettings) -> int:
        """The size of the request's frame, for the downlink budget."""

    def request(self, profile: DeviceProfile, region: Region, settings: RadioSettings) -> Request:
        """Have the server ask the device once. Retries are the rollout's, within its budget."""

    def evidence(
        self, profile: DeviceProfile, request: Request, uplinks: Sequence[Uplink]
    ) -> Evidence:
        """`uplinks` are those from `request.f_cnt` on, oldest first."""

    def hold(self, profile: DeviceProfile, region: Region, settings: RadioSettings) -> bool:
        """Keep the server's ADR off these settings, with no downlink. True if that took a write."""

    def release(self, profile: DeviceProfile) -> None:
        """Hand the device to the server's standard ADR. Its mask has been restored before."""

    def survey(self, profile: DeviceProfile) -> Sequence[Accepted]:
        """Settings that the device lately accepted from anyone, where the server can tell."""
