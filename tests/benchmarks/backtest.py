"""The back-test of real logs: whole, and as each gateway alone heard them.

python -m tests.benchmarks.backtest EVENTS...
"""

import sys
from collections import Counter
from dataclasses import replace

from chirptune.backtest import run_backtest
from chirptune.chirpstack.logs import Reading, read_histories, with_times
from chirptune.cli.logged_fleet import plan_requests
from chirptune.errors import InputError
from chirptune.planning.planner import DEFAULT_POLICY, make_plan
from chirptune.planning.request import PlanOptions
from chirptune.profiles.events import Uplink
from chirptune.settings import load_settings

WEEK_S = 7 * 86_400
LEAST_REPORTS = 400


def plan(profiles):
    _, requests = plan_requests(profiles, None, PlanOptions(), load_settings())
    return [(request, make_plan(request, DEFAULT_POLICY)) for request in requests]


def heard_by(gateway_id, events):
    for event in events:
        if not isinstance(event, Uplink):
            yield event
        elif own := tuple(r for r in event.receptions if r.gateway_id == gateway_id):
            yield replace(event, receptions=own)


def show(name, results):
    def total(pick):
        return sum(map(pick, results))

    arrived, missing = total(lambda r: r.arrived), total(lambda r: r.missing)
    replays = total(lambda r: r.replays)
    print(
        f"{name:10} {arrived:8} {missing / (arrived + missing):8.1%}"
        f" {total(lambda r: r.adr.lost):6} {total(lambda r: r.chirptune.lost):6}"
        f" {max(r.adr.longest_gap for r in results):5}"
        f" {max(r.chirptune.longest_gap for r in results):5}"
        f" {total(lambda r: r.chirptune.battery_j) / total(lambda r: r.adr.battery_j):8.2f}"
        f" {total(lambda r: r.adr.link_adr_reqs):6} {total(lambda r: r.chirptune.link_adr_reqs):6}"
        f" {total(lambda r: r.counter_errors) / replays:9.2%}"
        f" {total(lambda r: r.forecast_errors) / replays:9.2%}"
    )


def main():
    histories = [with_times(h) for h in read_histories(sys.argv[1:], Reading(), whole=True)]
    uplinks = (event for events in histories for event in events if isinstance(event, Uplink))
    reports = Counter(r.gateway_id for uplink in uplinks for r in uplink.receptions)
    print("Pairs are ADR, then chirptune; for the forecast's error, the counters, then chirptune.")
    print("gateway     arrived  missing          lost longest gap  battery    LinkADRReq", end="")
    print("    forecast's error")
    show("all", [run_backtest(histories, plan, WEEK_S, None)])
    alone = []
    for gateway_id, count in reports.most_common():
        if count >= LEAST_REPORTS and len(reports) > 1:
            own = [list(heard_by(gateway_id, events)) for events in histories]
            try:
                alone.append(run_backtest(own, plan, WEEK_S, None))
            except InputError:
                continue
            show(gateway_id[:10], alone[-1:])
    if alone:
        show("each alone", alone)


if __name__ == "__main__":
    main()
