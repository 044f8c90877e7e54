"""Reading a steered device's uplinks for trouble: a rejoin, a failing link, silence."""

import math
from collections.abc import Sequence

from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.rollout.control import Control, Phase, Purpose
from chirptune.rollout.feed import Feed
from chirptune.rollout.status import Status
from chirptune.rollout.steps import safer

TRIAL_FRAMES = 5

_COUNTED_FRAMES = 40
_RESCUE_FRAMES = 8
_RESCUE_LOSS = 0.25
_IN_VAIN = (Status.UNANSWERED, Status.REFUSED, Status.SKIPPED)
# Three missed uplinks, with half a period for jitter.
_SILENT_PERIODS = 3.5
_FALSE_ALARM_CHANCE = 1e-4


def has_news(control: Control, profile: DeviceProfile) -> bool:
    session = profile.session
    return session.dev_addr != control.dev_addr or session.f_cnt != control.seen_f_cnt


def check_session(control: Control, profile: DeviceProfile) -> None:
    session = profile.session
    if session.dev_addr == control.dev_addr and session.f_cnt >= control.seen_f_cnt:
        return
    control.dev_addr, control.seen_f_cnt = session.dev_addr, session.f_cnt
    control.confirmed, control.request = profile.settings, None
    # Many stacks rejoin when they are stranded, which is no reason to try that change again.
    if not control.silent:
        control.lessons.resting_until_s = 0.0
    control.silent = control.dormant = False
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
                control.missed += min(uplink.f_cnt - control.seen_f_cnt - 1, _COUNTED_FRAMES)
        control.frames_since_confirmed += uplink.f_cnt >= control.confirmed_f_cnt
        control.seen_f_cnt, control.seen_s = uplink.f_cnt, uplink.time_s or control.seen_s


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
    gave_up = control.purpose is Purpose.RESCUE and control.status in _IN_VAIN
    if not settled or gave_up or profile.weak_link_loss < _RESCUE_LOSS:
        return
    if step := safer(control.confirmed, profile, region, control):
        control.aim(step, Purpose.RESCUE, Status.RESCUED)
        why = f"its weak link loses {profile.weak_link_loss:.0%} of its messages"
        control.report(Status.PENDING, why, step)


def check_silence(control: Control, profile: DeviceProfile, feed: Feed) -> None:
    if not control.active or control.phase in (Phase.WAITING, Phase.LEAVING):
        return
    request = control.request
    told = request is None or control.seen_f_cnt >= request.f_cnt
    since_s = max(control.seen_s, feed.resumed_s, 0.0 if told or not request else request.sent_s)
    if feed.latest_s - since_s < silence_limit_s(profile):
        return
    if control.phase is Phase.HOLDING:
        control.dormant = True
    elif control.purpose is not Purpose.PLAN:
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
