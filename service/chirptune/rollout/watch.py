"""Reading a steered device's uplinks for trouble: a rejoin, drift, a failing link, silence."""

import math
from collections.abc import Sequence
from dataclasses import replace

from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.answers import obeys
from chirptune.rollout.control import Control, Phase, Purpose
from chirptune.rollout.feed import Feed
from chirptune.rollout.route import Accepted
from chirptune.rollout.status import Status
from chirptune.rollout.steps import safer

TRIAL_FRAMES = 5
# ChirpStack's frame log holds ten frames, so an audit this often misses no request.
AUDIT_FRAMES = 8

_COUNTED_FRAMES = 40
_RESCUE_FRAMES = 8
_RESCUE_LOSS = 0.25
# Three missed uplinks, with half a period for jitter.
_SILENT_PERIODS = 3.5
_FALSE_ALARM_CHANCE = 1e-4


def has_news(control: Control, profile: DeviceProfile) -> bool:
    return (profile.session.dev_addr, profile.session.f_cnt) != (
        control.dev_addr,
        control.seen_f_cnt,
    )


def check_session(control: Control, profile: DeviceProfile) -> None:
    session = profile.session
    if session.dev_addr == control.dev_addr and session.f_cnt >= control.seen_f_cnt:
        return
    control.dev_addr, control.seen_f_cnt = session.dev_addr, session.f_cnt
    control.confirmed, control.request = profile.settings, None
    control.silent = control.dormant = False
    control.lessons.resting_until_s = 0.0
    if control.steered:
        control.report(Status.VOID, "it started a new session")
        control.phase = Phase.LEAVING


def check_return(control: Control, uplinks: Sequence[Uplink]) -> None:
    if not uplinks:
        return
    was_missed = control.silent or (control.dormant and control.phase is Phase.ASKED)
    control.silent = control.dormant = False
    if was_missed:
        returning = Status.ROLLING_BACK if control.purpose is Purpose.RESTORE else Status.PENDING
        control.report(returning, "it was heard again after a silence")


def count_frames(control: Control, uplinks: Sequence[Uplink], feed: Feed) -> None:
    for uplink in uplinks:
        if uplink.f_cnt <= control.seen_f_cnt:
            continue
        changed = control.changed_f_cnt is not None and uplink.f_cnt >= control.changed_f_cnt
        if changed and control.heard < _COUNTED_FRAMES:
            control.heard += 1
            if control.seen_s >= feed.resumed_s:
                control.missed += uplink.f_cnt - control.seen_f_cnt - 1
        control.frames_since_confirmed += uplink.f_cnt >= control.confirmed_f_cnt
        control.seen_f_cnt, control.seen_s = uplink.f_cnt, uplink.time_s or control.seen_s


def audit_due(control: Control, uplinks: Sequence[Uplink]) -> bool:
    if control.phase not in (Phase.HOLDING, Phase.TRIAL):
        return False
    if _stray_uplink(control, uplinks) is not None:
        return True
    if control.phase is Phase.TRIAL:
        return False
    audited = control.audited_f_cnt
    return audited is None or control.seen_f_cnt - audited >= AUDIT_FRAMES


def may_have_been_changed(control: Control, uplinks: Sequence[Uplink]) -> bool:
    """A change of power is invisible, but the plugin only makes one after lost frames."""
    recent = uplinks[-2 * AUDIT_FRAMES :]
    lost_frames = bool(recent) and recent[-1].f_cnt - recent[0].f_cnt > len(recent)
    just_held = control.held_f_cnt is not None and control.audited_f_cnt == control.held_f_cnt
    return lost_frames or just_held or _stray_uplink(control, uplinks) is not None


