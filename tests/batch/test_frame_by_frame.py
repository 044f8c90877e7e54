"""The fast code against references that compare every frame with every other."""

from collections import Counter, defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from chirptune.radio.interference import CAUTIOUS, CROCE, GOURSAUD
from chirptune.radio.regions import EU868
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import Adr, Simulation
from chirptune_sim.batch.kernel.records import DOWNLINK
from chirptune_sim.batch.lorasim import collided_frames
from chirptune_sim.batch.reception import Arrival, Fate, receive

SENSITIVITY_DBM = {7: -124.5, 8: -127, 9: -129.5, 10: -132, 11: -134.5, 12: -137}
RUN_S = 400
# A frame that is still on the air when the run stops is in no trace, but has done its harm.
SETTLED_S = RUN_S - 5


def overlap_s(a, b):
    return max(min(a.end_s, b.end_s) - max(a.start_s, b.start_s), 0)


def realistic_fate(frame, frames, downlinks, sir_table, demodulators):
    """Call in order of start: it marks the frames that hold a demodulator."""
    frame.holds = False
    if frame.level_dbm < SENSITIVITY_DBM[frame.sf]:
        return Fate.TOO_WEAK
    others = [other for other in frames if other is not frame and overlap_s(frame, other)]
    if not any(d.start_s <= frame.start_s < d.end_s for d in downlinks):
        frame.holds = sum(o.start_s < frame.start_s and o.holds for o in others) < demodulators
    if any(overlap_s(frame, downlink) for downlink in downlinks):
        return Fate.GATEWAY_SENDING
    if not frame.holds:
        return Fate.NO_DEMODULATOR
    for sf in range(7, 13):
        rivals = [o for o in others if (o.channel, o.sf) == (frame.channel, sf)]
        energy = sum(10 ** (o.level_dbm / 10) * overlap_s(frame, o) for o in rivals)
        if energy:
            sir_db = frame.level_dbm + 10 * np.log10((frame.end_s - frame.start_s) / energy)
            if sir_db < sir_table[frame.sf - 7][sf - 7]:
                return Fate.COLLISION
    return Fate.RECEIVED


def paper_fate(frame, frames):
    if frame.level_dbm < -132.25:
        return Fate.TOO_WEAK
    for other in frames:
        first, second = sorted((frame, other), key=lambda f: f.start_s)
        if (
            other.device != frame.device
            and (other.channel, other.sf) == (frame.channel, frame.sf)
            and other.level_dbm >= -132.25
            and first.end_s > second.start_s + 3 * 2**frame.sf / 125_000
            and frame.level_dbm < other.level_dbm + 6
        ):
            return Fate.COLLISION
    return Fate.RECEIVED


def crowded_case(fleet_of, seed, adr, **rules):
    rng = np.random.default_rng(seed)
    devices = 16
    fleet = fleet_of(
        rng.uniform(-136, -100, (devices, rng.integers(1, 4))),
        period_s=rng.uniform(10, 60, devices),
        payload_bytes=rng.integers(0, 44, devices),
        periodic=rng.random(devices) < 0.5,
        spread_db=3.0,
        duty_cycle=False,
        **rules,
    )
    settings = [
        RadioSettings(dr, power, nb_trans, EU868.channels_hz[:2])
        for dr, power, nb_trans in rng.integers((0, 0, 1), (6, 3, 4), (devices, 3)).tolist()
    ]
    return lambda: Simulation(fleet, settings, seed, adr)


def traced(simulation):
    rows = np.concatenate(list(simulation.trace(RUN_S)))
    records = [
        SimpleNamespace(**dict(zip(rows.dtype.names, r, strict=True))) for r in rows.tolist()
    ]
    for record in records:
        record.sf = 12 - record.dr
    return records


def by_gateway(records):
    gateways = defaultdict(lambda: ([], []))
    for record in sorted(records, key=lambda r: r.start_s):
        gateways[record.gateway][record.fate == DOWNLINK].append(record)
    return gateways.values()


@pytest.mark.parametrize("sir_table", [CAUTIOUS, GOURSAUD, CROCE])
def test_engine_and_virtual_gateways_judge_each_frame_as_the_reference_does(fleet_of, sir_table):
    seen = Counter()
    for seed, demodulators in enumerate((1, 2, 8)):
        rules = {"sir_table": sir_table, "demodulators": demodulators}
        simulation = crowded_case(fleet_of, seed, Adr.CHIRPSTACK, **rules)()
        for frames, downlinks in by_gateway(traced(simulation)):
            expected = [realistic_fate(frame, frames, downlinks, **rules) for frame in frames]
            arrivals = [Arrival(f.start_s, f.end_s, f.channel, f.sf, f.level_dbm) for f in frames]
            assert receive(arrivals, [(d.start_s, d.end_s) for d in downlinks], **rules) == expected
            settled = sum(frame.start_s < SETTLED_S for frame in frames)
            assert [frame.fate for frame in frames[:settled]] == expected[:settled]
            seen.update(expected)
    assert set(seen) == set(Fate) - {Fate.DUTY_CYCLE, Fate.OUTSIDE}


def test_event_loop_judges_each_frame_of_the_papers_model_as_the_reference_does(fleet_of):
    seen = Counter()
    for seed in range(4):
        simulation = crowded_case(fleet_of, seed, Adr.NONE, paper=True, downlinks=False)()
        for frames, _ in by_gateway(traced(simulation)):
            settled = [frame for frame in frames if frame.start_s < SETTLED_S]
            assert [f.fate for f in settled] == [paper_fate(f, frames) for f in settled]
            seen.update(frame.fate for frame in settled)
    assert set(seen) == {Fate.RECEIVED, Fate.TOO_WEAK, Fate.COLLISION}


@pytest.mark.parametrize("mean_gap_s", [0.02, 0.06, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_short_cut_judges_each_frame_as_the_reference_does(seed, mean_gap_s):
    rng = np.random.default_rng(seed)
    count, airtime_s = 80, 0.056576
    gaps, senders = rng.exponential(mean_gap_s, count), rng.integers(10, size=count)
    level_dbm = rng.uniform(-135, -115, 10)
    # The stream is a ring, so the reference meets it three times over and judges the middle.
    frames = [
        SimpleNamespace(
            device=d, channel=0, sf=7, level_dbm=level_dbm[d], start_s=t, end_s=t + airtime_s
        )
        for d, t in zip(np.tile(senders, 3), np.cumsum(np.tile(gaps, 3)), strict=True)
    ]
    fates = [paper_fate(frame, frames) for frame in frames[count : 2 * count]]
    lost = collided_frames(gaps, senders, level_dbm, airtime_s - 0.003072, 6.0)
    assert len(lost)
    assert lost.tolist() == [i for i, fate in enumerate(fates) if fate == Fate.COLLISION]


@pytest.mark.parametrize("seed", range(3))
def test_a_message_is_received_if_any_copy_is_and_else_shares_its_strongest_fate(fleet_of, seed):
    start = crowded_case(fleet_of, seed, Adr.CHIRPSTACK, demodulators=2)
    result = start().score(RUN_S)
    messages = defaultdict(list)
    for record in traced(start()):
        if record.fate != DOWNLINK and record.f_cnt < result.fates[record.device].sum():
            messages[record.device, record.f_cnt].append(record)
    expected = np.zeros_like(result.fates)
    for (device, _), arrivals in messages.items():
        best = max(arrivals, key=lambda a: (a.fate == Fate.RECEIVED, a.level_dbm))
        expected[device, best.fate] += 1
    assert (result.fates == expected).all()
    assert result.transmissions == sum(len({a.start_s for a in m}) for m in messages.values())
