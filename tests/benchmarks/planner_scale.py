"""How planning grows with the fleet: `python -m tests.benchmarks.planner_scale`.

Each size runs in a process of its own. Time is CPU time for guards, search and both forecasts;
memory is the whole process's peak, profiles included.
"""

import math
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

from chirptune.planning.planner import make_plan
from chirptune.planning.request import PlanRequest
from chirptune.radio.link_budget import sensitivity_dbm
from chirptune_sim.batch.experiment import true_profiles
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.scenarios import load_scenario

SIZES = (1_000, 10_000, 100_000)
GATEWAYS = 100
# A link further below the floor than this would hardly ever show in a log.
AUDIBLE_DB = 5.0


def audible(profile):
    floor_dbm = sensitivity_dbm(profile.sf) - AUDIBLE_DB
    links = tuple(link for link in profile.links if link.level_dbm >= floor_dbm)
    return replace(profile, links=links or profile.links[:1])


def measure(devices):
    scenario = load_scenario("metropolis")
    radius_m = scenario.radius_m * math.sqrt(GATEWAYS / scenario.gateways)
    fleet = build_fleet(scenario.varied(devices=devices, gateways=GATEWAYS, radius_m=radius_m), 1)
    request = PlanRequest(fleet.region, [audible(profile) for profile in true_profiles(fleet)])
    start_s = time.process_time()
    plan = make_plan(request, "joint")
    cpu_s = time.process_time() - start_s
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return cpu_s, peak_mb, sum(row.changed for row in plan.assignments)


def main():
    print("| Devices | Changed | CPU time | Times the row above | Peak memory |")
    print("|---|---|---|---|---|")
    last_s = None
    for devices in SIZES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            cpu_s, peak_mb, changed = pool.submit(measure, devices).result()
        growth = f"{cpu_s / last_s:.1f}" if last_s else ""
        row = f"| {devices:,} | {changed:,} | {cpu_s:.1f} s | {growth} | {peak_mb:,.0f} MB |"
        print(row, flush=True)
        last_s = cpu_s


if __name__ == "__main__":
    main()
