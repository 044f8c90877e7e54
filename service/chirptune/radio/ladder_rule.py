"""When to send a LinkADRReq that moves a device along its ladder, and what it asks for.

This is the twin of the ADR plugin, function by function; a test holds them to the same answers.
Like the plugin it keeps no state: all timing is read from the frame counters in the history.
Numba compiles it for the simulator, so it builds no lists.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from chirptune.radio.ladder import CARRYING_MARGIN_DB, Rung
from chirptune.radio.link_budget import NOISE_DBM, TX_POWER_STEP_DB
from chirptune.radio.mac import ADR_ACK_DELAY, ADR_ACK_LIMIT

PRESENT_POWER = -1
"""As a planned power index: the one that the device has."""

RETRY_FRAMES = 8
LAST_RETRY_FRAMES = 2 * RETRY_FRAMES

_DB_PER_DR = 2.5
# Reported SNR follows the signal up to the first value, and may be saturated from the second.
_SNR_LINEAR_DB = 5.0
_SNR_SATURATED_DB = 8.0
# For one frame; a mean of more has less. Frames differ by about 2.5 dB. Over a full history the
# hysteresis is 1.3 dB. A fade must be deeper, as it is looked for on every uplink.
_HYSTERESIS_DB = 5.8
_FADE_DB = 8.75
_LEAST_FRAMES = 4

# Lost frames count against a link in full at the first margin, and not at all from the second.
_WEAK_MARGIN_DB = 2.0
_STRONG_MARGIN_DB = 6.0
# With 2.5 dB of fading, this much less margin makes the odds of losing a frame e times as high.
_DB_PER_LOG_ODDS = 1.5

_FADE_FRAMES = 3
# Of the frames that show trouble, these draw a request. They are spread out because downlinks are
# lost in a fade too, and after an ADRACKReq ChirpStack sends the extra channels again in place of
# the next two LinkADRReq or more.
_RESCUE_FRAMES = (1, 3, 6)
_RISE_FRAMES = 6
_RISE_DB = 4.0

_STEP_DB = 6.0
_MOST_POWER_STEPS = 3
_LEAST_MARGIN_DB = 1.0

Settings = tuple[int, int, int]
"""DR, power index and NbTrans."""


class HistoryFrame(NamedTuple):
    """One uplink since the device's settings last changed, by its best gateway."""

    f_cnt: int
    snr_db: float
    rssi_dbm: float


class AdrState(NamedTuple):
    """What the network server knows of a device, and allows it."""

    dr: int
    tx_power_index: int
    nb_trans: int
    snr_floor_db: float
    """Of `dr`."""
    min_dr: int
    max_dr: int
    max_tx_power_index: int
    max_nb_trans: int = 15


class TargetFields(NamedTuple):
    """What came with the ladder."""

    f_cnt: int
    """The first uplink that it is for."""
    requesting: bool
    """Whether to ask for the planned settings at `f_cnt`, with two retries."""
    dr: int
    tx_power_index: int
    nb_trans: int
    noise_dbm: float = NOISE_DBM


History = Sequence[HistoryFrame]


def next_settings(
    rungs: Sequence[Rung], target: TargetFields, state: AdrState, history: History
) -> Settings:
    """After the history's last uplink. Anything but the present settings is a LinkADRReq."""
    present = (int(state.dr), int(state.tx_power_index), int(state.nb_trans))
    end = len(history)
    start = _after_blackout(history)
    # After a blackout the device has probably gone to full power, unknown to the server.
    backed_off = start > 0 and state.tx_power_index > 0
    power_db = 0.0 if backed_off else TX_POWER_STEP_DB * state.tx_power_index
    fading = _is_new_fade(rungs, target, state, history, start, power_db)
    rising = not fading and _is_new_rise(target, history, start)
    retrying = _is_retry_due(target, history)
    returning = backed_off and end - start in _RESCUE_FRAMES
    if not (fading or rising or retrying or returning or _is_review_due(target, history)):
        return present

    if fading or rising:
        start = max(start, end - (_FADE_FRAMES if fading else _RISE_FRAMES))
    snr_db = _snr_db(target, state, history, start, end)
    level_db, tolerance_db = snr_db + power_db, _HYSTERESIS_DB / math.sqrt(end - start)
    power = present[1] if target.tx_power_index == PRESENT_POWER else target.tx_power_index
    wanted = _allowed(state, target.dr, power, target.nb_trans)
    if fading or not (retrying and _fits(rungs, state, wanted, level_db, tolerance_db)):
        too_few = end - start < _LEAST_FRAMES
        urgent = fading or returning
        if not urgent and (too_few or _fits(rungs, state, present, level_db, tolerance_db)):
            return present
        wanted = _rung_at(rungs, state, level_db)
    # A rise may be the device's own return to full power. One step is safe in either case.
    unsure = rising and state.tx_power_index > 0
    allowed_db = TX_POWER_STEP_DB if unsure else max(_STEP_DB, (snr_db - state.snr_floor_db) / 2)
    allowed_db = 0.0 if fading or returning else allowed_db
    return _step_towards(present, wanted, snr_db - state.snr_floor_db, allowed_db)


