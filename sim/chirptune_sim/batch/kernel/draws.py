"""Random numbers that depend only on what they are for.

A draw is a hash of the device's key, its message number and a purpose. Two runs with one seed
therefore give each message the same time, channel and fading, whatever the settings are.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from chirptune.radio.fading import STANDARD_NORMAL
from chirptune_sim.batch.kernel.compiling import jitable
from chirptune_sim.batch.kernel.records import QUANTILE_BITS, Record

# Purposes of a device, and then those that each of its links has.
GAP, CHANNEL, REPEAT_DELAY, SHARED_DRIFT, OUTSIDE_LOSS, TAIL, DOWNLINK_FADING, _OF_LINKS = range(8)
FADING, OWN_DRIFT, SATURATION, CHANNEL_OFFSET, _OF_EACH_LINK = range(5)

_MOST_TRANSMISSIONS = 16


@cache
def normal_quantiles() -> NDArray[np.float32]:
    """Looking a deviate up is much quicker than working it out. They reach 4 sigma."""
    count, normal = 1 << QUANTILE_BITS, STANDARD_NORMAL
    return np.array([normal.inv_cdf((i + 0.5) / count) for i in range(count)], dtype=np.float32)


@jitable
def of_link(device: Record, link_index: int, purpose: int) -> int:
    return int(_OF_LINKS + (link_index - device.first_link) * _OF_EACH_LINK + purpose)


@jitable
def uniform(device: Record, purpose: int) -> float:
    """From 0 up to 1, for the transmission in hand."""
    return _hash(device, (device.message << 24) + purpose * _MOST_TRANSMISSIONS + device.repeats)


@jitable
def normal(run: Record, device: Record, purpose: int) -> np.float64:
    return _deviate(run, uniform(device, purpose))


@jitable
def normal_of_channel(run: Record, device: Record, purpose: int) -> np.float64:
    """The same for every frame that the device sends on its present channel."""
    return _deviate(run, _hash(device, (1 << 62) + (purpose << 16) + device.channel))


@jitable
def _deviate(run: Record, quantile: float) -> np.float64:
    return np.float64(run.normal_quantiles[int(quantile * (1 << QUANTILE_BITS))])


@jitable
def _hash(device: Record, counter: int) -> float:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = device.key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53
