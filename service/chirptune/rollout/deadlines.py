"""When a device next needs attention. Until then it costs nothing."""

from typing import NamedTuple

from chirptune.profiles.profile import TrafficProfile
from chirptune.rollout.following import CHECK_FRAMES
from chirptune.rollout.machine import wants_downlink
from chirptune.rollout.route import Driver
from chirptune.rollout.silence import silence_limit_s
from chirptune.rollout.states import DeviceRollout, Following, Leaving, Silent, UnderAdr

_SHORTEST_RETRY_S, _LONGEST_RETRY_S = 60.0, 3600.0
_EXISTENCE_CHECK_S = 86_400.0


class Deadlines(NamedTuple):
    due_s: float | None = None
    wake_f_cnt: int | None = None
    """An uplink wakes it from this counter on; one of a new session or on a new DR, always."""
    silence_limit_s: float | None = None


def deadlines(
    device: DeviceRollout, profile: TrafficProfile, driver: Driver, now_s: float
) -> Deadlines:
    state, awake, next_f_cnt = device.state, device.awake_state, device.last_uplink.f_cnt + 1
    if isinstance(state, UnderAdr):
        return Deadlines()
    owes_call = isinstance(awake, Leaving) or (
        isinstance(awake, Following) and awake.target_f_cnt is None
    )
    due_s = None
    if device.failures:
        due_s = now_s + min(max(profile.period_s, _SHORTEST_RETRY_S), _LONGEST_RETRY_S)
    elif owes_call or (isinstance(state, Silent) and wants_downlink(device)):
        due_s = now_s
    if isinstance(state, Silent):
        return Deadlines(due_s or now_s + _EXISTENCE_CHECK_S, next_f_cnt)
    if isinstance(state, Leaving):
        return Deadlines(due_s)
    if isinstance(state, Following) and driver is not Driver.SERVICE and not device.unfinished:
        next_f_cnt = max(state.checked_f_cnt + CHECK_FRAMES, next_f_cnt)
    return Deadlines(due_s, next_f_cnt, silence_limit_s(profile))
