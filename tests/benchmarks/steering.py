"""The leader's CPU for an idle round and for each uplink, at 10,000 and 100,000 steered devices.

All devices follow a ladder, and those that send have full histories. The store is Postgres, whose
own work shows only in the wall time. ChirpStack is a stub that counts calls.
"""

import argparse
import time
from collections import Counter
from concurrent.futures import Future
from dataclasses import replace

from msgspec import structs

from chirptune.clock import Clock
from chirptune.profiles.event_format import pack_history
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.newest import HISTORY_EVENTS
from chirptune.radio.ladder import fixed_ladder
from chirptune.radio.regions import EU868
from chirptune.rollout.deadlines import deadlines
from chirptune.rollout.following import CHECK_FRAMES
from chirptune.rollout.machine import under_adr
from chirptune.rollout.route import Driver, Goal, RequestOutcome, StoredTarget
from chirptune.rollout.states import Following, PresentSettings
from chirptune.rollout.status import Status
from chirptune.runtime.context import Context
from chirptune.settings import Settings
from chirptune.store.arrivals import ENOUGH_NEW_EVENTS
from chirptune.store.database import open_database
from chirptune.store.device_rollouts import count_steered, save_rollouts
from chirptune.store.profiles import save_profiles
from chirptune.store.traffic_tables import activity, histories
from chirptune.wiring import Service
from tests.benchmarks.steady_load import uplink
from tests.support.samples import START_S, decoded, eui, messages
from tests.support.servers import Postgres

SENDERS, UPLINKS_PER_ROUND, IDLE_ROUNDS = 520, 130, 100
PERIOD_S = 3_600.0


class StubServer:
    """Both `Routes` and its one route."""

    name, blind_retry_is_safe = "plugin", False

    def __init__(self):
        self.calls = Counter()

    def probe(self):
        pass

    def drivers(self):
        return {self.name: Driver.PLUGIN}

    def carrying(self, *, a_mask):
        return self

    def outcome(self, *_):
        self.calls["frame log"] += 1
        return RequestOutcome()

    def keep_target(self, *_):
        self.calls["target"] += 1
        return StoredTarget(0)


def following(profile, frames_since_check, now_s):
    goal = Goal(profile.settings, fixed_ladder(EU868, profile.settings, min_dr=0))
    rollout = structs.replace(
        under_adr(profile),
        state=Following(goal, Status.CONFIRMED, profile.session.f_cnt - frames_since_check, 0),
        radio=PresentSettings(profile.settings, power_known=True, since_f_cnt=0),
        region=EU868.name,
        network_channels_hz=EU868.channels_hz,
    )
    return rollout, deadlines(rollout, profile, Driver.PLUGIN, now_s)


def steer_fleet(connection, devices, now_s):
    """Copies of one device. Beyond the first `SENDERS` they are daily ones, and not yet due."""
    f_cnts = range(HISTORY_EVENTS)
    past = decoded(uplink(0, n, now_s + (n - len(f_cnts)) * PERIOD_S) for n in f_cnts)
    model = learn_profile(past)
    infos = [decoded([uplink(n, 0, now_s)])[0].device for n in range(SENDERS)]
    profiles = [replace(model, device=info) for info in infos] + [
        replace(model, device=replace(model.device, dev_eui=eui(n)), period_s=86_400.0)
        for n in range(SENDERS, devices)
    ]
    save_profiles(connection, profiles)
    save_rollouts(
        connection, (following(p, n % CHECK_FRAMES, now_s) for n, p in enumerate(profiles))
    )
    packed = [pack_history(replace(event, device=info) for event in past) for info in infos]
    connection.execute(
        histories.insert(), [{"dev_eui": eui(n), "events": p} for n, p in enumerate(packed)]
    )
    last = activity.insert().values(
        last_heard_s=model.last_seen_s,
        history_until_s=model.last_seen_s,
        f_cnt=f_cnts[-1],
        dr=model.settings.dr,
        dev_addr=model.session.dev_addr,
        serial=1,
        waiting=0,
        enough=ENOUGH_NEW_EVENTS,
    )
    connection.execute(last, [{"dev_eui": profile.dev_eui} for profile in profiles])
    connection.exec_driver_sql("ANALYZE")


def timed(work):
    start_s = time.process_time(), time.perf_counter()
    work()
    return time.process_time() - start_s[0], time.perf_counter() - start_s[1]


def measure(database_url, devices):
    now_s, server = START_S, StubServer()
    settings = Settings(database_url=database_url, rebalance_interval=0, survey_frame_logs=False)
    context = Context(settings, Clock(wall_time=lambda: now_s), open_database(database_url))
    with context.engine.begin() as connection:
        steer_fleet(connection, devices, now_s)
    service = Service(context, server, lambda _: Future())
    service.run_round()
    idle = [timed(service.run_round) for _ in range(IDLE_ROUNDS)]

    busy = []
    for number in range(0, 2 * CHECK_FRAMES * SENDERS, UPLINKS_PER_ROUND):
        frame, first = divmod(number, SENDERS)
        now_s = START_S + frame * PERIOD_S
        senders = range(first, first + UPLINKS_PER_ROUND)
        batch = list(messages(uplink(device, HISTORY_EVENTS + frame, now_s) for device in senders))
        service.ingest.ingest(batch)
        service.learning.run_round()
        busy.append(timed(service.run_round))
    with context.engine.connect() as connection:
        assert count_steered(connection) == {Status.CONFIRMED: devices}
    service.close()
    context.engine.dispose()

    uplinks = len(busy) * UPLINKS_PER_ROUND
    idle_cpu_s, idle_wall_s = (sum(column) / len(idle) for column in zip(*idle, strict=True))
    steering_s = (sum(cpu_s for cpu_s, _ in busy) - len(busy) * idle_cpu_s) / uplinks
    print(
        f"{devices:,} devices: an idle round takes {idle_cpu_s * 1e3:.1f} ms of CPU "
        f"({idle_wall_s * 1e3:.1f} ms of wall time), and each uplink {steering_s * 1e6:.0f} us "
        f"more, with {server.calls.total()} calls to ChirpStack for {uplinks:,} uplinks"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, nargs="+", default=[10_000, 100_000])
    with Postgres() as postgres:
        for devices in parser.parse_args().devices:
            measure(postgres.create_database(), devices)


if __name__ == "__main__":
    main()
