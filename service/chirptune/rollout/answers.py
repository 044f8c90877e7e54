"""What became of a request: accepted, refused, lost, or too early to tell."""

import math
from collections.abc import Sequence
from dataclasses import replace

from chirptune.profiles.events import Uplink
from chirptune.radio.mac import LinkAdrAns
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.control import Control, Phase, Purpose
from chirptune.rollout.route import Accepted, Evidence, Request
from chirptune.rollout.status import Status

MAX_REQUESTS = 3
_MISSES = 2

# The uplink that draws the request, the one that answers, and one to spare.
_PATIENCE_FRAMES = 3
# How unlikely it must be that a hopping device stayed on the pinned channels by chance.
_CHANCE = 1e-3
_FIELD_VALUES = range(16)


def needs_evidence(control: Control, request: Request, uplinks: Sequence[Uplink]) -> bool:
    """Evidence is slow to read, and uplinks that show the change need none."""
    return _first_obedient_f_cnt(control, request.settings, uplinks) is None


def judge(
    control: Control,
    request: Request,
    uplinks: Sequence[Uplink],
    evidence: Evidence,
    blind_retry_is_safe: bool,
) -> None:
    """`uplinks` are those from `request.f_cnt` on, oldest first."""
    if evidence.answer is not None and not evidence.answer.accepted:
        _refused(control, request.settings, evidence.answer)
    elif evidence.answer is not None:
        _accepted(control, request, evidence.answered_f_cnt or uplinks[-1].f_cnt, "it said so")
    elif (f_cnt := _first_obedient_f_cnt(control, request.settings, uplinks)) is not None:
        _accepted(control, request, f_cnt, "its uplinks show it")
    elif len(uplinks) >= _patience_frames(control, request.settings, uplinks):
        may_retry = evidence.sees_answers or blind_retry_is_safe
        if not evidence.asked and control.purpose is Purpose.PLAN and control.deferrals < _MISSES:
            # An uplink can slip in while the request is written. That cost no downlink.
            control.deferrals += 1
            control.not_asked_after_all()
        elif may_retry and control.attempts < MAX_REQUESTS:
            control.phase, control.request = Phase.WAITING, None
        else:
            _give_up(control, request.settings, uplinks[-1], evidence)


def _accepted(control: Control, request: Request, f_cnt: int, how: str) -> None:
    control.confirm(request.settings, f_cnt)
    control.accepted.append(Accepted(f_cnt, request.settings))
    control.phase, control.request, control.attempts = Phase.TRIAL, None, 0
    if control.changed_f_cnt is None:
        control.changed_f_cnt = f_cnt
    control.record("accepted", how, request.settings)
    if request.settings == control.desired:
        control.status = control.outcome


def _refused(control: Control, asked: RadioSettings, answer: LinkAdrAns) -> None:
    """A second refusal in a row would block the session, so trust only what it has accepted."""
    now, lessons, parts = control.confirmed, control.lessons, []
    control.request = None
    if not answer.dr_ack:
        lessons.refused_drs |= _beyond(now.dr, asked.dr)
        parts.append(f"DR{asked.dr}")
    if not answer.tx_power_ack:
        lessons.refused_tx_power_indices |= _beyond(now.tx_power_index, asked.tx_power_index)
        parts.append(f"power index {asked.tx_power_index}")
    if not answer.ch_mask_ack:
        lessons.no_masks = lessons.no_masks or asked.channels_hz is not None
        parts.append("the channel mask")
    why = f"it refused {' and '.join(parts)}"

    only_less_power = answer == LinkAdrAns(tx_power_ack=False) and (
        asked.tx_power_index > now.tx_power_index
    )
    rest = replace(control.desired, tx_power_index=now.tx_power_index)
    if only_less_power and rest != now:
        # The rest is safe with more power, and an accepted request clears the server's count.
        control.aim(rest, control.purpose, Status.REFUSED)
        control.report(Status.REFUSED, why, asked)
    else:
        control.stop(Status.REFUSED, why)


