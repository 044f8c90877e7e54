"""Checking now and then that a device is still on its confirmed settings, and if not, why."""

from collections.abc import Sequence
from dataclasses import replace

from chirptune.profiles.events import Uplink
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.answers import obeys
from chirptune.rollout.control import Control, Phase, Purpose
from chirptune.rollout.route import Accepted
from chirptune.rollout.status import Status

# ChirpStack's frame log holds ten frames, so an audit this often misses no request.
AUDIT_FRAMES = 8
_IN_FLIGHT_FRAMES = 2


def audit_due(control: Control, uplinks: Sequence[Uplink]) -> bool:
    if control.phase not in (Phase.HOLDING, Phase.TRIAL):
        return False
    if _stray_uplink(control, uplinks) is not None:
        return True
    if control.phase is Phase.TRIAL:
        return False
    audited = control.audited_f_cnt
    frames = _IN_FLIGHT_FRAMES if control.unchecked_hold else AUDIT_FRAMES
    return audited is None or control.seen_f_cnt - audited >= frames


def may_have_been_changed(control: Control, uplinks: Sequence[Uplink]) -> bool:
    """A change of power is invisible, but the plugin only makes one after lost frames."""
    recent = uplinks[-2 * AUDIT_FRAMES :]
    lost_frames = bool(recent) and recent[-1].f_cnt - recent[0].f_cnt > len(recent)
    return lost_frames or control.unchecked_hold or _stray_uplink(control, uplinks) is not None


def check_drift(
    control: Control,
    uplinks: Sequence[Uplink],
    accepted: Sequence[Accepted],
    hold_was_gone: bool,
    now_s: float,
) -> None:
    """Compare an audit's findings with the confirmed settings."""
    was, just_held = control.confirmed, control.unchecked_hold
    actual = _actual_settings(control, uplinks, accepted)
    control.unchecked_hold &= control.audited_f_cnt is None
    control.audited_f_cnt = control.seen_f_cnt
    if actual.settings == was:
        return
    control.confirm(actual.settings, actual.f_cnt)
    control.accepted.append(actual)
    control.last_good = now = actual.settings

    if now.channels_hz != was.channels_hz:
        # A back-off turns only the default channels on again, so send the whole mask once.
        control.lessons.no_masks = True
        control.aim(now, Purpose.RESTORE, Status.DRIFTED)
        control.report(Status.DRIFTED, "its channel mask was undone: it is not pinned again", now)
    elif hold_was_gone:
        control.aim(control.desired, Purpose.PLAN, Status.CONFIRMED)
        control.report(Status.PENDING, "another writer erased its target, which is restored", now)
    elif just_held:
        control.origin = now
        control.aim(control.desired, Purpose.PLAN, control.outcome)
        control.report(Status.PENDING, "standard ADR moved it just before it was held", now)
    elif now.dr > max(was.dr, control.desired.dr) or now.tx_power_index > was.tx_power_index:
        control.lessons.rest("the server or the device undoes its settings", now_s)
        control.leave(Status.DRIFTED, f"its settings were undone to {now}")
    else:
        control.report(Status.DRIFTED, "a rescue or its own back-off changed its settings", now)
        control.settle()


def _stray_uplink(control: Control, uplinks: Sequence[Uplink]) -> Uplink | None:
    strays = (
        uplink
        for uplink in reversed(uplinks)
        if uplink.f_cnt > control.confirmed_f_cnt and not obeys(uplink, control.confirmed)
    )
    return next(strays, None)


def _actual_settings(
    control: Control, uplinks: Sequence[Uplink], accepted: Sequence[Accepted]
) -> Accepted:
    actual = Accepted(control.confirmed_f_cnt, control.confirmed)
    pinned_hz = control.confirmed.channels_hz
    if accepted:
        last = accepted[-1]
        overlooked = control.unchecked_hold and last.settings.dr == actual.settings.dr
        if last.f_cnt > actual.f_cnt or overlooked:
            actual = Accepted(last.f_cnt, replace(last.settings, channels_hz=pinned_hz))
    stray = _stray_uplink(control, uplinks)
    if stray is None:
        return actual
    settings = actual.settings
    if stray.dr != settings.dr and stray.f_cnt > actual.f_cnt:
        # A device that changes its DR unasked is backing off, which starts with full power.
        settings = RadioSettings(stray.dr, 0, settings.nb_trans, pinned_hz)
    if pinned_hz is not None and stray.frequency_hz not in pinned_hz:
        settings = replace(settings, channels_hz=None)
    return actual if settings == actual.settings else Accepted(stray.f_cnt, settings)
