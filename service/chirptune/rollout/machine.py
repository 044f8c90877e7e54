"""One device's rollout: a pure function from its state and an event to its next state and actions.

docs/how-it-works/rollout.md has the diagram, and a test holds the two together.
"""

import dataclasses

from msgspec.structs import replace

from chirptune.profiles.profile import TrafficProfile
from chirptune.rollout import changing, following, moves, orders
from chirptune.rollout import events as ev
from chirptune.rollout.events import Record, Situation, Step
from chirptune.rollout.health import WATCHED_FRAMES
from chirptune.rollout.route import Goal, RequestOutcome, StoredTarget
from chirptune.rollout.states import (
    MOST_FAILURES,
    Change,
    DeviceRollout,
    Following,
    LastUplink,
    Leaving,
    PresentSettings,
    Purpose,
    Queued,
    Requested,
    Silent,
    UnderAdr,
)
from chirptune.rollout.status import Status


def under_adr(profile: TrafficProfile) -> DeviceRollout:
    """A device that was never steered."""
    session = profile.session
    radio = PresentSettings(profile.settings, profile.power_known, session.f_cnt)
    last_uplink = LastUplink(session.dev_addr, session.f_cnt, profile.last_seen_s)
    return DeviceRollout(profile.dev_eui, UnderAdr(), radio, last_uplink)


def step(device: DeviceRollout, event: ev.Event, situation: Situation) -> Step:
    if isinstance(event, ev.Wake):
        return _wake(device, event, situation)
    if isinstance(event, ev.Sent | RequestOutcome | StoredTarget | ev.TargetRemoved):
        device = replace(device, failures=0)
    if not isinstance(silent := device.state, Silent):
        return _step_awake(device, event, situation)
    device, actions = _step_awake(replace(device, state=silent.resume), event, situation)
    state = device.state
    if isinstance(state, UnderAdr | Leaving | Silent):
        return device, actions
    # A release does not wait for a device that may never send again.
    released = isinstance(state, Requested) and state.change.outcome is Status.RELEASED
    if released and isinstance(event, ev.Sent):
        return moves.after(actions, moves.leave(device, Status.RELEASED))
    return replace(device, state=replace(silent, resume=state)), actions


def wants_downlink(device: DeviceRollout) -> Purpose | None:
    """What it would use a `BudgetGranted` for now, if anything."""
    state = device.awake_state
    if not isinstance(state, Queued) or device.last_uplink.f_cnt < state.from_f_cnt:
        return None
    purpose = state.change.purpose
    may_wait = purpose in (Purpose.PLAN, Purpose.FOLLOW)
    return None if isinstance(device.state, Silent) and may_wait else purpose


def _step_awake(device: DeviceRollout, event: ev.Event, situation: Situation) -> Step:
    match device.state, event:
        case _, ev.Assign() | ev.Withdraw() | ev.RollBack() | ev.Release() as order:
            return orders.obey(device, order, situation)
        case Queued() as state, ev.BudgetGranted():
            return changing.send(device, state, situation)
        case Requested() as state, ev.Sent(request):
            return changing.on_sent(device, state, request, situation)
        case Requested() as state, RequestOutcome():
            return changing.on_outcome(device, state, event, situation)
        case Following() as state, RequestOutcome():
            return following.on_outcome(device, state, event, situation)
        case Following() as state, StoredTarget():
            return following.on_target(device, state, event)
        case Leaving(outcome), ev.TargetRemoved():
            record = Record("handed back", "it is under standard ADR again")
            return replace(device, state=UnderAdr(outcome)), [record]
        case _, ev.NotNow():
            return _postpone(device, event)
        case _, ev.OffLimits():
            return _off_limits(device, event)
    return device, []


def _wake(device: DeviceRollout, wake: ev.Wake, situation: Situation) -> Step:
    last, uplinks = device.last_uplink, situation.uplinks
    if last.time_s > situation.now_s:  # The host's clock has been put back.
        device = replace(device, last_uplink=replace(last, time_s=situation.now_s))
    session = situation.profile.session
    if session.dev_addr != last.dev_addr or session.f_cnt < last.f_cnt:
        return _new_session(_fail_if_stranded(device), situation)
    actions: list[ev.Action] = []
    if uplinks and uplinks[-1].f_cnt > last.f_cnt:
        device = _count_frames(device, wake, situation)
        if isinstance(device.state, Silent):
            device, actions = _heard_again(device, device.state, uplinks[-1].dr)
    match device.state:
        case Leaving():
            return device, [ev.RemoveTarget()]
        case Silent(Following(goal, target_f_cnt=None)):
            return device, [ev.KeepTarget(goal)]
        case Silent():
            return device, [ev.CheckExists()]
        case Queued() | Requested() | Following() if wake.silent:
            return moves.after(actions, _fall_silent(device, device.state, wake, situation))
        case Requested() as state:
            return moves.after(actions, changing.on_uplinks(device, state, situation))
        case Following() as state:
            return moves.after(actions, following.on_uplinks(device, state, situation))
    return device, actions


