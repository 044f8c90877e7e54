"""What a plan or an operator tells a device's control to do."""

from dataclasses import replace

from chirptune.planning.plan import Assignment
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.rollout.control import Control, Phase, Purpose
from chirptune.rollout.feed import Feed
from chirptune.rollout.status import PlanState, Status

_MOST_DEFERRALS = 10


def begin(
    earlier: Control | None, profile: DeviceProfile, region: Region, plan_id: int, row: Assignment
) -> Control:
    """A fresh control for a plan's row. What the device has taught us carries over."""
    control, desired, reason = Control.of(profile), row.settings, row.reason
    control.plan_id, control.planned_margin_db = plan_id, row.margin_db
    control.region, control.network_channels_hz = region.name, region.channels_hz
    if earlier is not None:
        control.lessons = earlier.lessons
        if earlier.steered and earlier.dev_addr == control.dev_addr:
            control.origin_steered = not earlier.release_on_arrival
            control.unsteered = earlier.unsteered
            control.believed_tx_power_index = earlier.confirmed.tx_power_index

    control.outcome = Status.CONFIRMED if row.changed else Status.UNCHANGED
    if desired == control.confirmed:
        # Left to itself, standard ADR would move the device off the plan.
        control.status, control.phase = control.outcome, Phase.HOLDING
        if not control.origin_steered:
            control.unchecked_hold = True
            control.record("held", reason, desired)
    else:
        control.aim(desired, Purpose.PLAN, control.outcome)
        control.status = Status.PENDING
        control.record("planned", reason, desired)
    return control


def roll_back(control: Control, why: str) -> None:
    """In one request, since the earlier settings are known to have worked."""
    if not control.steered or control.release_on_arrival:
        return
    control.release_on_arrival = not control.origin_steered
    if control.confirmed == control.origin and control.request is None and not control.silent:
        untouched = Status.UNCHANGED if control.status is Status.UNCHANGED else Status.ROLLED_BACK
        control.stop(untouched, why)
        return
    control.aim(control.origin, Purpose.RESTORE, Status.ROLLED_BACK)
    control.report(Status.SILENT if control.silent else Status.ROLLING_BACK, why, control.origin)


def may_ask(control: Control, plan_state: PlanState | None, feed: Feed, now_s: float) -> bool:
    """`plan_state` is None once the control's plan is no longer in force."""
    if control.phase is not Phase.WAITING or now_s < control.not_before_s:
        return False
    if control.purpose is not Purpose.PLAN:
        return True
    if plan_state is None:
        control.stop(Status.CANCELLED, "its plan is no longer in force")
        return False
    return plan_state in (PlanState.ROLLING_OUT, PlanState.APPLIED) and not feed.silent


def defer(control: Control, until_s: float) -> None:
    control.deferrals, control.not_before_s = control.deferrals + 1, until_s
    if control.deferrals < _MOST_DEFERRALS:
        return
    if control.purpose is Purpose.PLAN:
        control.stop(Status.SKIPPED, "its downlink queue or its session stayed in the way")
    else:
        control.dormant = True


def give_up(control: Control, why: str) -> None:
    """The device is off limits. Undo what can still be undone, a step less each time."""
    if control.phase is Phase.LEAVING:
        control.phase = Phase.RELEASED
    elif control.release_on_arrival:
        control.stop(Status.SKIPPED, why)
    else:
        control.leave(Status.SKIPPED, why)


def release(control: Control, why: str) -> None:
    """A staged rescue or restore stays, since it may be the device's only way back."""
    if not control.steered or control.release_on_arrival:
        return
    if control.purpose is not Purpose.PLAN and control.phase in (Phase.WAITING, Phase.ASKED):
        control.release_on_arrival = True
        control.aim(replace(control.desired, channels_hz=None), control.purpose, Status.RELEASED)
    else:
        control.leave(Status.RELEASED, why)
