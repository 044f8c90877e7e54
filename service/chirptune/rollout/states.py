"""The states of one device's rollout. `machine.step` is all that moves between them.

They are stored as JSON: a field may be added with a default, and never renamed.
"""

from enum import StrEnum

from msgspec import Struct

from chirptune.radio.settings import RadioSettings
from chirptune.rollout.route import Goal, Request
from chirptune.rollout.status import Status

MOST_FAILURES = 6
"""After this many failed calls in a row, a device holds up no plan."""


class Purpose(StrEnum):
    """Why a downlink is wanted, most urgent first."""

    RESCUE = "rescue"
    RESTORE = "restore"
    FOLLOW = "follow"
    """A move up the ladder, where the service drives."""
    PLAN = "plan"


class Change(Struct, frozen=True):
    goal: Goal
    purpose: Purpose
    outcome: Status
    """The device's status once it has arrived."""
    then_release: bool = False
    step: RadioSettings | None = None
    """Set: one request for just these settings, which the ladder's rule has chosen."""
    detour: RadioSettings | None = None
    """Set: these are requested first, to make the server send what it thinks the device has."""
    requests: int = 0
    refused_once: bool = False


class UnderAdr(Struct, frozen=True, tag="under_adr"):
    """ChirpStack's own ADR has the device."""

    outcome: Status = Status.RELEASED


class Queued(Struct, frozen=True, tag="queued"):
    """A change waits for room in its gateway's downlink budget."""

    change: Change
    from_f_cnt: int = 0
    """A further step waits for this uplink, so that it rests on new frames."""


class Requested(Struct, frozen=True, tag="requested"):
    """The server has the change. We wait for the LinkADRAns."""

    change: Change
    request: Request
    read_f_cnt: int = -1
    """The newest uplink whose answer has been looked for. A read that saw nothing leaves it."""


class Following(Struct, frozen=True, tag="following"):
    """The device follows its ladder, and is watched."""

    goal: Goal
    outcome: Status
    checked_f_cnt: int
    target_f_cnt: int | None = None
    """See `StoredTarget.f_cnt`. None: the server has yet to be given this goal."""


class Silent(Struct, frozen=True, tag="silent"):
    """The device is not heard. Its next uplink takes it back to `resume`."""

    resume: Queued | Requested | Following
    stranded: bool = False
    """It fell silent soon after its change, while its gateway worked."""


class Leaving(Struct, frozen=True, tag="leaving"):
    """Its target has yet to be removed from the server."""

    outcome: Status


State = UnderAdr | Queued | Requested | Following | Silent | Leaving


class Restrictions(Struct, frozen=True):
    """What a device has taught us. It outlasts plans."""

    refused_drs: frozenset[int] = frozenset()
    refused_tx_power_indices: frozenset[int] = frozenset()
    no_masks: bool = False
    no_repeats: bool = False
    cooldown_because: str = ""
    cooldown_until_s: float = 0.0


class PresentSettings(Struct, frozen=True):
    """The device's settings, as best known."""

    settings: RadioSettings
    power_known: bool
    since_f_cnt: int


class LastUplink(Struct, frozen=True):
    dev_addr: str
    f_cnt: int
    time_s: float


class Previous(Struct, frozen=True):
    """What a rollback restores."""

    goal: Goal
    plan_id: int | None
    """None: ChirpStack's ADR had the device."""


class Trial(Struct, frozen=True):
    """A changed device's first frames."""

    frames_needed: int
    started_s: float | None = None
    """The uplink that drew its first LinkADRReq."""
    f_cnt: int = 0
    frames_received: int = 0
    frames_lost: int = 0
    failed: bool = False
    """It was stranded, and came back only by a rejoin or by its own ADR back-off."""


class DeviceRollout(Struct, frozen=True):
    dev_eui: str
    state: State
    radio: PresentSettings
    last_uplink: LastUplink
    plan_id: int = 0
    region: str = ""
    network_channels_hz: tuple[int, ...] = ()
    previous: Previous | None = None
    """None once there is nothing to roll back."""
    trial: Trial | None = None
    dr_under_adr: int | None = None
    """Its DR when it was taken from ChirpStack's ADR, however many plans ago."""
    restrictions: Restrictions = Restrictions()
    note: str = ""
    failures: int = 0

    @property
    def status(self) -> Status:
        match self.state:
            case Silent():
                return Status.SILENT
            case Queued(change) | Requested(change):
                if change.step is not None:
                    return change.outcome
                return Status.ROLLING_BACK if change.purpose is Purpose.RESTORE else Status.PENDING
            case Leaving(Status.ROLLED_BACK):
                return Status.ROLLING_BACK
            case _:
                return self.state.outcome

    @property
    def steered(self) -> bool:
        return not isinstance(self.state, UnderAdr)

    @property
    def stranded(self) -> bool:
        """Whether its plan is blamed for cutting it off."""
        if isinstance(self.state, Silent) and self.state.stranded:
            return True
        return self.trial is not None and self.trial.failed

    @property
    def awake_state(self) -> UnderAdr | Queued | Requested | Following | Leaving:
        return self.state.resume if isinstance(self.state, Silent) else self.state

    @property
    def goal(self) -> Goal | None:
        match self.awake_state:
            case Queued(change) | Requested(change):
                return change.goal
            case Following(goal):
                return goal
        return None

    @property
    def may_be_pinned(self) -> bool:
        """An open request may have been obeyed, or sit in a queue that nothing can empty."""
        state = self.awake_state
        requested_hz = state.request.settings.channels_hz if isinstance(state, Requested) else None
        return (self.radio.settings.channels_hz or requested_hz) is not None

    @property
    def waits_for_first_downlink(self) -> bool:
        """Whether it has a plan's change before it, and has fetched none of it."""
        state, trial = self.awake_state, self.trial
        planned = isinstance(state, Queued | Requested) and state.change.purpose is Purpose.PLAN
        return planned and trial is not None and trial.started_s is None

    @property
    def unfinished(self) -> bool:
        """Whether its plan, or that plan's rollback, must still wait for it."""
        if self.failures >= MOST_FAILURES:
            return False
        match self.state:
            case Queued(change) | Requested(change):
                return change.step is None
            case Following(target_f_cnt=target_f_cnt):
                trial = self.trial
                on_trial = trial is not None and trial.frames_received < trial.frames_needed
                return on_trial or target_f_cnt is None
        return isinstance(self.state, Leaving)

    @property
    def trial_passed(self) -> bool:
        """Whether the next wave need not wait for it."""
        trial = self.trial
        if trial is None or not self.unfinished:
            return not self.unfinished
        return trial.frames_received >= trial.frames_needed and self.radio.since_f_cnt > trial.f_cnt