def _is_retry_due(target: TargetFields, history: History) -> bool:
    """The first request and its two retries, which are also the steps of a long move."""
    frames = history[len(history) - 1].f_cnt - target.f_cnt
    due = target.f_cnt + min(frames - frames % RETRY_FRAMES, LAST_RETRY_FRAMES)
    return bool(target.requesting and frames >= 0 and _has_just_reached(history, due))


def _is_review_due(target: TargetFields, history: History) -> bool:
    """Every ADR_ACK_LIMIT frames, when the device would ask for a downlink anyway."""
    f_cnt = history[len(history) - 1].f_cnt
    frames = f_cnt - target.f_cnt - LAST_RETRY_FRAMES
    return frames >= ADR_ACK_LIMIT and _has_just_reached(history, f_cnt - frames % ADR_ACK_LIMIT)


def _has_just_reached(history: History, f_cnt: int) -> bool:
    """True on one uplink only: the first that is heard at or after this counter."""
    last = len(history) - 1
    return history[last].f_cnt == f_cnt or (last > 0 and history[last - 1].f_cnt < f_cnt)


def _after_blackout(history: History) -> int:
    """The first frame after the last gap that is long enough for the device's ADR back-off."""
    for index in range(len(history) - 1, 0, -1):
        if history[index].f_cnt - history[index - 1].f_cnt > ADR_ACK_DELAY:
            return index
    return 0


def _is_new_fade(
    rungs: Sequence[Rung],
    target: TargetFields,
    state: AdrState,
    history: History,
    start: int,
    power_db: float,
) -> bool:
    edge_db = _lower_edge_db(rungs, state) - power_db
    count = 0
    for end in range(len(history), start, -1):
        first = max(start, end - _FADE_FRAMES)
        depth_db = edge_db - _snr_db(target, state, history, first, end)
        if depth_db > _FADE_DB / math.sqrt(end - first):
            count += 1
        elif count == 0:
            return False
    return count in _RESCUE_FRAMES


def _lower_edge_db(rungs: Sequence[Rung], state: AdrState) -> float:
    """The lowest level that the present settings are meant for."""
    for rung in rungs:
        dr, power, nb_trans = _allowed(state, rung.dr, rung.tx_power_index, rung.nb_trans)
        if dr == state.dr and power == state.tx_power_index and nb_trans == state.nb_trans:
            return float(rung.from_snr_db)
    return state.snr_floor_db + TX_POWER_STEP_DB * state.tx_power_index + CARRYING_MARGIN_DB


def _is_new_rise(target: TargetFields, history: History, start: int) -> bool:
    """On the first frame with which the latest ones all stand well above those before them."""
    if history[len(history) - 1].f_cnt < target.f_cnt:
        return False
    count = 0
    for end in range(len(history), start + _LEAST_FRAMES + _RISE_FRAMES - 1, -1):
        lowest_db = math.inf
        for index in range(end - _RISE_FRAMES, end):
            lowest_db = min(lowest_db, _mean_snr_db(target, history, index, index + 1))
        if lowest_db >= _mean_snr_db(target, history, start, end - _RISE_FRAMES) + _RISE_DB:
            count += 1
        elif count == 0:
            return False
    return count == 1