def check_drift(
    control: Control,
    uplinks: Sequence[Uplink],
    accepted: Sequence[Accepted],
    hold_was_gone: bool,
    now_s: float,
) -> None:
    """Compare an audit's findings with the confirmed settings."""
    if control.status is Status.UNCHANGED and control.held_f_cnt is None:
        control.held_f_cnt = control.seen_f_cnt
    control.audited_f_cnt = control.seen_f_cnt
    was = control.confirmed
    actual = _actual_settings(control, uplinks, accepted)
    if actual.settings == was:
        return
    control.confirm(actual.settings, actual.f_cnt)
    control.accepted.append(actual)
    control.last_good = now = actual.settings

    if now.channels_hz != was.channels_hz:
        # A back-off turns only the default channels on again, so send the whole mask once.
        control.lessons.no_masks = True
        control.aim(now, Purpose.RESTORE, Status.DRIFTED)
        control.report(
            Status.DRIFTED, "its channel mask was undone, so it is not pinned again", now
        )
    elif hold_was_gone:
        control.aim(control.desired, Purpose.PLAN, Status.CONFIRMED)
        control.report(Status.PENDING, "another writer erased its target, which is restored", now)
    elif control.status is Status.UNCHANGED and _was_in_flight(control):
        control.aim(control.desired, Purpose.PLAN, Status.UNCHANGED)
        control.report(Status.PENDING, "standard ADR moved it just before it was held", now)
    elif now.dr > max(was.dr, control.desired.dr) or now.tx_power_index > was.tx_power_index:
        control.lessons.rest("the server or the device undoes its settings", now_s)
        control.leave(Status.DRIFTED, f"its settings were undone to {now}")
    else:
        control.report(Status.DRIFTED, "a rescue or its own back-off changed its settings", now)
        control.settle()


def check_trial(control: Control) -> None:
    if control.phase is not Phase.TRIAL:
        return
    on_the_way = control.confirmed != control.desired
    if control.purpose is Purpose.PLAN and control.frames_since_confirmed < TRIAL_FRAMES:
        return
    control.last_good = control.confirmed
    if on_the_way:
        control.phase = Phase.WAITING
    else:
        control.audited_f_cnt = control.seen_f_cnt
        control.settle()


def is_proven(control: Control) -> bool:
    """Whether the next wave need not wait for this device."""
    return not control.active or control.heard >= TRIAL_FRAMES


def check_link(control: Control, profile: DeviceProfile, region: Region) -> None:
    """The v4 plugin rescues sooner and by itself. This also serves routes that have no plugin."""
    settled = control.phase is Phase.HOLDING and control.frames_since_confirmed >= _RESCUE_FRAMES
    if not settled or profile.weak_link_loss < _RESCUE_LOSS:
        return
    if step := safer(control.confirmed, profile, region, control):
        control.aim(step, Purpose.RESCUE, Status.RESCUED)
        why = f"its weak link loses {profile.weak_link_loss:.0%} of its messages"
        control.report(Status.PENDING, why, step)


def check_silence(control: Control, profile: DeviceProfile, feed: Feed) -> None:
    if not control.active or control.phase not in (Phase.ASKED, Phase.TRIAL):
        return
    request = control.request
    told = request is None or control.seen_f_cnt >= request.f_cnt
    since_s = max(control.seen_s, feed.resumed_s, 0.0 if told or not request else request.sent_s)
    if feed.latest_s - since_s < silence_limit_s(profile):
        return
    if control.purpose is not Purpose.PLAN:
        # Its request stays staged for whenever it returns.
        control.silent = True
        control.report(Status.SILENT, "it is not heard; its earlier settings are staged")
    elif not told:
        control.dormant = True
        control.report(Status.UNANSWERED, "it has sent nothing that its request could follow")
    else:
        control.changed_f_cnt = control.changed_f_cnt or control.seen_f_cnt + 1
        control.aim(control.last_good, Purpose.RESCUE, Status.RESCUED)
        control.silent = True
        control.lessons.rest("it went silent after its last change", feed.latest_s)
        why = "it went silent after a change; its last good settings are staged"
        control.report(Status.SILENT, why, control.last_good)


def silence_limit_s(profile: DeviceProfile) -> float:
    """Three periods, or longer where its randomness or its loss makes such a gap ordinary."""
    loss = min(profile.loss, 0.9)
    if not profile.periodic:
        return -math.log(_FALSE_ALARM_CHANCE) / (1 - loss) * profile.period_s
    ordinary = math.log(_FALSE_ALARM_CHANCE) / math.log(loss) if loss > 0 else 0.0
    return max(_SILENT_PERIODS, ordinary) * profile.period_s


def _was_in_flight(control: Control) -> bool:
    return control.confirmed_f_cnt - (control.held_f_cnt or 0) <= TRIAL_FRAMES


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
    if accepted and accepted[-1].f_cnt > actual.f_cnt:
        actual = Accepted(accepted[-1].f_cnt, replace(accepted[-1].settings, channels_hz=pinned_hz))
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