def _heard_again(device: DeviceRollout, silent: Silent, dr: int) -> Step:
    now = device.radio.settings
    if dr < min(now.dr, device.goal.settings.dr if device.goal else now.dr):
        device = _fail_if_stranded(device)
    state = silent.resume
    if isinstance(state, Following):
        # If it did not send meanwhile, the plugin takes its counter for a new session's.
        state = replace(state, target_f_cnt=None)
    device = replace(device, state=state)
    return moves.report(device, device.status, "it is heard again")


def _fail_if_stranded(device: DeviceRollout) -> DeviceRollout:
    if device.trial is None or not device.stranded:
        return device
    return replace(device, trial=replace(device.trial, failed=True))


def _new_session(device: DeviceRollout, situation: Situation) -> Step:
    fresh = under_adr(situation.profile)
    restrictions = device.restrictions
    # Many stacks rejoin when they are stranded, which is no reason to try that change again.
    if not device.stranded:
        restrictions = replace(restrictions, cooldown_until_s=0.0)
    hopping = dataclasses.replace(fresh.radio.settings, channels_hz=None)
    radio = replace(fresh.radio, settings=hopping)
    device = replace(device, radio=radio, last_uplink=fresh.last_uplink, restrictions=restrictions)
    if not device.steered:
        return device, []
    device, actions = moves.report(device, Status.VOID, "it started a new session")
    return moves.after(actions, moves.leave(device, Status.VOID))


def _count_frames(device: DeviceRollout, wake: ev.Wake, situation: Situation) -> DeviceRollout:
    last, trial, state = device.last_uplink, device.trial, device.awake_state
    for uplink in situation.uplinks:
        if uplink.f_cnt <= last.f_cnt:
            continue
        time_s = min(uplink.time_s or last.time_s, situation.now_s)
        if trial and trial.started_s is None:
            if isinstance(state, Requested) and uplink.f_cnt >= state.request.f_cnt:
                trial = replace(trial, started_s=time_s, f_cnt=uplink.f_cnt)
        elif trial and trial.frames_received < WATCHED_FRAMES:
            gap = uplink.f_cnt - last.f_cnt - 1 if last.time_s >= wake.feed_resumed_s else 0
            lost = trial.frames_lost + min(gap, WATCHED_FRAMES)
            trial = replace(trial, frames_received=trial.frames_received + 1, frames_lost=lost)
        last = LastUplink(last.dev_addr, uplink.f_cnt, time_s)
    return replace(device, last_uplink=last, trial=trial)


def _may_be_stranded(device: DeviceRollout) -> bool:
    """Whether silence now would be laid to its change."""
    trial = device.trial
    changed = trial is not None and trial.started_s is not None
    return bool(trial and changed and trial.frames_received < WATCHED_FRAMES and device.previous)


def _fall_silent(
    device: DeviceRollout,
    state: Queued | Requested | Following,
    wake: ev.Wake,
    situation: Situation,
) -> Step:
    previous = device.previous
    if previous is None or wake.in_outage or not _may_be_stranded(device):
        why = "its gateway is silent too" if wake.in_outage else "its uplinks have stopped"
        return moves.report(replace(device, state=Silent(state)), Status.SILENT, why)
    goal = previous.goal
    if previous.plan_id is None:
        # Where its earlier power is unknown, only full power is sure to be enough.
        power = min(
            goal.settings.tx_power_index * goal.power_known, device.radio.settings.tx_power_index
        )
        goal = Goal(dataclasses.replace(goal.settings, tx_power_index=power))
    rescue = Change(goal, Purpose.RESCUE, Status.RESCUED, then_release=previous.plan_id is None)
    device, _ = moves.queue(device, rescue)
    device = moves.start_cooldown(device, "it went silent after its last change", situation.now_s)
    device = replace(device, state=Silent(Queued(rescue), stranded=True), previous=None)
    why = "it went silent after a change; its earlier settings are staged"
    return moves.report(device, Status.SILENT, why)


def _postpone(device: DeviceRollout, event: ev.NotNow) -> Step:
    state = device.state
    if event.sending and isinstance(state, Requested):
        state = changing.unsend(state)
    device = replace(device, state=state, failures=device.failures + event.own_fault)
    if device.failures != MOST_FAILURES or not event.own_fault:
        return device, []
    device, actions = moves.report(device, Status.SKIPPED, event.why)
    if isinstance(state, Queued) and state.change.purpose is Purpose.PLAN:
        return moves.after(actions, orders.abandon(device, Status.SKIPPED))
    # Anything else is tried again for as long as it takes, but holds nobody up.
    return device, actions


def _off_limits(device: DeviceRollout, event: ev.OffLimits) -> Step:
    """Undo what can still be undone, and a little less each time."""
    state = device.state
    if isinstance(state, Leaving | UnderAdr):
        return replace(device, state=UnderAdr(state.outcome)), []
    if event.sending and isinstance(state, Requested):
        device = replace(device, state=changing.unsend(state))
    device, actions = moves.report(device, Status.SKIPPED, event.why)
    was_leaving = isinstance(state, Queued | Requested) and state.change.then_release
    leave = moves.leave if was_leaving else moves.unpin_and_leave
    return moves.after(actions, leave(device, Status.SKIPPED))