def _snr_db(target: TargetFields, state: AdrState, history: History, start: int, end: int) -> float:
    """At the present power. Near the floor only lucky frames arrive, so lost ones count too."""
    margin_db = _mean_snr_db(target, history, start, end) - state.snr_floor_db
    weakness = (_STRONG_MARGIN_DB - margin_db) / (_STRONG_MARGIN_DB - _WEAK_MARGIN_DB)
    before = max(start - 1, 0)
    sent, received = history[end - 1].f_cnt - history[before].f_cnt, end - 1 - before
    if weakness > 0 and sent > received > 0:
        frame_loss = (1 - received / sent) ** (1 / max(state.nb_trans, 1))
        by_loss_db = _DB_PER_LOG_ODDS * math.log((1 - frame_loss) / frame_loss)
        margin_db -= min(weakness, 1.0) * max(margin_db - by_loss_db, 0.0)
    return state.snr_floor_db + margin_db


def _mean_snr_db(target: TargetFields, history: History, start: int, end: int) -> float:
    total_db = 0.0
    for index in range(start, end):
        frame = history[index]
        saturation = (frame.snr_db - _SNR_LINEAR_DB) / (_SNR_SATURATED_DB - _SNR_LINEAR_DB)
        # A gateway that reports no RSSI gives 0, which is no strong signal.
        by_rssi_db = frame.rssi_dbm - target.noise_dbm if frame.rssi_dbm < 0 else -math.inf
        hidden_db = max(by_rssi_db - frame.snr_db, 0.0)
        total_db += frame.snr_db + min(max(saturation, 0.0), 1.0) * hidden_db
    return total_db / (end - start)


def _fits(
    rungs: Sequence[Rung], state: AdrState, settings: Settings, level_db: float, tolerance_db: float
) -> bool:
    """Whether a rung within the tolerance of this level has these settings."""
    for index in range(len(rungs)):
        rung = rungs[index]
        reached = index == 0 or rung.from_snr_db <= level_db + tolerance_db
        passed = index + 1 < len(rungs) and rungs[index + 1].from_snr_db <= level_db - tolerance_db
        alike = _allowed(state, rung.dr, rung.tx_power_index, rung.nb_trans) == settings
        if reached and not passed and alike:
            return True
    return False


def _rung_at(rungs: Sequence[Rung], state: AdrState, level_db: float) -> Settings:
    index = len(rungs) - 1
    while index > 0 and rungs[index].from_snr_db > level_db:
        index -= 1
    return _allowed(state, rungs[index].dr, rungs[index].tx_power_index, rungs[index].nb_trans)


def _allowed(state: AdrState, dr: int, tx_power_index: int, nb_trans: int) -> Settings:
    """Within the server's limits. A DR that has to be faster than wanted gets full power."""
    power = 0 if dr < state.min_dr else min(tx_power_index, state.max_tx_power_index)
    dr = min(max(dr, state.min_dr), state.max_dr)
    return int(dr), int(power), int(min(nb_trans, state.max_nb_trans))


def _step_towards(
    present: Settings, wanted: Settings, margin_db: float, allowed_db: float
) -> Settings:
    """All that adds margin at once, and as much of the rest as gives up at most `allowed_db`."""
    dr, power = min(present[0], wanted[0]), min(present[1], wanted[1])
    allowed_db += _DB_PER_DR * (present[0] - dr) + TX_POWER_STEP_DB * (present[1] - power)
    # A faster DR never counts on more power, which some radios do not have.
    for_dr_db = min(allowed_db, margin_db - _LEAST_MARGIN_DB)
    faster = min(wanted[0] - dr, max(math.floor(for_dr_db / _DB_PER_DR), 0))
    steps = math.floor((allowed_db - _DB_PER_DR * faster) / TX_POWER_STEP_DB)
    weaker = min(wanted[1] - power, steps, _MOST_POWER_STEPS)
    if dr + faster == wanted[0] and power + weaker == wanted[1]:
        return wanted
    return dr + faster, power + weaker, max(present[2], wanted[2])
