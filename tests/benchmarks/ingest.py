"""Durable ingest into Postgres against a bare paho subscriber that only parses the JSON.

Each empties the same backlog of QoS 1 events from Mosquitto. They take turns, and the best round
of each counts.
"""

import argparse
import json
import time
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from prometheus_client import CollectorRegistry

from chirptune.clock import Clock
from chirptune.runtime.ingest.pipeline import Ingest
from chirptune.settings import Settings
from chirptune.store.database import open_database
from tests.support.samples import fleet, heard_and_missed, messages, publisher
from tests.support.servers import Mosquitto, Postgres, wait_until

DEVICES = 5_000


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float


def timed(work):
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    work()
    return Cost(time.perf_counter() - wall_s, time.process_time() - cpu_s)


def bare(broker, fill, events):
    parsed = []
    client = Client(CallbackAPIVersion.VERSION2, "bare", clean_session=False)
    client.on_subscribe = lambda *_: client.disconnect()
    client.connect(broker.host, broker.port)
    client.subscribe(Settings().mqtt_topic, qos=1)
    client.loop_forever()
    fill()

    def on_message(_, __, message):
        parsed.append(json.loads(message.payload)["fCnt"])
        if len(parsed) == events:
            client.disconnect()

    def drain():
        client.reconnect()
        client.loop_forever()

    client.on_message = on_message
    return timed(drain)


def durable(broker, fill, events, engine):
    registry = CollectorRegistry()
    ingest = Ingest(Settings(mqtt_url=broker.url), engine, Clock(), registry)
    ingest.start()
    wait_until(lambda: not ingest.problems())
    ingest.stop()
    fill()

    def drain():
        ingest.start()
        labels = {"type": "uplink"}
        while registry.get_sample_value("chirptune_ingest_events_total", labels) < events:
            time.sleep(0.02)

    cost = timed(drain)
    ingest.stop()
    return cost


def one_round(subscriber, backlog, *arguments):
    def fill():
        with publisher(broker) as publish:
            # Packet identifiers have 16 bits.
            for start in range(0, len(backlog), 10_000):
                publish(backlog[start : start + 10_000])

    with Mosquitto(persistence="false") as broker:
        return subscriber(broker, fill, len(backlog), *arguments)


def refresh(engine, events):
    assert heard_and_missed(engine) == (events, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--uplinks", type=int, default=8, help="of each device")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    backlog = messages(fleet(DEVICES, options.uplinks))
    events = len(backlog)
    costs = {"bare paho": [], "chirptune": []}
    with Postgres(durable=True) as postgres:
        for _ in range(options.rounds):
            engine = open_database(postgres.create_database())
            costs["bare paho"].append(one_round(bare, backlog))
            costs["chirptune"].append(one_round(durable, backlog, engine))
            engine.dispose()
        learning = timed(lambda: refresh(engine, events))

    best = {name: Cost(*map(min, zip(*rounds, strict=True))) for name, rounds in costs.items()}
    print(f"{events:,} events of {DEVICES:,} devices, best of {options.rounds} rounds")
    for name, cost in best.items():
        print(
            f"{name}: {events / cost.wall_s:,.0f} events/s, "
            f"{cost.cpu_s / events * 1e6:.0f} us of its own CPU each"
        )
    baseline, ours = best.values()
    print(
        f"ratio: {baseline.wall_s / ours.wall_s:.2f} by wall time, "
        f"{baseline.cpu_s / ours.cpu_s:.2f} by CPU time"
    )
    print(f"learning them afterwards: {DEVICES / learning.cpu_s:,.0f} devices a second of CPU")


if __name__ == "__main__":
    main()
