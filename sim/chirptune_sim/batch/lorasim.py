"""The paper's channel model, which is LoRaSim's, and a short cut for the paper's own fleets.

Frames meet only on one channel and SF. Like Poisson senders there add up to a single Poisson
stream, so each such group is drawn and judged as whole arrays, with no queue of events.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from chirptune.radio.airtime import BANDWIDTH_HZ, PREAMBLE_SYMBOLS, symbol_s, uplink_airtime_s
from chirptune.radio.energy import tx_energy_j
from chirptune.radio.interference import CAPTURE_DB
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.fleet import ChannelModel, Fleet, Floats, Ints
from chirptune_sim.batch.reception import Fate
from chirptune_sim.batch.result import Result

SENSITIVITY_DBM = -132.25
"""The authors' one figure for every SF. A weaker frame is lost and disturbs nothing."""
ADR_POWER_STEP_DB = 3.0
ADR_POWER_STEPS = 4

_SYMBOLS_TO_LOCK = 5
# Small enough that a stretch's arrays stay in the processor's cache.
_FRAMES_AT_ONCE = 32_768

Gaps = NDArray[np.float32]


def grace_s(rules: ChannelModel, sf: int, bandwidth_hz: int = BANDWIDTH_HZ) -> float:
    """An earlier frame that ends this soon into a later one's preamble does no harm."""
    spare_symbols = PREAMBLE_SYMBOLS - _SYMBOLS_TO_LOCK if rules.capture else 0
    return spare_symbols * symbol_s(sf, bandwidth_hz)


def capture_db(rules: ChannelModel) -> float:
    """A frame this much stronger than the one it meets survives."""
    return CAPTURE_DB if rules.capture else math.inf


def short_cut_applies(fleet: Fleet, settings: Sequence[RadioSettings]) -> bool:
    """One gateway, steady links, like Poisson senders, and each on one channel with no repeats."""
    plannable = {rate.dr for rate in fleet.region.plannable_data_rates}
    return (
        fleet.rules.paper
        and not (fleet.rules.duty_cycle or fleet.rules.downlinks)
        and not (fleet.links.gateway.any() or fleet.links.spread_db.any() or fleet.periodic.any())
        and not (np.ptp(fleet.period_s) or np.ptp(fleet.payload_bytes))
        and all(
            s.nb_trans == 1 and len(s.channels_hz or ()) == 1 and s.dr in plannable
            for s in settings
        )
    )


def run_short_cut(
    fleet: Fleet,
    settings: Sequence[RadioSettings],
    duration_s: float,
    seed: int,
    progress: Callable[[float], None],
) -> Result:
    region = fleet.region
    rng = np.random.Generator(np.random.SFC64(seed))
    power_dbm = np.array([region.tx_power_dbm(s.tx_power_index) for s in settings])
    level_dbm = fleet.links.best_level_dbm + power_dbm - region.tx_power_dbm(0)
    groups = defaultdict(list)
    for device, setting in enumerate(settings):
        groups[setting.channels_hz, region.sf(setting.dr)].append(device)

    sent, collided = np.zeros((2, len(fleet)), dtype=np.int64)
    airtime_s = np.zeros(len(fleet))
    done = 0
    for (_, sf), members in groups.items():
        airtime_s[members] = frame_s = uplink_airtime_s(sf, int(fleet.payload_bytes[0]))
        sent[members], collided[members] = _run_group(
            level_dbm[members],
            len(members) * duration_s / fleet.period_s[0],
            (frame_s - grace_s(fleet.rules, sf)) / duration_s,
            capture_db(fleet.rules),
            rng,
        )
        done += len(members)
        progress(done / len(fleet))

    fates = np.zeros((len(fleet), len(Fate)), dtype=np.int64)
    fates[:, Fate.TOO_WEAK] = np.where(level_dbm < SENSITIVITY_DBM, sent, 0)
    fates[:, Fate.COLLISION] = collided
    fates[:, Fate.RECEIVED] = sent - fates.sum(axis=1)
    energy_j = sent * airtime_s * np.array([tx_energy_j(1.0, dbm) for dbm in power_dbm.tolist()])
    return Result(fates, energy_j, int(sent.sum()), downlinks=0, settings=tuple(settings))


def _run_group(
    level_dbm: Floats, mean_frames: float, window: float, margin_db: float, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Frames sent and collided by device. `window` is a share of the whole run's time."""
    devices = len(level_dbm)
    sent, collided = np.zeros((2, devices), dtype=np.int64)
    stretches = math.ceil(mean_frames / _FRAMES_AT_ONCE)
    for frames in rng.poisson(mean_frames / stretches, stretches):
        gaps, senders = _draw_stream(frames, devices, rng)
        lost = collided_frames(gaps, senders, level_dbm, window * stretches * gaps.sum(), margin_db)
        sent += np.bincount(senders, minlength=devices)
        collided += np.bincount(senders[lost], minlength=devices)
    return sent, collided


def _draw_stream(frames: int, devices: int, rng: np.random.Generator) -> tuple[Gaps, Ints]:
    """Exponential gaps and uniform senders, 32 raw bits each: twice as fast as NumPy's own."""
    bits = rng.bit_generator.random_raw(frames).view(np.uint32)
    gaps = bits[:frames].astype(np.float32)
    gaps += 1
    gaps *= 2.0**-32
    np.negative(np.log(gaps, out=gaps), out=gaps)
    senders = bits[frames:].astype(np.int64)
    senders *= devices
    senders >>= 32
    return gaps, senders


def collided_frames(
    gaps: Gaps, senders: Ints, level_dbm: Floats, window: float, margin_db: float
) -> Ints:
    """Which frames collide, of a stream in which frame `i` starts `gaps[i]` after frame `i - 1`.

    Two frames meet if they start less than `window` apart. The first frame follows the last, as
    on a ring, so that a stretch of time has no edges at which frames would be spared.
    """
    lost = np.zeros(len(gaps), dtype=np.bool_)
    later = np.flatnonzero(gaps < window)
    apart = gaps[later]
    for back in range(1, len(gaps)):
        if not len(later):
            break
        earlier = later - back
        one, other = senders[earlier], senders[later]
        one_dbm, other_dbm = level_dbm[one], level_dbm[other]
        meet = (one != other) & (np.minimum(one_dbm, other_dbm) >= SENSITIVITY_DBM)
        lost[earlier[meet & (one_dbm - other_dbm < margin_db)]] = True
        lost[later[meet & (other_dbm - one_dbm < margin_db)]] = True
        apart += gaps[earlier]
        later, apart = later[apart < window], apart[apart < window]
    return np.flatnonzero(lost)
