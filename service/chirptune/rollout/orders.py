"""What plans and operators tell a device's rollout to do."""

from msgspec.structs import replace

from chirptune.rollout import moves
from chirptune.rollout.events import (
    Action,
    Assign,
    Record,
    Release,
    ReturnRow,
    RollBack,
    Situation,
    Step,
    Withdraw,
)
from chirptune.rollout.route import Driver, Goal
from chirptune.rollout.states import (
    Change,
    DeviceRollout,
    Following,
    LastUplink,
    Leaving,
    PresentSettings,
    Previous,
    Purpose,
    Queued,
    Requested,
    Trial,
    UnderAdr,
)
from chirptune.rollout.status import Status


def obey(
    device: DeviceRollout, order: Assign | Withdraw | RollBack | Release, situation: Situation
) -> Step:
    match order:
        # A change that is under way must end before another plan's begins.
        case Assign() if isinstance(device.state, UnderAdr | Following):
            return _assign(device, order, situation)
        case Withdraw():
            return _withdraw(device, situation)
        case RollBack(plan_id, why) if plan_id == device.plan_id:
            # The service's open request may yet be obeyed, so its outcome is awaited first.
            if not isinstance(device.state, Requested) or situation.driver is Driver.PLUGIN:
                return _roll_back(device, why)
        case Release(why):
            return _release(device, why)
    return device, []


def _assign(device: DeviceRollout, order: Assign, situation: Situation) -> Step:
    profile, state, session = situation.profile, device.state, situation.profile.session
    if isinstance(state, Following) and session.dev_addr == device.last_uplink.dev_addr:
        previous = Previous(state.goal, device.plan_id)
    else:
        previous = Previous(Goal(profile.settings, None, profile.power_known), None)
        first = situation.uplinks[-profile.recent_frames :][:1]
        radio = PresentSettings(
            profile.settings, profile.power_known, first[0].f_cnt if first else 0
        )
        last_uplink = LastUplink(session.dev_addr, session.f_cnt, profile.last_seen_s)
        device = replace(
            device, radio=radio, last_uplink=last_uplink, dr_under_adr=profile.settings.dr
        )
    device = replace(
        device,
        plan_id=order.plan_id,
        region=situation.region.name,
        network_channels_hz=situation.region.channels_hz,
        previous=previous,
        trial=Trial(order.trial_frames) if order.changed else None,
        note="",
        failures=0,
    )
    goal = order.goal
    if not order.changed:
        record = Record("held", order.reason, goal.settings, goal.power_known)
        return moves.after([record], moves.follow(device, goal, Status.UNCHANGED))
    change = Change(goal, Purpose.PLAN, Status.CONFIRMED)
    record = Record("planned", order.reason, goal.settings, goal.power_known)
    return replace(device, state=Queued(change)), [record]


def _withdraw(device: DeviceRollout, situation: Situation) -> Step:
    state, previous = device.state, device.previous
    if previous is None or not device.waits_for_first_downlink:
        return device, []
    # Nothing takes a request back out of the server's queue.
    if isinstance(state, Requested) and situation.driver is Driver.SERVICE:
        return device, []
    record = Record("withdrawn", "its plan stopped before its turn")
    actions: list[Action] = [record, ReturnRow(device.plan_id)]
    device = replace(device, plan_id=previous.plan_id or 0)
    outcome = Status.RELEASED if previous.plan_id is None else Status.CONFIRMED
    return moves.after(actions, abandon(device, outcome))


def abandon(device: DeviceRollout, outcome: Status) -> Step:
    """Drop a change with no downlink: the device's earlier ladder, or ADR, takes it from here."""
    previous, state = device.previous, device.state
    device = replace(device, previous=None, trial=None)
    if previous is not None and previous.plan_id is not None:
        return moves.follow(device, previous.goal, outcome)
    if isinstance(state, Queued) and not state.change.requests and not device.failures:
        return replace(device, state=UnderAdr(outcome)), []
    return moves.unpin_and_leave(device, outcome)


def _roll_back(device: DeviceRollout, why: str) -> Step:
    state, previous = device.state, device.previous
    if previous is None or isinstance(state, UnderAdr | Leaving):
        return replace(device, previous=None), []
    goal, now = previous.goal, device.radio.settings
    device = replace(device, note=why)
    if isinstance(state, Following) and state.outcome is Status.UNCHANGED and not _moved(device):
        return abandon(device, Status.UNCHANGED)
    record = Record(Status.ROLLING_BACK, why, goal.settings, goal.power_known)
    unsent = isinstance(state, Queued) and not state.change.requests
    if unsent or (isinstance(state, Following) and now == goal.settings):
        return moves.after([record], abandon(device, Status.ROLLED_BACK))
    goal = moves.without_refused(goal, device) if goal.ladder else goal
    restore = Change(goal, Purpose.RESTORE, Status.ROLLED_BACK, previous.plan_id is None)
    return moves.after([record], moves.queue(replace(device, previous=None, trial=None), restore))


def _release(device: DeviceRollout, why: str) -> Step:
    state = device.state
    if isinstance(state, UnderAdr | Leaving):
        return device, []
    if isinstance(state, Queued | Requested) and state.change.outcome is Status.RELEASED:
        return device, []
    device, actions = moves.report(replace(device, trial=None), Status.RELEASED, why)
    return moves.after(actions, moves.unpin_and_leave(device, Status.RELEASED))


def _moved(device: DeviceRollout) -> bool:
    return device.previous is not None and device.radio.settings != device.previous.goal.settings
