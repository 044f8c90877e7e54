"""The moves that several states share."""

import dataclasses

from msgspec.structs import replace

from chirptune.radio.ladder import ladder_without
from chirptune.radio.mac import LinkAdrAns
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.events import Action, KeepTarget, Record, RemoveTarget, Step
from chirptune.rollout.route import Accepted, Goal
from chirptune.rollout.states import (
    Change,
    DeviceRollout,
    Following,
    Leaving,
    PresentSettings,
    Purpose,
    Queued,
    Requested,
)
from chirptune.rollout.status import Status

# How long plans leave a device alone after it gave trouble.
COOLDOWN_S = 7 * 86_400.0
_FIELD_VALUES = range(16)


def after(actions: list[Action], step: Step) -> Step:
    return step[0], [*actions, *step[1]]


def report(device: DeviceRollout, status: Status, why: str) -> Step:
    """The note that the device's status carries, and a line in its record."""
    record = Record(status, why, device.radio.settings, device.radio.power_known)
    return replace(device, note=why), [record]


def follow(device: DeviceRollout, goal: Goal, outcome: Status) -> Step:
    state = Following(goal, outcome, device.last_uplink.f_cnt)
    return replace(device, state=state), [KeepTarget(goal)]


def queue(device: DeviceRollout, change: Change) -> Step:
    if isinstance(state := device.awake_state, Requested) and device.may_be_pinned:
        # The open request may have been obeyed. Undoing it is harmless if not.
        pinned_hz = device.radio.settings.channels_hz or state.request.settings.channels_hz
        settings = dataclasses.replace(device.radio.settings, channels_hz=pinned_hz)
        device = replace(device, radio=replace(device.radio, settings=settings))
    return replace(device, state=Queued(change)), []


def leave(device: DeviceRollout, outcome: Status) -> Step:
    return replace(device, state=Leaving(outcome), previous=None), [RemoveTarget()]


def unpin_and_leave(device: DeviceRollout, outcome: Status) -> Step:
    """ChirpStack's ADR may never undo a channel mask, so that goes first."""
    if not device.may_be_pinned:
        return leave(device, outcome)
    goal = unpinned(present_goal(device))
    change = Change(goal, Purpose.RESTORE, outcome, then_release=True)
    return queue(replace(device, previous=None), change)


def present_goal(device: DeviceRollout) -> Goal:
    """To stay as it is, for as long as its link allows."""
    radio = device.radio
    refused = (dr for dr in device.restrictions.refused_drs if dr < radio.settings.dr)
    return Goal(radio.settings, None, radio.power_known, min_dr=max(refused, default=-1) + 1)


def unpinned(goal: Goal) -> Goal:
    return dataclasses.replace(goal, settings=dataclasses.replace(goal.settings, channels_hz=None))


def accept(device: DeviceRollout, settings: RadioSettings, f_cnt: int, how: str) -> Step:
    device = replace(device, radio=PresentSettings(settings, power_known=True, since_f_cnt=f_cnt))
    return device, [Accepted(f_cnt, settings), Record("accepted", how, settings)]


def catch_up(device: DeviceRollout, earlier: Accepted | None) -> Step:
    """ChirpStack's ADR may have changed the power since the device's profile was learned."""
    radio = device.radio
    if earlier is None or (radio.power_known and earlier.settings == radio.settings):
        return device, []
    if earlier.settings.dr != radio.settings.dr and earlier.f_cnt <= radio.since_f_cnt:
        return device, []
    return accept(device, earlier.settings, earlier.f_cnt, "from ChirpStack's ADR, just before")


def start_cooldown(device: DeviceRollout, because: str, now_s: float) -> DeviceRollout:
    restrictions = replace(
        device.restrictions, cooldown_because=because, cooldown_until_s=now_s + COOLDOWN_S
    )
    return replace(device, restrictions=restrictions)


def note_refusal(device: DeviceRollout, requested: RadioSettings, answer: LinkAdrAns) -> Step:
    """A second refusal in a row would block the session, so all values beyond it are given up."""
    now, known, parts = device.radio.settings, device.restrictions, []
    if not answer.dr_ack:
        known = replace(known, refused_drs=known.refused_drs | _beyond(now.dr, requested.dr))
        parts.append(f"DR{requested.dr}")
    if not answer.tx_power_ack:
        indices = _beyond(now.tx_power_index, requested.tx_power_index)
        known = replace(known, refused_tx_power_indices=known.refused_tx_power_indices | indices)
        parts.append(f"power index {requested.tx_power_index}")
    if not answer.ch_mask_ack:
        known = replace(known, no_masks=known.no_masks or requested.channels_hz is not None)
        parts.append("the channel mask")
    why = f"it refused {' and '.join(parts)}"
    return report(replace(device, restrictions=known), Status.REFUSED, why)


def without_refused(goal: Goal, device: DeviceRollout) -> Goal:
    """What is left of a goal that the device has not refused."""
    drs, indices = device.restrictions.refused_drs, device.restrictions.refused_tx_power_indices
    ladder = goal.ladder and ladder_without(goal.ladder, drs, indices)
    if ladder is None:
        return present_goal(device)
    now, wanted = device.radio.settings, goal.settings
    if wanted.dr in drs:
        wanted = now
    elif wanted.tx_power_index in indices:
        # The planned DR is at least as safe with the power that the device has.
        power = min(wanted.tx_power_index, now.tx_power_index)
        wanted = dataclasses.replace(wanted, tx_power_index=power)
    return dataclasses.replace(goal, settings=wanted, ladder=ladder)


def _beyond(accepted: int, refused: int) -> frozenset[int]:
    """Every value on the refused side of the accepted one."""
    side = refused - accepted
    return frozenset({refused, *(v for v in _FIELD_VALUES if (v - accepted) * side > 0)})
