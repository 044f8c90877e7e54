"""The simulator's speed beside plain SimPy, its growth with the run's length, and its memory.

Run as `python -m tests.benchmarks.simulator`. Times are CPU times, the best of three.
"""

import random
import resource
import sys
import time
from dataclasses import dataclass

import simpy

from chirptune.planning.plan import Assignment, Forecast, Plan
from chirptune.radio.airtime import symbol_s, uplink_airtime_s
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch import experiment
from chirptune_sim.batch.engine import DAY_S, Adr, Simulation, run
from chirptune_sim.batch.lorasim import SENSITIVITY_DBM
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.batch.validation import validate_plan
from chirptune_sim.scenarios import load_scenario


@dataclass(eq=False)
class Frame:
    channel_hz: int
    sf: int
    level_dbm: float
    end_s: float
    collided: bool = False


class SimPyNetwork:
    """The paper's model as one would first write it: a process for each device."""

    def __init__(self, fleet, settings, days):
        self.sent = self.received = 0
        self.on_air = []
        self.random = random.Random(0)
        self.env = simpy.Environment()
        for i, setting in enumerate(settings):
            sf = fleet.region.sf(setting.dr)
            airtime_s = uplink_airtime_s(sf, int(fleet.payload_bytes[i]))
            level_dbm, period_s = float(fleet.links.best_level_dbm[i]), float(fleet.period_s[i])
            self.env.process(
                self.device(setting.channels_hz[0], sf, level_dbm, airtime_s, period_s)
            )
        self.env.run(until=days * DAY_S)
        self.der = self.received / self.sent

    def device(self, channel_hz, sf, level_dbm, airtime_s, period_s):
        while True:
            yield self.env.timeout(self.random.expovariate(1 / period_s))
            self.sent += 1
            if level_dbm < SENSITIVITY_DBM:
                continue
            frame = Frame(channel_hz, sf, level_dbm, self.env.now + airtime_s)
            for other in self.on_air:
                alike = other.channel_hz == channel_hz and other.sf == sf
                if alike and other.end_s > self.env.now + 3 * symbol_s(sf):
                    frame.collided |= level_dbm - other.level_dbm < 6
                    other.collided |= other.level_dbm - level_dbm < 6
            self.on_air.append(frame)
            yield self.env.timeout(airtime_s)
            self.on_air.remove(frame)
            self.received += not frame.collided


def timed(work, repeats=3):
    best_s = float("inf")
    for _ in range(repeats):
        start_s = time.process_time()
        result = work()
        best_s = min(best_s, time.process_time() - start_s)
    return result, best_s


def peak_mb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def paper_model():
    scenario = load_scenario("paper-99m")
    fleet = build_fleet(scenario)
    settings = experiment.planned_settings(fleet, experiment.plan_fleet(scenario, fleet, "approx"))
    print(f"paper-99m, approx, {len(fleet):,} devices")

    def row(name, work, baseline_rate=None):
        result, seconds = timed(work)
        rate = result.sent / seconds
        print(
            f"  {name:24}{result.sent:>12,} frames{seconds:7.2f} s{rate / 1e6:8.2f} M/s"
            f"{rate / (baseline_rate or rate):6.0f} x  DER {result.der:.4f}"
        )
        return rate

    simpy_rate = row("SimPy, 2 days", lambda: SimPyNetwork(fleet, settings, 2))
    for days in (36.5, 365, 3650):
        row(f"engine, {days:g} days", lambda d=days: run(fleet, settings, days=d), simpy_rate)
    for days in (3.65, 36.5):
        row(
            f"event loop, {days:g} days",
            lambda d=days: Simulation(fleet, settings, 0).score(d * DAY_S),
            simpy_rate,
        )
    print(f"  peak memory so far: {peak_mb():.0f} MB")


def realistic_model():
    fleet = build_fleet(load_scenario("city"))
    settings = fleet.full_power_settings()
    print(f"city, chirpstack-adr, {len(fleet):,} devices")
    for days in (0.5, 5):
        result, seconds = timed(lambda d=days: run(fleet, settings, days=d, adr=Adr.CHIRPSTACK))
        rate = result.transmissions / seconds / 1e6
        print(f"  {days:4g} days{result.transmissions:>12,} frames{seconds:7.2f} s{rate:8.2f} M/s")


def validation():
    print("validation of a plan that sends everything twice")
    city, nothing = load_scenario("city"), Forecast(0, 0, 0, 0)
    for devices, gateways in ((1000, 1), (10_000, 10), (100_000, 100)):
        scenario = city.varied(devices=devices, gateways=gateways, radius_m=2500 * gateways**0.5)
        profiles = experiment.true_profiles(build_fleet(scenario))
        rows = tuple(
            Assignment(p.dev_eui, p.settings, RadioSettings(p.settings.dr, nb_trans=2), p.sf, "")
            for p in profiles
        )
        arguments = (city.radio_region, profiles, Plan("twice", "EU868", rows, nothing, nothing))
        result, seconds = timed(lambda a=arguments: validate_plan(*a), repeats=1)
        print(
            f"  {devices:7,} devices{gateways:4} gateways{result.messages:>11,} messages"
            f"{seconds:7.2f} s  peak memory {peak_mb():.0f} MB"
        )


if __name__ == "__main__":
    paper_model()
    realistic_model()
    validation()
