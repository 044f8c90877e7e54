"""The whole service's CPU for each uplink at a steady pace, against a bare paho subscriber's.

Every device has a full history and follows a ladder, and the fleet is spread evenly over the cycles
of learning and checking. Another process publishes to Mosquitto. The service stores in Postgres,
counts, learns and steers. ChirpStack is a stub.
"""

import argparse
import json
import multiprocessing
import random
import time
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import replace

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from chirptune.clock import Clock
from chirptune.profiles.newest import HISTORY_EVENTS
from chirptune.rollout.following import CHECK_FRAMES
from chirptune.rollout.status import Status
from chirptune.runtime.context import Context
from chirptune.runtime.learning import import_histories, note_arrivals
from chirptune.settings import Settings
from chirptune.store.arrivals import ENOUGH_NEW_EVENTS
from chirptune.store.database import open_database
from chirptune.store.device_rollouts import count_steered, save_rollouts
from chirptune.store.events import add_events
from chirptune.store.profiles import load_profiles
from chirptune.wiring import Service
from tests.support.samples import decoded, messages, publisher, v4_up
from tests.support.servers import Mosquitto, Postgres, wait_until

CHANNELS_HZ = [867_100_000 + 200_000 * n for n in range(8)]
FIRST_LIVE_F_CNT = HISTORY_EVENTS + ENOUGH_NEW_EVENTS


def uplink(device, f_cnt, time_s):
    """As three gateways hear it."""
    event = v4_up(device, f_cnt, time_s)
    event["txInfo"]["frequency"] = random.choice(CHANNELS_HZ)
    snrs_db = [round(random.gauss(2 - 4 * n, 2), 1) for n in range(3)]
    event["rxInfo"] = [
        event["rxInfo"][0] | {"gatewayId": f"{n:016x}", "snr": snr, "rssi": round(snr) - 113}
        for n, snr in enumerate(snrs_db)
    ]
    return event


def fill_histories(context, devices, period_s):
    now_s = time.time()
    for device in range(devices):
        f_cnts = range(FIRST_LIVE_F_CNT)
        past = decoded(uplink(device, n, now_s + (n - len(f_cnts)) * period_s) for n in f_cnts)
        learned = len(past) - device % ENOUGH_NEW_EVENTS
        import_histories(context, [past[:learned]])
        with context.engine.begin() as connection:
            add_events(connection, past[learned:], now_s)
    note_arrivals(context)


def put_on_ladders(context, following):
    now_s = time.time()
    with context.engine.begin() as connection:
        rollouts = []
        for number, profile in enumerate(load_profiles(connection)):
            session = replace(profile.session, f_cnt=FIRST_LIVE_F_CNT)
            present = replace(profile, session=session, last_seen_s=now_s)
            rollouts.append(following(present, number % CHECK_FRAMES, now_s))
        save_rollouts(connection, rollouts)


def publish_steadily(broker, devices, rate, numbers):
    with publisher(broker) as publish:
        start_s = time.time()
        for number in numbers:
            time.sleep(max(start_s + (number - numbers[0]) / rate - time.time(), 0))
            f_cnt, device = divmod(number, devices)
            publish(messages([uplink(device, FIRST_LIVE_F_CNT + f_cnt, time.time())]))


def cpu_s_to_receive(received, broker, devices, rate, numbers):
    arguments = broker, devices, rate, numbers
    process = multiprocessing.get_context("fork").Process(target=publish_steadily, args=arguments)
    start_s = time.process_time()
    process.start()
    process.join()
    wait_until(lambda: received() == numbers.stop)
    # The last of them are counted and learned in the next round.
    time.sleep(1)
    return time.process_time() - start_s


@contextmanager
def bare_subscriber(broker):
    parsed, subscribed = [], []
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: parsed.append(json.loads(message.payload)["fCnt"])
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect(broker.host, broker.port)
    client.subscribe(Settings().mqtt_topic, qos=1)
    client.loop_start()
    wait_until(lambda: subscribed)
    yield lambda: len(parsed)
    client.disconnect()
    client.loop_stop()


def main():
    # That benchmark imports this one.
    from tests.benchmarks.steering import StubServer, following

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=1_000)
    parser.add_argument("--rate", type=float, default=130, help="uplinks a second")
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    count = round(options.rate * options.seconds)
    devices, server = options.devices, StubServer()
    with Postgres(durable=True) as postgres, Mosquitto() as broker:
        load = broker, devices, options.rate
        with bare_subscriber(broker) as received:
            bare_s = cpu_s_to_receive(received, *load, range(count))
        url = postgres.create_database()
        settings = Settings(
            mqtt_url=broker.url, database_url=url, rebalance_interval=0, survey_frame_logs=False
        )
        context = Context(settings, Clock(), open_database(url))
        fill_histories(context, devices, devices / options.rate)
        service = Service(context, server, lambda _: Future())

        def stored():
            name = "chirptune_ingest_events_total"
            return service.registry.get_sample_value(name, {"type": "uplink"})

        with closing(service), service.running():
            wait_until(lambda: not service.ingest.problems())
            cpu_s_to_receive(stored, *load, range(devices))
            put_on_ladders(context, following)
            whole_s = cpu_s_to_receive(stored, *load, range(devices, devices + count))
            with context.engine.connect() as connection:
                assert count_steered(connection) == {Status.CONFIRMED: devices}
        context.engine.dispose()

    print(f"{count:,} uplinks of {options.devices:,} devices, {options.rate:g} a second")
    print(f"calls to ChirpStack: {server.calls.total():,}")
    print(f"bare paho: {bare_s / count * 1e6:,.0f} us of CPU each")
    print(f"chirptune: {whole_s / count * 1e6:,.0f} us of CPU each, {whole_s / bare_s:.1f} times")


if __name__ == "__main__":
    main()
