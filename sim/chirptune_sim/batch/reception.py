"""Whether a gateway gets a frame, in the realistic model.

`fate_of` is the rule. The engine compiles it and keeps its inputs up to date as frames come and
go; `receive` works them out in plain Python, for the few frames of the virtual gateways.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from chirptune.radio.airtime import BANDWIDTH_HZ, SPREADING_FACTORS
from chirptune.radio.interference import CAUTIOUS, DEMODULATORS, SirTable
from chirptune.radio.link_budget import sensitivity_dbm

_NEPERS_PER_DB = math.log(10) / 10


class Fate(IntEnum):
    RECEIVED = 0
    TOO_WEAK = 1
    GATEWAY_SENDING = 2
    NO_DEMODULATOR = 3
    COLLISION = 4
    DUTY_CYCLE = 5
    """Of a message only: its device could not send it."""
    OUTSIDE = 6
    """Lost at all gateways at once, to something that is no part of the network."""


@dataclass(frozen=True, slots=True)
class Arrival:
    """One transmission as one gateway meets it."""

    start_s: float
    end_s: float
    frequency_hz: int
    sf: int
    level_dbm: float
    bandwidth_hz: int = BANDWIDTH_HZ


def linear(db: float) -> float:
    """dB as a ratio, or dBm as milliwatts."""
    return math.exp(db * _NEPERS_PER_DB)


def fate_of(
    audible: bool,
    deafened: bool,
    has_demodulator: bool,
    energy: float,
    interference_by_sf: Sequence[float],
    least_ratio_by_sf: Sequence[float],
) -> Fate:
    """Energies are power times time: the frame's own, and each SF's sum while they overlap."""
    if not audible:
        return Fate.TOO_WEAK
    if deafened:
        return Fate.GATEWAY_SENDING
    if not has_demodulator:
        return Fate.NO_DEMODULATOR
    for sf_index in range(len(SPREADING_FACTORS)):
        if energy < interference_by_sf[sf_index] * least_ratio_by_sf[sf_index]:
            return Fate.COLLISION
    return Fate.RECEIVED


def receive(
    arrivals: Sequence[Arrival],
    downlinks_s: Sequence[tuple[float, float]] = (),
    sir_table: SirTable = CAUTIOUS,
    demodulators: int = DEMODULATORS,
) -> list[Fate]:
    """The fate of each arrival at one gateway, which itself sends during each (start, end)."""
    fates = [Fate.RECEIVED] * len(arrivals)
    held_until_s: list[float] = []
    for index, frame in sorted(enumerate(arrivals), key=lambda item: item[1].start_s):
        audible = frame.level_dbm >= sensitivity_dbm(frame.sf, frame.bandwidth_hz)
        listening = not any(start <= frame.start_s < end for start, end in downlinks_s)
        held_until_s = [end_s for end_s in held_until_s if end_s > frame.start_s]
        has_demodulator = audible and listening and len(held_until_s) < demodulators
        if has_demodulator:
            held_until_s.append(frame.end_s)
        fates[index] = fate_of(
            audible,
            any(start < frame.end_s and frame.start_s < end for start, end in downlinks_s),
            has_demodulator,
            linear(frame.level_dbm) * (frame.end_s - frame.start_s),
            _interference_by_sf(frame, arrivals),
            [linear(db) for db in sir_table[SPREADING_FACTORS.index(frame.sf)]],
        )
    return fates


def _interference_by_sf(frame: Arrival, arrivals: Sequence[Arrival]) -> list[float]:
    energies = [0.0] * len(SPREADING_FACTORS)
    for other in arrivals:
        overlap_s = min(frame.end_s, other.end_s) - max(frame.start_s, other.start_s)
        if other is not frame and other.frequency_hz == frame.frequency_hz and overlap_s > 0:
            energies[SPREADING_FACTORS.index(other.sf)] += linear(other.level_dbm) * overlap_s
    return energies
