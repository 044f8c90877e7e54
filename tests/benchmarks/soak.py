"""Months of AUTO_APPLY with no operator, in virtual time, beside a twin fleet under ADR.

Both fleets have the same devices and meet the same events: links that drift, batteries that die,
rejoins and gateway outages. The service also loses its feed, is restarted, and is stopped for a
day. It exits 1 if a plan is rolled back, none is applied, a dark device is not named, or a table
outgrows its bound.
"""

import argparse
import logging
import math
import random
import re
import sys
import tempfile
from collections import Counter, defaultdict
from contextlib import ExitStack

from sqlalchemy import func, select

from chirptune.chirpstack.plugin import PLUGIN_ID, plugin_source
from chirptune.profiles.newest import HISTORY_EVENTS
from chirptune.radio.regions import EU868
from chirptune.rollout.status import PlanState, Status
from chirptune.store.changes import CHANGES_KEPT
from chirptune.store.database import metadata
from chirptune.store.delivery import BUCKET_S, RETENTION_S
from chirptune.store.device_rollouts import load_rollouts
from chirptune.store.plans import PLANS_KEPT, plan_states
from chirptune.store.profiles import KNOWN_SETTINGS_KEPT
from tests.support.loop import DAY_S, HOUR_S, Loop
from tests.support.network import VirtualNetwork

PERIODS_S = [HOUR_S] + [6 * HOUR_S] * 3 + [12 * HOUR_S] * 3 + [DAY_S] * 3
GATEWAYS = 3
ROUND_S = 2 * HOUR_S
ROUNDS_PER_DAY = round(DAY_S / ROUND_S)
DRIFT_DB, DRIFT_TIME_S = 3.0, 3 * DAY_S
FORGET_AFTER_DAYS = 30
# Longer than the silence limit of any periodic sender.
DARK_PERIODS = 12


