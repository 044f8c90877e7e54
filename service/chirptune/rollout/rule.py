"""The plugin's rule, asked about a device by the service."""

from collections.abc import Sequence
from dataclasses import replace

from chirptune.profiles.events import Uplink, UplinkKind
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.ladder import Ladder, fixed_ladder
from chirptune.radio.ladder_rule import (
    AdrState,
    HistoryFrame,
    TargetFields,
    next_settings,
)
from chirptune.radio.link_budget import SNR_FLOOR_DB
from chirptune.radio.region import Region
from chirptune.radio.settings import MAX_NB_TRANS, RadioSettings
from chirptune.rollout.events import Situation
from chirptune.rollout.route import Driver, Goal
from chirptune.rollout.states import DeviceRollout, PresentSettings

# As many as ChirpStack gives a plugin.
_HISTORY_FRAMES = 20


def ladder_of(goal: Goal, profile: TrafficProfile, region: Region) -> Ladder:
    if goal.ladder is not None:
        return goal.ladder
    rates = region.plannable_data_rates
    fitting = (rate.dr for rate in rates if region.carries(rate.dr, profile.max_payload_bytes))
    slowest_dr = max(min(fitting, default=goal.settings.dr), goal.min_dr)
    return fixed_ladder(region, goal.settings, slowest_dr)


def is_on_ladder(goal: Goal, device: DeviceRollout) -> bool:
    """As far as can be told: where the power is unknown, any rung with its DR will do."""
    radio, now = device.radio, device.radio.settings
    any_nb_trans = not radio.power_known or device.restrictions.no_repeats
    rungs = [rung.settings for rung in goal.ladder.rungs] if goal.ladder else [goal.settings]
    any_power = not radio.power_known or (goal.ladder is None and not goal.power_known)
    return now.channels_hz == goal.settings.channels_hz and any(
        rung.dr == now.dr
        and (rung.nb_trans == now.nb_trans or any_nb_trans)
        and (rung.tx_power_index == now.tx_power_index or any_power)
        for rung in rungs
    )


def next_step(goal: Goal, device: DeviceRollout, situation: Situation) -> RadioSettings:
    """What the rule would request now on the way to a new goal."""
    history = _history(device.radio, situation.uplinks)
    if not history:
        return device.radio.settings
    return _run_rule(goal, device, situation, history, history[-1].f_cnt, requesting=True)


def move_since(
    goal: Goal, device: DeviceRollout, situation: Situation, target_f_cnt: int, checked_f_cnt: int
) -> RadioSettings | None:
    """The rule's latest request after any uplink past `checked_f_cnt`, if it made one."""
    history = _history(device.radio, situation.uplinks)
    # The plugin may have retries left for a new target. The service makes its own in `Requested`.
    requesting = situation.driver is Driver.PLUGIN
    for end in range(len(history), 0, -1):
        if history[end - 1].f_cnt <= checked_f_cnt:
            break
        wanted = _run_rule(
            goal, device, situation, history[:end], target_f_cnt, requesting=requesting
        )
        if wanted != device.radio.settings:
            return wanted
    return None


def _history(radio: PresentSettings, uplinks: Sequence[Uplink]) -> list[HistoryFrame]:
    return [
        HistoryFrame(
            uplink.f_cnt,
            max(reception.snr_db for reception in uplink.receptions),
            max(reception.rssi_dbm for reception in uplink.receptions),
        )
        for uplink in uplinks[-2 * _HISTORY_FRAMES :]
        if uplink.f_cnt >= radio.since_f_cnt
        and uplink.receptions
        and uplink.carriage is UplinkKind.LORA
    ]


def _run_rule(
    goal: Goal,
    device: DeviceRollout,
    situation: Situation,
    history: Sequence[HistoryFrame],
    f_cnt: int,
    *,
    requesting: bool,
) -> RadioSettings:
    region, now, planned = situation.region, device.radio.settings, goal.settings
    rates = region.plannable_data_rates
    if region.data_rate(now.dr) is None:
        return now
    if not goal.power_known:
        goal = replace(goal, settings=replace(planned, tx_power_index=now.tx_power_index))
    ladder = ladder_of(goal, situation.profile, region)
    power = goal.settings.tx_power_index
    assigned = TargetFields(
        f_cnt, requesting, planned.dr, power, planned.nb_trans, ladder.noise_dbm
    )
    no_repeats = situation.profile.skips_f_cnt_check or device.restrictions.no_repeats
    state = AdrState(
        now.dr,
        now.tx_power_index,
        now.nb_trans,
        SNR_FLOOR_DB[region.sf(now.dr)],
        rates[0].dr,
        rates[-1].dr,
        region.max_tx_power_index,
        max_nb_trans=1 if no_repeats else MAX_NB_TRANS,
    )
    wanted = next_settings(ladder.rungs, assigned, state, history[-_HISTORY_FRAMES:])
    return RadioSettings(*wanted, planned.channels_hz)
