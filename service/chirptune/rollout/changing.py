"""`Queued` and `Requested`: from a wanted change to its LinkADRAns."""

import dataclasses

from msgspec.structs import replace

from chirptune.radio.ladder_rule import LAST_RETRY_FRAMES, RETRY_FRAMES
from chirptune.radio.mac import LinkAdrAns
from chirptune.radio.settings import RadioSettings
from chirptune.rollout import moves, visible
from chirptune.rollout.events import BookRetry, ReadOutcome, Record, Send, Situation, Step
from chirptune.rollout.following import note_unanswered_dr
from chirptune.rollout.route import Driver, Goal, Request, RequestOutcome
from chirptune.rollout.rule import is_on_ladder, next_step
from chirptune.rollout.states import Change, DeviceRollout, Following, Purpose, Queued, Requested
from chirptune.rollout.status import Status

MOST_REQUESTS = 3

# The uplink that draws the LinkADRReq, the one that answers it, and one to spare.
_ANSWER_FRAMES = 3
# So that a further step rests on frames sent with the last.
_FRAMES_PER_STEP = 6
_NO_FRAME_LOG = "without the frame log, power and NbTrans cannot be seen"
_PROBABLY_THERE = "the server sent nothing, probably because the device had these settings already"
_NOTHING_SENT = (
    "the server sent nothing: the settings are past its limits, the link does not carry them, "
    "or earlier refusals block the session"
)


def send(device: DeviceRollout, state: Queued, situation: Situation) -> Step:
    """The plugin is given the whole goal. Any other driver is given one step of it."""
    change, goal = state.change, state.change.goal
    if change.detour is not None:
        goal = Goal(change.detour, min_dr=change.detour.dr)
    elif situation.driver is not Driver.PLUGIN:
        # Earlier settings that a silent device needs back cannot wait for new frames.
        at_once = change.purpose is Purpose.RESCUE
        step = change.step or (goal.settings if at_once else _step(device, change, situation))
        needless = step == device.radio.settings and not _power_is_in_doubt(device, situation)
        is_retry = change.requests and not state.from_f_cnt
        if needless and not at_once and not is_retry:
            return _arrive(device, change, situation)
        goal = Goal(step, None, goal.power_known or device.radio.power_known, goal.min_dr)
    request = Request(goal.settings, situation.now_s, device.last_uplink.f_cnt + 1)
    requested = Requested(replace(change, requests=change.requests + 1), request)
    return replace(device, state=requested), [Send(goal)]


def on_sent(
    device: DeviceRollout, state: Requested, request: Request, situation: Situation
) -> Step:
    known = state.change.goal.power_known or situation.driver is Driver.SERVICE
    record = Record("requested", f"for the {state.change.purpose}", request.settings, known)
    restrictions = replace(device.restrictions, no_repeats=request.no_repeats)
    return replace(device, state=replace(state, request=request), restrictions=restrictions), [
        record
    ]


def unsend(state: Requested) -> Queued:
    return Queued(replace(state.change, requests=state.change.requests - 1))


def on_uplinks(device: DeviceRollout, state: Requested, situation: Situation) -> Step:
    request = state.request
    uplinks = visible.lora_from(situation.uplinks, request.f_cnt)
    if not uplinks or uplinks[-1].f_cnt <= state.read_f_cnt:
        return device, []
    if situation.driver is Driver.PLUGIN:
        # Reading the frame log is slow and noisy, so only after each of the plugin's requests.
        due = any(_may_hold_answer(uplink.f_cnt, state, situation) for uplink in uplinks)
        return device, [ReadOutcome(request)] if due else []
    channels = len(situation.region.channels_hz)
    guessed = not device.radio.power_known
    f_cnt = visible.first_obedient_f_cnt(device.radio.settings, request.settings, uplinks, channels)
    if f_cnt is not None:
        device, actions = moves.accept(device, request.settings, f_cnt, "its uplinks show it")
        return moves.after(actions, _after_step(device, state.change, situation, guessed))
    return device, [ReadOutcome(request)] if len(uplinks) > 1 else []


def on_outcome(
    device: DeviceRollout, state: Requested, outcome: RequestOutcome, situation: Situation
) -> Step:
    is_news = outcome.answer is not None and (outcome.answered_f_cnt or 0) > state.read_f_cnt
    if outcome.sees_answers:
        state = replace(state, read_f_cnt=device.last_uplink.f_cnt)
    device, requested = replace(device, state=state), outcome.settings or state.request.settings
    by_plugin, guessed = situation.driver is Driver.PLUGIN, not device.radio.power_known
    if is_news and outcome.answer is not None and not outcome.answer.accepted:
        return _refused(device, state, requested, outcome.answer, situation)
    # The plugin chooses the settings, so its LinkADRAns alone does not tell them.
    if is_news and (outcome.settings or not by_plugin):
        f_cnt = outcome.answered_f_cnt or device.last_uplink.f_cnt
        device, actions = moves.accept(device, requested, f_cnt, "its LinkADRAns says so")
        if not by_plugin:
            return moves.after(actions, _after_step(device, state.change, situation, guessed))
        return moves.after(actions, _review_plugin(device, state, outcome, situation))
    if not by_plugin:
        return _review_request(device, state, outcome, situation)
    device, actions = moves.catch_up(device, outcome.earlier)
    return moves.after(actions, _review_plugin(device, state, outcome, situation))