class Field:
    """A fleet, and what happens to it. Two with the same seed are twins."""

    def __init__(self, cleanup, adr_algorithm, devices, days, seed):
        self.net, self._random = (
            VirtualNetwork(cleanup, EU868, [plugin_source()]),
            random.Random(seed),
        )
        gateways = [self.net.gateway, *(self.net.add_gateway() for _ in range(GATEWAYS - 1))]
        rng, rounds = self._random, days * ROUNDS_PER_DAY
        self._mean_dbm, self._events = {}, {}
        for index in range(devices):
            near, far = rng.sample(gateways, 2)
            level_dbm = max(rng.gauss(-112, 9), -130)
            device = self.net.add_device(
                links={near.gateway_id: level_dbm, far.gateway_id: level_dbm - rng.uniform(3, 25)},
                period_s=PERIODS_S[index % len(PERIODS_S)],
                fading_db=2.5,
                loss=0.02,
                adr_algorithm=adr_algorithm,
                model=f"model {index % 3}",
            )
            self._mean_dbm[device] = dict(device.links)
            if rng.random() < 0.05:
                self._set_at(rng.randrange(rounds), device, switched_off=True)
            if rng.random() < 0.2:
                self._events.setdefault(rng.randrange(rounds), []).append(device.rejoin)
        for hours in [6] * (days // 15) + [48]:
            gateway, start = rng.choice(gateways), rng.randrange(rounds)
            self._set_at(start, gateway, switched_off=True)
            self._set_at(start + round(hours * HOUR_S / ROUND_S), gateway, switched_off=False)
        self.last_delivery_s, self._delivered = {}, Counter()

    def run_round(self, number):
        for event in self._events.get(number, ()):
            event()
        kept = math.exp(-ROUND_S / DRIFT_TIME_S)
        for device, means_dbm in self._mean_dbm.items():
            for gateway_id, mean_dbm in means_dbm.items():
                step_db = self._random.gauss(0, DRIFT_DB * math.sqrt(1 - kept**2))
                device.links[gateway_id] = (
                    mean_dbm + kept * (device.links[gateway_id] - mean_dbm) + step_db
                )
        self.net.run_for(ROUND_S)
        for device in self.net.devices:
            if device.tally.delivered > self._delivered[device]:
                self._delivered[device] = device.tally.delivered
                self.last_delivery_s[device] = self.net.fleet.now_s

    def dark_devices(self):
        now_s = self.net.fleet.now_s
        return [
            device.dev_eui
            for device, heard_s in self.last_delivery_s.items()
            if now_s - heard_s > max(DARK_PERIODS * device.period_s, 2 * DAY_S)
        ]

    def _set_at(self, number, thing, *, switched_off):
        self._events.setdefault(number, []).append(
            lambda: setattr(thing, "switched_off", switched_off)
        )


def count_rows(connection):
    count = select(func.count())
    return {
        name: connection.scalar(count.select_from(table)) for name, table in metadata.tables.items()
    }


def row_bounds(devices):
    """Every other table has one row for each device at most."""
    return {
        "plans": PLANS_KEPT + 1,
        "assignments": (PLANS_KEPT + 1) * devices,
        "changes": CHANGES_KEPT * devices,
        "known_settings": KNOWN_SETTINGS_KEPT * devices,
        "inbox": HISTORY_EVENTS * devices,
        "delivery": (RETENTION_S + DAY_S) / BUCKET_S,
    }


def disturb(loop, day, hour):
    loop.feed_is_up = not (day % 20 == 13 and 8 <= hour < 14)
    if hour == 0 and day % 45 == 32:
        loop.stop()
    elif hour == 0 and (loop.service is None or day % 7 == 6):
        loop.restart()


class Soak:
    def __init__(self, cleanup, devices, days, seed):
        self.ours = Field(cleanup, PLUGIN_ID, devices, days, seed)
        self.twin = Field(cleanup, "default", devices, days, seed)
        folder = cleanup.enter_context(tempfile.TemporaryDirectory())
        self.loop = Loop(
            self.ours.net,
            f"sqlite:///{folder}/soak.db",
            auto_apply=True,
            rebalance_interval=DAY_S,
            forget_after_days=FORGET_AFTER_DAYS,
        )
        cleanup.callback(self.loop.stop)
        self.plans_by_state, self.notes = defaultdict(set), {}
        self.dark, self.unnamed, self.faults = set(), set(), 0

    def run_day(self, day):
        for number in range(ROUNDS_PER_DAY):
            disturb(self.loop, day, number * ROUND_S / HOUR_S)
            for field in (self.ours, self.twin):
                field.run_round((day - 1) * ROUNDS_PER_DAY + number)
            self.loop.run_round()
            for plan_id, state in self.loop.db(plan_states).items() if self.loop.service else ():
                self.plans_by_state[state].add(plan_id)
        if self.loop.service is None:
            return
        self.faults += self.loop.service.registry.get_sample_value("chirptune_device_faults_total")
        self.notes |= {plan.id: f"{plan.state} {plan.note}" for plan in self.loop.plans()}
        for dev_eui, rollout in self.loop.db(load_rollouts, self.ours.dark_devices()).items():
            if rollout.steered:
                self.dark.add(dev_eui)
            if rollout.steered and rollout.status is not Status.SILENT:
                self.unnamed.add(dev_eui)

    def report_plans(self):
        """True if all went well."""
        count = Counter({state: len(ids) for state, ids in self.plans_by_state.items()})
        rolled_back = count[PlanState.ROLLING_BACK] or count[PlanState.ROLLED_BACK]
        print(
            f"Of {len(self.notes)} plans, {count[PlanState.APPLIED]} were applied, "
            f"{count[PlanState.PAUSED]} paused and {rolled_back} rolled back:"
        )
        for note, plans in Counter(
            re.sub(r"plan \d+", "a plan", n) for n in self.notes.values()
        ).items():
            print(f"  {plans} {note}")
        print(f"{len(self.dark)} steered devices went dark. Not named: {sorted(self.unnamed)}")
        return count[PlanState.APPLIED] and not (rolled_back or self.unnamed or self.faults)


def report_fleet(name, field, start):
    tally = field.net.fleet.tally() - start
    alive = sum(not field.net.fleet.devices[e].switched_off for e in field.dark_devices())
    print(
        f"  {name}: lost {tally.lost / tally.messages:.2%} of {tally.messages:,} messages, on "
        f"{tally.battery_j:,.0f} J and {tally.downlinks:,} downlinks; {alive} live devices end dark"
    )


def report_tables(rows_by_day, devices):
    """True if each stayed within its bound."""
    print("Rows on days", *rows_by_day)
    bounds = dict.fromkeys(sorted(metadata.tables), devices) | row_bounds(devices)
    for table, bound in bounds.items():
        print(
            f"  {table}:", *(rows[table] for rows in rows_by_day.values()), f"(bound {bound:.0f})"
        )
    return all(rows[t] <= bound for rows in rows_by_day.values() for t, bound in bounds.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=300)
    parser.add_argument("--days", type=int, default=90, help="a multiple of 6")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    rows_by_day, first_day = {}, options.days // 3
    with ExitStack() as cleanup:
        soak = Soak(cleanup, options.devices, options.days, options.seed)
        fields = {"chirptune": soak.ours, "ADR": soak.twin}
        for day in range(1, options.days + 1):
            soak.run_day(day)
            if day == first_day:
                starts = {name: field.net.fleet.tally() for name, field in fields.items()}
            if day % (options.days // 6) == 0:
                rows_by_day[day] = soak.loop.db(count_rows)
                steered = ", ".join(f"{n} {status}" for status, n in soak.loop.steered().items())
                print(f"Day {day}: {steered or 'none steered'}", flush=True)
    print(f"After day {first_day}:")
    for name, field in fields.items():
        report_fleet(name, field, starts[name])
    sys.exit(not all([soak.report_plans(), report_tables(rows_by_day, options.devices)]))


if __name__ == "__main__":
    main()
