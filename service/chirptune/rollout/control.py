"""One device's desired and confirmed settings. A request is the difference between the two."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.route import Accepted, Request
from chirptune.rollout.status import Status

# How long plans leave a device alone after it gave trouble, unless it rejoins first.
_REST_S = 7 * 86_400.0


class Phase(StrEnum):
    """What the rollout owes the device next."""

    WAITING = "waiting"
    """A downlink."""
    ASKED = "asked"
    """A look at its answer."""
    TRIAL = "trial"
    """A close watch on its first frames with new settings."""
    HOLDING = "holding"
    LEAVING = "leaving"
    """The return to standard ADR."""
    RELEASED = "released"


class Purpose(StrEnum):
    """Why a downlink is wanted, most urgent first."""

    RESCUE = "rescue"
    RESTORE = "restore"
    PLAN = "plan"


@dataclass(frozen=True, slots=True)
class Change:
    """One line of a device's record."""

    what: str
    why: str
    settings: RadioSettings | None


@dataclass(slots=True)
class Lessons:
    """What a device has taught us. It outlasts plans."""

    refused_drs: frozenset[int] = frozenset()
    refused_tx_power_indices: frozenset[int] = frozenset()
    no_masks: bool = False
    resting_because: str = ""
    resting_until_s: float = 0.0

    def rest(self, because: str, now_s: float) -> None:
        self.resting_because, self.resting_until_s = because, now_s + _REST_S


@dataclass(slots=True)
class Control:
    dev_eui: str
    plan_id: int
    region: str
    network_channels_hz: tuple[int, ...]

    desired: RadioSettings
    confirmed: RadioSettings
    last_good: RadioSettings
    """The latest settings that came through a trial."""
    origin: RadioSettings
    """What a rollback restores."""
    unsteered: RadioSettings
    """Its settings when it was taken from standard ADR, however many plans ago."""

    dev_addr: str
    seen_f_cnt: int
    seen_s: float

    phase: Phase = Phase.RELEASED
    purpose: Purpose = Purpose.PLAN
    status: Status = Status.RELEASED
    outcome: Status = Status.CONFIRMED
    """The status that it takes on reaching `desired`."""
    note: str = ""
    origin_steered: bool = False
    """False: before this plan it was under standard ADR."""
    release_on_arrival: bool = False
    planned_margin_db: float | None = None
    believed_tx_power_index: int | None = None
    """The server's idea of its power when the plan began, where an earlier plan set it."""

    request: Request | None = None
    attempts: int = 0
    deferrals: int = 0
    not_before_s: float = 0.0
    silent: bool = False
    """Not heard since a change."""
    dormant: bool = False
    """Its request waits for an uplink that does not come. That is no fault of the plan's."""

    confirmed_f_cnt: int = 0
    frames_since_confirmed: int = 0
    audited_f_cnt: int | None = None
    """When the server was last seen to hold `desired`. None: it has yet to be told."""
    unchecked_hold: bool = False
    """Taken from standard ADR with no request of ours, whose last one may yet come to light."""

    changed_f_cnt: int | None = None
    """The first uplink after this plan changed anything. `heard` and `missed` count from it."""
    heard: int = 0
    missed: int = 0

    lessons: Lessons = field(default_factory=Lessons)

    # Not stored with the control: whoever saves it moves these to their own tables.
    changes: list[Change] = field(default_factory=list)
    accepted: list[Accepted] = field(default_factory=list)

    @classmethod
    def of(cls, profile: DeviceProfile) -> "Control":
        """A device that was never steered."""
        now, session = profile.settings, profile.session
        return cls(
            dev_eui=profile.dev_eui,
            plan_id=0,
            region="",
            network_channels_hz=(),
            desired=now,
            confirmed=now,
            last_good=now,
            origin=now,
            unsteered=now,
            dev_addr=session.dev_addr,
            seen_f_cnt=session.f_cnt,
            seen_s=profile.last_seen_s,
            confirmed_f_cnt=session.f_cnt,
        )

    @property
    def steered(self) -> bool:
        return self.phase is not Phase.RELEASED

    @property
    def active(self) -> bool:
        """Whether it needs attention even while it sends nothing."""
        if self.phase in (Phase.ASKED, Phase.TRIAL):
            return not (self.silent or self.dormant)
        if self.phase is Phase.WAITING:
            return not (self.dormant and self.deferrals)
        if self.phase is Phase.HOLDING:
            return self.audited_f_cnt is None or (self.unchecked_hold and not self.dormant)
        return self.phase is Phase.LEAVING

    def record(self, what: str, why: str, settings: RadioSettings | None = None) -> None:
        self.changes.append(Change(what, why, settings))

    def report(self, status: Status, why: str, settings: RadioSettings | None = None) -> None:
        self.status, self.note = status, why
        self.record(status, why, settings)

    def aim(self, desired: RadioSettings, purpose: Purpose, outcome: Status) -> None:
        # An open request may have been obeyed, or sit in a queue that nothing can empty.
        # Undoing it is harmless if not.
        if self.request is not None:
            self.confirmed = self.request.settings
        self.desired, self.purpose, self.outcome = desired, purpose, outcome
        self.phase, self.request, self.attempts = Phase.WAITING, None, 0
        self.unchecked_hold = False

    def asked(self, request: Request) -> None:
        self.phase, self.request, self.attempts = Phase.ASKED, request, self.attempts + 1

    def not_asked_after_all(self) -> None:
        self.phase, self.request, self.attempts = Phase.WAITING, None, self.attempts - 1

    def confirm(self, settings: RadioSettings, f_cnt: int) -> None:
        self.confirmed, self.confirmed_f_cnt, self.frames_since_confirmed = settings, f_cnt, 0

    def stop(self, status: Status, why: str) -> None:
        """Ask for nothing more, and stay at the confirmed settings."""
        self.report(status, why, self.confirmed)
        self.desired, self.audited_f_cnt = self.confirmed, None
        self.settle()

    def settle(self) -> None:
        self.request, self.attempts = None, 0
        self.phase = Phase.LEAVING if self.release_on_arrival else Phase.HOLDING

    def leave(self, status: Status, why: str) -> None:
        """Back to standard ADR, after undoing a mask, which standard ADR may never do."""
        self.report(status, why)
        self.release_on_arrival = True
        if self.may_be_pinned:
            self.aim(replace(self.confirmed, channels_hz=None), Purpose.RESTORE, status)
        else:
            self.settle()

    @property
    def may_be_pinned(self) -> bool:
        asked_hz = self.request.settings.channels_hz if self.request else None
        return (self.confirmed.channels_hz or asked_hz) is not None