def _beyond(accepted: int, refused: int) -> frozenset[int]:
    """Every value on the refused side of the accepted one."""
    side = refused - accepted
    return frozenset({refused, *(v for v in _FIELD_VALUES if (v - accepted) * side > 0)})


def _first_obedient_f_cnt(
    control: Control, asked: RadioSettings, uplinks: Sequence[Uplink]
) -> int | None:
    """A request is applied whole or not at all, so one visible part vouches for the rest."""
    # The first uplink only drew the request.
    obedient = _obedient_tail(asked, uplinks[1:])
    if not obedient:
        return None
    # If it already had the DR by then, standard ADR may have set that, with another power.
    going_back = control.purpose is not Purpose.PLAN and control.confirmed.dr != asked.dr
    if uplinks[0].dr != asked.dr or going_back:
        return obedient[0].f_cnt
    was_hz = control.confirmed.channels_hz
    if was_hz == asked.channels_hz:
        return None
    if was_hz is not None:
        return next((up.f_cnt for up in obedient if up.frequency_hz not in was_hz), None)
    return obedient[0].f_cnt if len(obedient) >= _frames_to_show_mask(control, asked) else None


def _obedient_tail(asked: RadioSettings, uplinks: Sequence[Uplink]) -> Sequence[Uplink]:
    start = len(uplinks)
    while start > 0 and obeys(uplinks[start - 1], asked):
        start -= 1
    return uplinks[start:]


def obeys(uplink: Uplink, settings: RadioSettings) -> bool:
    on_channel = settings.channels_hz is None or uplink.frequency_hz in settings.channels_hz
    return on_channel and uplink.dr == settings.dr


def _frames_to_show_mask(control: Control, asked: RadioSettings) -> int:
    pinned_hz = asked.channels_hz or control.confirmed.channels_hz or ()
    share = len(pinned_hz) / max(len(control.network_channels_hz), len(pinned_hz) + 1)
    return math.ceil(math.log(_CHANCE) / math.log(share))


def _patience_frames(control: Control, asked: RadioSettings, uplinks: Sequence[Uplink]) -> int:
    if asked.channels_hz != control.confirmed.channels_hz and obeys(uplinks[-1], asked):
        return _PATIENCE_FRAMES + _frames_to_show_mask(control, asked)
    return _PATIENCE_FRAMES


def _give_up(control: Control, asked: RadioSettings, latest: Uplink, evidence: Evidence) -> None:
    now = control.confirmed
    invisible = obeys(latest, asked) and asked.channels_hz == now.channels_hz
    if invisible and not (evidence.sees_answers and evidence.asked):
        # Taking the higher of the two powers is safe for the link whichever is true.
        assumed = replace(asked, tx_power_index=min(now.tx_power_index, asked.tx_power_index))
        control.confirm(assumed, latest.f_cnt)
        control.accepted.append(Accepted(latest.f_cnt, assumed))
        unseen = "without the frame log, power and NbTrans cannot be confirmed"
        needless = "the server sent nothing: it may have these settings already"
        # The way back may be needless, since it is asked for whenever the way there was open.
        was_back = evidence.sees_answers and control.purpose is not Purpose.PLAN
        status = control.outcome if was_back else Status.UNVERIFIED
        control.stop(status, needless if evidence.sees_answers else unseen)
    elif evidence.asked:
        control.stop(Status.UNANSWERED, f"no answer to {control.attempts} of {MAX_REQUESTS} tries")
    else:
        control.stop(
            Status.UNANSWERED,
            "the server sent nothing: the settings are past its limits, the link has faded, "
            "or earlier refusals block the session",
        )
    if control.purpose is Purpose.PLAN and (not invisible or evidence.asked):
        control.lessons.rest("its last request was not seen to work", latest.time_s or 0.0)
