"""`Following`: a device on its ladder. Moves along it are normal, and anything else is drift."""

import dataclasses

from msgspec.structs import replace

from chirptune.radio.mac import ADR_ACK_LIMIT
from chirptune.rollout import moves, visible
from chirptune.rollout.events import KeepTarget, ReadOutcome, Record, Situation, Step
from chirptune.rollout.route import Driver, Request, RequestOutcome, StoredTarget
from chirptune.rollout.rule import is_on_ladder, move_since
from chirptune.rollout.states import (
    Change,
    DeviceRollout,
    Following,
    PresentSettings,
    Purpose,
    Queued,
)
from chirptune.rollout.status import Status

CHECK_FRAMES = 8
"""ChirpStack's frame log keeps ten frames or more, so such checks find every LinkADRAns."""

_OFF_LADDER = (Status.HELD_BACK, Status.UNVERIFIED, Status.DRIFTED)


def on_uplinks(device: DeviceRollout, state: Following, situation: Situation) -> Step:
    goal, radio, f_cnt = state.goal, device.radio, device.last_uplink.f_cnt
    if state.target_f_cnt is None:
        return device, [KeepTarget(goal)]
    new = visible.lora_from(situation.uplinks, max(state.checked_f_cnt + 1, radio.since_f_cnt))
    if not new:
        return replace(device, state=replace(state, checked_f_cnt=f_cnt)), []
    pinned_hz = radio.settings.channels_hz
    if pinned_hz and any(uplink.frequency_hz not in pinned_hz for uplink in new):
        return _mask_undone(note_unanswered_dr(device, situation), state)
    # Another writer may erase the target, and it expires.
    renewal_due = f_cnt // ADR_ACK_LIMIT > state.checked_f_cnt // ADR_ACK_LIMIT
    checked = replace(device, state=replace(state, checked_f_cnt=f_cnt))
    if situation.driver is Driver.SERVICE:
        step = _drive(checked, state, situation)
        return (
            step if step[1] or step[0] != checked else (checked, [KeepTarget(goal)] * renewal_due)
        )

    on_new_dr = new[-1].dr != radio.settings.dr
    if not on_new_dr and f_cnt - state.checked_f_cnt < CHECK_FRAMES:
        return device, []
    # The newest uplink's LinkADRReq has no answer yet, so the next check looks at it again.
    earlier = dataclasses.replace(situation, uplinks=situation.uplinks[:-1])
    if on_new_dr or move_since(goal, device, earlier, state.target_f_cnt, state.checked_f_cnt - 1):
        return checked, [ReadOutcome(Request(radio.settings, situation.now_s, state.checked_f_cnt))]
    return checked, [KeepTarget(goal)] * renewal_due


def on_outcome(
    device: DeviceRollout, state: Following, outcome: RequestOutcome, situation: Situation
) -> Step:
    """What the frame log says of the plugin's own requests."""
    answer, requested, f_cnt = outcome.answer, outcome.settings, outcome.answered_f_cnt or 0
    step: Step = device, []
    if answer and requested and f_cnt > device.radio.since_f_cnt:
        if not answer.accepted:
            device, actions = moves.note_refusal(device, requested, answer)
            goal = moves.without_refused(state.goal, device)
            return moves.after(actions, moves.follow(device, goal, Status.REFUSED))
        step = moves.accept(device, requested, f_cnt, "the plugin moved it along its ladder")
    device, actions = _note_drift(note_unanswered_dr(step[0], situation), state)
    return device, [*step[1], *actions, KeepTarget(state.goal)]


def on_target(device: DeviceRollout, state: Following, target: StoredTarget) -> Step:
    device = replace(device, state=replace(state, target_f_cnt=target.f_cnt))
    if not target.was_missing or state.target_f_cnt is None or device.may_be_pinned:
        return device, []
    why = "another writer erased its target, which is restored"
    outcome = Status.CONFIRMED if state.outcome is Status.DRIFTED else state.outcome
    change = Change(state.goal, Purpose.FOLLOW, outcome)
    return replace(device, state=Queued(change)), [Record(Status.PENDING, why)]


def note_unanswered_dr(device: DeviceRollout, situation: Situation) -> DeviceRollout:
    """A DR that no LinkADRAns explains leaves the power unknown. Full power is the safe guess."""
    uplinks = visible.lora_from(situation.uplinks, device.radio.since_f_cnt)
    if not uplinks or uplinks[-1].dr == device.radio.settings.dr:
        return device
    first = visible.first_on_present_dr(uplinks)
    settings = dataclasses.replace(device.radio.settings, dr=first.dr, tx_power_index=0)
    return replace(
        device, radio=PresentSettings(settings, power_known=False, since_f_cnt=first.f_cnt)
    )


def _drive(device: DeviceRollout, state: Following, situation: Situation) -> Step:
    """With no plugin, the service sends what the plugin's rule asks for."""
    was = device.radio.settings
    device = note_unanswered_dr(device, situation)
    now = device.radio.settings
    if now.dr > was.dr and not is_on_ladder(state.goal, device):
        device = moves.start_cooldown(device, "the server undoes its settings", situation.now_s)
        device, actions = moves.report(device, Status.DRIFTED, f"it was moved to DR{now.dr}")
        return moves.after(actions, moves.unpin_and_leave(device, Status.DRIFTED))
    step = move_since(state.goal, device, situation, state.target_f_cnt or 0, state.checked_f_cnt)
    if step is None:
        return _note_drift(device, state) if now != was else (device, [])
    safer = step.dr < now.dr or step.tx_power_index < now.tx_power_index
    outcome = Status.CONFIRMED if state.outcome in _OFF_LADDER else state.outcome
    change = Change(state.goal, Purpose.RESCUE if safer else Purpose.FOLLOW, outcome, step=step)
    return moves.queue(device, change)


def _note_drift(device: DeviceRollout, state: Following) -> Step:
    state = replace(state, checked_f_cnt=device.last_uplink.f_cnt)
    on_ladder = is_on_ladder(state.goal, device)
    if on_ladder and state.outcome in _OFF_LADDER and device.radio.power_known:
        return replace(device, state=replace(state, outcome=Status.CONFIRMED), note=""), []
    # Settings that a LinkADRAns explains are a step between two rungs.
    if on_ladder or device.radio.power_known or state.outcome is not Status.CONFIRMED:
        return replace(device, state=state), []
    device = replace(device, state=replace(state, outcome=Status.DRIFTED))
    return moves.report(device, Status.DRIFTED, "its present settings are not on its ladder")


def _mask_undone(device: DeviceRollout, state: Following) -> Step:
    """ADR back-off turns only the default channels on again, so the whole mask is sent once."""
    device = replace(device, restrictions=replace(device.restrictions, no_masks=True))
    why = "its channel mask was undone, so it is not pinned again"
    device, actions = moves.report(device, Status.DRIFTED, why)
    present = moves.unpinned(moves.present_goal(device))
    change = Change(
        moves.unpinned(state.goal), Purpose.RESTORE, Status.DRIFTED, step=present.settings
    )
    return moves.after(actions, moves.queue(device, change))