def _may_hold_answer(f_cnt: int, state: Requested, situation: Situation) -> bool:
    """Whether this is a new uplink, and the first or second after one of the plugin's requests."""
    if f_cnt <= state.read_f_cnt:
        return False
    drawn = _requests_drawn(state, situation)
    later = [uplink.f_cnt for uplink in situation.uplinks if drawn and uplink.f_cnt > drawn[-1]]
    return bool(later) and (f_cnt in later[:2] or state.read_f_cnt < later[0])


def _requests_drawn(state: Requested, situation: Situation) -> list[int]:
    """The uplinks after which the plugin could send its first request and the two retries."""
    f_cnts = [uplink.f_cnt for uplink in situation.uplinks]
    due = range(state.request.f_cnt, state.request.f_cnt + LAST_RETRY_FRAMES + 1, RETRY_FRAMES)
    return [
        first for at in due if (first := next((f for f in f_cnts if f >= at), None)) is not None
    ]


def _review_plugin(
    device: DeviceRollout, state: Requested, outcome: RequestOutcome, situation: Situation
) -> Step:
    """Wait for as long as the plugin has a step or a retry left that the device needs."""
    change, goal, drawn = state.change, state.change.goal, _requests_drawn(state, situation)
    device = note_unanswered_dr(device, situation)
    radio, frames_since = device.radio, sum(up.f_cnt > drawn[-1] for up in situation.uplinks)
    moved = radio.since_f_cnt > state.request.f_cnt
    if change.detour is not None:
        onward = Queued(replace(change, detour=None), device.last_uplink.f_cnt + _FRAMES_PER_STEP)
        return replace(device, state=onward), []
    if not moved and change.requests == 1 and _power_is_in_doubt(device, situation):
        louder = dataclasses.replace(
            radio.settings, tx_power_index=radio.settings.tx_power_index - 1
        )
        if change.purpose is Purpose.PLAN and not outcome.asked:
            return replace(device, state=Queued(replace(change, detour=louder))), []
    if radio.power_known:
        content = next_step(goal, device, situation) == radio.settings
    else:
        at_planned_dr = radio.settings.dr == goal.settings.dr
        unasked = outcome.sees_answers and not outcome.asked
        content = (moved or unasked) and (at_planned_dr or len(drawn) > 1)
    if content and (is_on_ladder(goal, device) or change.purpose is not Purpose.PLAN):
        return _arrive(device, change, situation)
    answered = radio.since_f_cnt > drawn[-1]
    if not answered and frames_since < _ANSWER_FRAMES - 1:
        return device, []
    # A retry after an unseen refusal would block the session.
    if len(drawn) == MOST_REQUESTS or not (moved or outcome.sees_answers):
        if moved and not outcome.sees_answers:
            return _arrive(device, change, situation)
        asked = outcome.asked and not answered
        return _give_up(device, state, dataclasses.replace(outcome, asked=asked), situation)
    next_f_cnt = state.request.f_cnt + RETRY_FRAMES * len(drawn)
    return device, [BookRetry(next_f_cnt - device.last_uplink.f_cnt)]


def _review_request(
    device: DeviceRollout, state: Requested, outcome: RequestOutcome, situation: Situation
) -> Step:
    """The service's own request has no answer yet."""
    uplinks = visible.lora_from(situation.uplinks, state.request.f_cnt)
    was, requested, patience = device.radio.settings, state.request.settings, _ANSWER_FRAMES
    if uplinks and visible.obeys(uplinks[-1], requested):
        patience += visible.frames_to_show_mask(was, requested, len(situation.region.channels_hz))
    if len(uplinks) < patience:
        return device, []
    may_retry = outcome.sees_answers or situation.blind_retry_is_safe
    if may_retry and state.change.requests < MOST_REQUESTS and state.change.step is None:
        return replace(device, state=Queued(state.change)), []
    return _give_up(device, state, outcome, situation)


def _power_is_in_doubt(device: DeviceRollout, situation: Situation) -> bool:
    """Its level has jumped since it accepted a lower power, unknown to the server."""
    radio, profile = device.radio, situation.profile
    learned_since = profile.session.f_cnt - radio.since_f_cnt > RETRY_FRAMES
    turned_down = radio.power_known and radio.settings.tx_power_index > 0
    return turned_down and learned_since and not profile.power_known


def _step(device: DeviceRollout, change: Change, situation: Situation) -> RadioSettings:
    step = next_step(change.goal, device, situation)
    return dataclasses.replace(step, channels_hz=change.goal.settings.channels_hz)


