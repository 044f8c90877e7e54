"""The results that need no simulation: airtime, allocation and duty-cycle capacity."""

from bisect import bisect_left
from collections import Counter
from itertools import product
from typing import NamedTuple

from chirptune.radio.airtime import SPREADING_FACTORS, symbol_s, uplink_airtime_s
from chirptune.radio.link_budget import SNR_FLOOR_DB
from chirptune.radio.region import DutyBand
from chirptune_sim.batch.experiment import plan_fleet
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.batch.scenario import Scenario
from chirptune_sim.paper.sweeps import Spread

_CODING_RATE = 4 / 5


class Airtime(NamedTuple):
    sf: int
    chips_per_symbol: int
    snr_floor_db: float
    airtime_ms: float
    bit_rate_bps: int


class Allocation(NamedTuple):
    policy: str
    channel_hz: int
    sf: int
    devices: int
    utilisation: float


def airtimes(scenario: Scenario) -> list[Airtime]:
    return [
        Airtime(
            sf,
            1 << sf,
            SNR_FLOOR_DB[sf],
            1000 * uplink_airtime_s(sf, scenario.traffic[0].payload_bytes),
            round(sf * _CODING_RATE / symbol_s(sf)),
        )
        for sf in SPREADING_FACTORS
    ]


def allocation(scenario: Scenario, policy: str, seed: int = 0) -> list[Allocation]:
    """Every (channel, SF) pair, the empty ones too."""
    plan = plan_fleet(scenario, build_fleet(scenario, seed), policy, seed)
    devices = Counter((row.settings.channels_hz, row.sf) for row in plan.assignments)
    (traffic,) = scenario.traffic
    pairs = []
    for hz, sf in product(scenario.radio_region.channels_hz, SPREADING_FACTORS):
        count, airtime_s = devices[(hz,), sf], uplink_airtime_s(sf, traffic.payload_bytes)
        pairs.append(Allocation(policy, hz, sf, count, count * airtime_s / traffic.period_s))
    return pairs


def capacity(scenario: Scenario, policy: str, seeds: int) -> Spread:
    """The most devices whose airtime, summed over each sub-band, keeps to its duty cycle.

    These are the paper's equations 8 and 9. The regulation itself limits each transmitter.
    """
    return Spread.of([_capacity(scenario, policy, seed) for seed in range(seeds)])


def _capacity(scenario: Scenario, policy: str, seed: int) -> int:
    def overloaded(devices: int) -> bool:
        used: dict[DutyBand, float] = {}
        for pair in allocation(scenario.varied(devices=devices), policy, seed):
            if band := scenario.radio_region.duty_band(pair.channel_hz):
                used[band] = used.get(band, 0.0) + pair.utilisation
        return any(share > band.duty_cycle for band, share in used.items())

    return bisect_left(range(1, scenario.devices + 1), True, key=overloaded)
