"""What the state machine is told, and what it asks for in return."""

from collections.abc import Sequence
from dataclasses import dataclass

from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.route import Accepted, Driver, Goal, Request, RequestOutcome, StoredTarget
from chirptune.rollout.states import DeviceRollout


@dataclass(frozen=True, slots=True)
class Situation:
    """The facts that come with every event."""

    now_s: float
    profile: TrafficProfile
    region: Region
    uplinks: Sequence[Uplink]
    """Of its present session: one for each counter, oldest first."""
    driver: Driver
    blind_retry_is_safe: bool = False


# From plans and operators.


@dataclass(frozen=True, slots=True)
class Assign:
    plan_id: int
    goal: Goal
    changed: bool
    reason: str
    trial_frames: int


@dataclass(frozen=True, slots=True)
class Withdraw:
    """Its plan is paused or has ended: take back what the device has not fetched yet."""


@dataclass(frozen=True, slots=True)
class RollBack:
    plan_id: int
    why: str


@dataclass(frozen=True, slots=True)
class Release:
    why: str


# From time and the air.


@dataclass(frozen=True, slots=True)
class Wake:
    """It has new uplinks, or a deadline has come."""

    silent: bool = False
    in_outage: bool = False
    """Its gateway is silent too."""
    feed_resumed_s: float = 0.0
    """Frames that are missing from before this time may never have been lost."""


@dataclass(frozen=True, slots=True)
class BudgetGranted:
    pass


# From the server, in answer to an action.


@dataclass(frozen=True, slots=True)
class Sent:
    request: Request


@dataclass(frozen=True, slots=True)
class TargetRemoved:
    pass


@dataclass(frozen=True, slots=True)
class NotNow:
    """A call failed, or the device's queue or session was in the way."""

    why: str
    sending: bool
    """The call was a `Send`, so the server does not have the request."""
    own_fault: bool = True
    """False: the server fails for every device."""


@dataclass(frozen=True, slots=True)
class OffLimits:
    why: str
    sending: bool


Event = (Assign | Withdraw | RollBack | Release | Wake | BudgetGranted) | (
    Sent | RequestOutcome | StoredTarget | TargetRemoved | NotNow | OffLimits
)


# Calls to the server. Each is answered by an event.


@dataclass(frozen=True, slots=True)
class Send:
    goal: Goal


@dataclass(frozen=True, slots=True)
class ReadOutcome:
    request: Request


@dataclass(frozen=True, slots=True)
class KeepTarget:
    goal: Goal


@dataclass(frozen=True, slots=True)
class RemoveTarget:
    pass


@dataclass(frozen=True, slots=True)
class CheckExists:
    pass


Call = Send | ReadOutcome | KeepTarget | RemoveTarget | CheckExists


# What is stored with the new state.


@dataclass(frozen=True, slots=True)
class Record:
    """One line of a device's record."""

    what: str
    why: str
    settings: RadioSettings | None = None
    power_known: bool = True


@dataclass(frozen=True, slots=True)
class BookRetry:
    """The plugin will repeat its LinkADRReq, which takes from the downlink budget."""

    in_frames: int


@dataclass(frozen=True, slots=True)
class ReturnRow:
    """The device's row in this plan has not begun after all."""

    plan_id: int


Action = Call | Record | Accepted | BookRetry | ReturnRow

Step = tuple[DeviceRollout, list[Action]]