def _after_step(
    device: DeviceRollout, change: Change, situation: Situation, power_was_unknown: bool
) -> Step:
    """Only frames at a known power show the true level, so they may call for one more step."""
    done = change.step is not None or change.requests >= MOST_REQUESTS
    look_again = power_was_unknown and change.goal.ladder is not None
    if done or (not look_again and _step(device, change, situation) == device.radio.settings):
        return _arrive(device, change, situation)
    return replace(device, state=Queued(change, device.radio.since_f_cnt + _FRAMES_PER_STEP)), []


def _arrive(device: DeviceRollout, change: Change, situation: Situation) -> Step:
    """The rule wants no more. The device is where the goal says, or where its link allows."""
    goal, now = change.goal, device.radio.settings
    same_power = now.tx_power_index == goal.settings.tx_power_index or not goal.power_known
    as_planned = now.dr == goal.settings.dr and (same_power or not device.radio.power_known)
    if as_planned or change.step is not None:
        note = device.note if change.outcome is not Status.CONFIRMED else ""
        if device.restrictions.no_repeats and goal.settings.nb_trans > 1:
            note = "it gets no repeats, because `skip_fcnt_check` would pass each on as a reading"
        return _finish(replace(device, note=note), change, goal, change.outcome, situation)
    on_ladder = is_on_ladder(goal, device) or change.purpose is not Purpose.PLAN
    outcome = change.outcome if on_ladder else Status.HELD_BACK
    device, actions = moves.report(
        device, outcome, "when it was changed, its link called for other settings"
    )
    return moves.after(actions, _finish(device, change, goal, outcome, situation))


def _refused(
    device: DeviceRollout,
    state: Requested,
    requested: RadioSettings,
    answer: LinkAdrAns,
    situation: Situation,
) -> Step:
    change = state.change
    may_retry = not change.refused_once and change.requests < MOST_REQUESTS
    if change.purpose is Purpose.RESTORE and may_retry:
        # The device has had these settings before, so one refusal may be a stray one.
        return replace(device, state=Queued(replace(change, refused_once=True))), []
    device, actions = moves.note_refusal(device, requested, answer)
    rest = moves.without_refused(change.goal, device)
    only_power = answer == LinkAdrAns(tx_power_ack=False) and change.step is None
    if only_power and rest.settings != device.radio.settings and not change.refused_once:
        # An accepted request also clears the server's count of refusals. It cannot wait for a wave.
        again = replace(change, goal=rest, outcome=Status.REFUSED, refused_once=True)
        return moves.after(actions, send(device, Queued(again), situation))
    if not answer.ch_mask_ack or situation.driver is not Driver.PLUGIN:
        rest = rest if change.step and answer.ch_mask_ack else moves.present_goal(device)
    return moves.after(actions, _finish(device, change, rest, Status.REFUSED, situation))


def _give_up(
    device: DeviceRollout, state: Requested, outcome: RequestOutcome, situation: Situation
) -> Step:
    change, now, requested = state.change, device.radio.settings, state.request.settings
    goal, status = moves.present_goal(device), Status.UNANSWERED
    if change.step is not None:
        # The ladder's rule times its own next request.
        return _finish(device, change, change.goal, change.outcome, situation)
    invisible = (now.dr, now.channels_hz) == (requested.dr, requested.channels_hz)
    # Standard ADR may have set them unseen, just before the device was taken from it.
    was_under_adr = device.previous is not None and device.previous.plan_id is None
    maybe_had_them = (
        was_under_adr and not outcome.asked and device.radio.since_f_cnt < state.request.f_cnt
    )
    if invisible and (maybe_had_them or not outcome.sees_answers):
        status, why = Status.UNVERIFIED, _PROBABLY_THERE if outcome.sees_answers else _NO_FRAME_LOG
        # Taking the higher of the two powers is safe for the link whichever is true.
        power = min(now.tx_power_index, requested.tx_power_index)
        settings = dataclasses.replace(requested, tx_power_index=power)
        device = replace(device, radio=replace(device.radio, settings=settings, power_known=False))
        goal = change.goal
    elif outcome.asked:
        why = "it did not answer its LinkADRReq"
        if change.purpose is Purpose.PLAN:
            device = moves.start_cooldown(device, "it did not answer lately", situation.now_s)
    else:
        goal, status, why = change.goal, Status.HELD_BACK, _NOTHING_SENT
    device, actions = moves.report(device, status, why)
    return moves.after(actions, _finish(device, change, goal, status, situation))


def _finish(
    device: DeviceRollout, change: Change, goal: Goal, outcome: Status, situation: Situation
) -> Step:
    if change.then_release:
        return moves.leave(device, outcome)
    trial = device.trial
    if (
        trial
        and not trial.failed
        and (trial.started_s is None or device.radio.since_f_cnt <= trial.f_cnt)
    ):
        device = replace(device, trial=None)
    state, stays = device.state, goal == change.goal and outcome is change.outcome
    if isinstance(state, Requested) and stays and situation.driver is Driver.PLUGIN:
        f_cnt = device.last_uplink.f_cnt
        return replace(device, state=Following(goal, outcome, f_cnt, state.request.f_cnt)), []
    return moves.follow(device, goal, outcome)
