"""Ingest against real brokers."""

import hashlib
import ipaddress
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from prometheus_client import CollectorRegistry

from chirptune.chirpstack.mqtt import BrokerError
from chirptune.clock import Clock
from chirptune.runtime.ingest import consumer, sessions
from chirptune.runtime.ingest.pipeline import Ingest
from chirptune.runtime.ingest.probe import probe_broker
from chirptune.settings import Settings
from tests.support.samples import b64, eui, fleet, heard_and_missed, messages, publisher, topic
from tests.support.servers import HOST, Mosquitto, free_port, wait_until

UPLINKS = messages(fleet(devices=10, uplinks=30))


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(consumer, "_RETRY_S", 0.1)
    with ExitStack() as running:

        def start(engine, url, ready=True, **settings):
            registry = CollectorRegistry()
            ingest = Ingest(Settings(mqtt_url=url, **settings), engine, Clock(), registry)
            ingest.uplinks = lambda: registry.get_sample_value(
                "chirptune_ingest_events_total", {"type": "uplink"}
            )
            ingest.start()
            running.callback(ingest.stop)
            if ready:
                wait_until(lambda: not ingest.problems(), "ingest to subscribe")
            return ingest

        yield start


def send(broker, batch, **options):
    with publisher(broker) as publish:
        publish(batch, **options)


def await_all(engine, count=300):
    wait_until(lambda: heard_and_missed(engine)[0] >= count, f"{count} uplinks")
    assert heard_and_missed(engine) == (count, 0)


def await_problem(ingest, words):
    return wait_until(lambda: [p for p in ingest.problems() if words in p], repr(words))[0]


def test_bad_events_on_the_broker_stop_nothing(engine, mosquitto, start):
    start(engine, mosquitto.url)
    bad = [(topic(), b"{"), (topic(), b""), (topic(), b"x" * 1_000_000)]
    send(mosquitto, [*UPLINKS[:100], *bad, *UPLINKS[100:]])
    await_all(engine)


def test_acknowledged_events_do_not_come_again(sqlite_engine, mosquitto, start):
    first = start(sqlite_engine, mosquitto.url)
    send(mosquitto, UPLINKS[:-1])
    wait_until(lambda: first.uplinks() == 299)
    first.stop()
    second = start(sqlite_engine, mosquitto.url)
    send(mosquitto, UPLINKS[-1:])
    await_all(sqlite_engine)
    assert wait_until(second.uplinks) == 1


def test_properties_of_mqtt_5_are_no_part_of_the_payload(sqlite_engine, mosquitto, start):
    start(sqlite_engine, mosquitto.url)
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("note", "long enough for two length bytes " * 9)
    with publisher(mosquitto, protocol=MQTTv5) as publish:
        publish(UPLINKS[:3], properties=properties)
    await_all(sqlite_engine, 3)


def test_events_wait_at_the_broker_beyond_its_default_limit_and_over_its_restart(
    sqlite_engine, mosquitto, start
):
    start(sqlite_engine, mosquitto.url).stop()
    with publisher(mosquitto) as publish:
        # QoS 0 is ChirpStack's default. The last message proves that the broker has the others.
        publish(messages(fleet(devices=10, uplinks=120)), qos=0)
        publish([(topic("status"), b"{}")])
    mosquitto.stop()
    mosquitto.start()
    start(sqlite_engine, mosquitto.url)
    await_all(sqlite_engine, 1_200)


def test_it_subscribes_again_when_the_broker_has_forgotten_it(sqlite_engine, start):
    with Mosquitto(persistence="false") as broker:
        ingest = start(sqlite_engine, broker.url)
        assert ingest.warnings() == []
        with broker.stopped():
            assert f"{HOST}:{broker.port}" in await_problem(ingest, "cannot be reached")
        wait_until(lambda: not ingest.problems())
        assert ingest.warnings() == [consumer.SESSION_LOST]
        send(broker, UPLINKS)
        await_all(sqlite_engine)
        ingest.stop()


def test_nothing_is_acknowledged_while_the_database_is_down(
    postgres, postgres_engine, mosquitto, start
):
    first = start(postgres_engine, mosquitto.url)
    with postgres.stopped():
        send(mosquitto, UPLINKS)
        wait_until(lambda: "store" in first._consumer._problems)
        await_problem(first, "cannot use the database")
        first.stop()
    start(postgres_engine, mosquitto.url)
    await_all(postgres_engine)


def test_qos_0_events_are_held_through_a_restart_of_the_database(postgres, postgres_engine, start):
    with Mosquitto(upgrade_outgoing_qos="false") as broker:
        ingest = start(postgres_engine, broker.url)
        with postgres.stopped():
            send(broker, UPLINKS, qos=0)
            await_problem(ingest, "cannot use the database")
        await_all(postgres_engine)
        wait_until(lambda: not ingest.problems())
        ingest.stop()


def test_workers_share_the_events_and_take_over_those_of_one_that_stopped(
    engine, mosquitto, start, monkeypatch
):
    first, second = (start(engine, mosquitto.url, mqtt_share_group="workers") for _ in range(2))
    send(mosquitto, UPLINKS[:100])
    wait_until(lambda: first.uplinks() + second.uplinks() == 100)
    assert min(first.uplinks(), second.uplinks()) > 0

    first.stop()
    send(mosquitto, UPLINKS[100:200])
    monkeypatch.setattr(sessions, "ORPHAN_AFTER_S", 0)
    await_all(engine, 200)
    send(mosquitto, UPLINKS[200:])
    await_all(engine)


def test_a_changed_topic_ends_the_old_subscription(sqlite_engine, mosquitto, start):
    start(sqlite_engine, mosquitto.url).stop()
    ingest = start(sqlite_engine, mosquitto.url, mqtt_topic="site/#")
    send(mosquitto, [UPLINKS[0], ("site/up", UPLINKS[1][1])])
    await_all(sqlite_engine, 1)
    assert ingest.uplinks() == 1


def test_a_refused_subscription_is_a_problem(sqlite_engine, start):
    # Mosquitto's ACL file never refuses one, so this broker is a script: CONNACK, then SUBACK 0x87.
    with socket.create_server((HOST, 0)) as listener:
        listener.settimeout(60)
        ingest = start(sqlite_engine, f"{HOST}:{listener.getsockname()[1]}", ready=False)
        with listener.accept()[0] as client:
            client.recv(1024)
            client.sendall(b"\x20\x03\x00\x00\x00")
            packet_id = client.recv(1024)[2:4]
            client.sendall(b"\x90\x04" + packet_id + b"\x00\x87")
            assert "access rules" in await_problem(ingest, "refused application/+/device/+/#")
        ingest.stop()


def test_a_broker_without_mqtt_5_works(sqlite_engine, start):
    class Amqtt:
        host, port = HOST, free_port()

    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{Amqtt.port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    script = (
        "import asyncio, amqtt.broker\n"
        f"async def main(): await amqtt.broker.Broker({config}).start(); await asyncio.Future()\n"
        "asyncio.run(main())"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as broker:
        try:
            start(sqlite_engine, f"mqtt://{HOST}:{Amqtt.port}")
            # amqtt drops the messages that it has not passed on when their publisher leaves.
            with publisher(Amqtt) as publish:
                publish(UPLINKS[:50])
                await_all(sqlite_engine, 50)
        finally:
            broker.kill()


def self_signed(folder, name):
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    now = datetime.now(UTC)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))])
    certificate = (
        x509.CertificateBuilder(
            subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
        )
        .add_extension(address, critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    path = folder / f"{name}.pem"
    path.write_bytes(
        certificate.public_bytes(pem) + key.private_bytes(pem, pkcs8, serialization.NoEncryption())
    )
    path.chmod(0o644)
    return path


PASSWORD = "p@ss/w#rd"


@pytest.fixture
def guarded():
    """Mosquitto with TLS, client certificates and a password."""
    broker = Mosquitto()
    broker.certificate = self_signed(broker.folder, "broker")
    broker.client_certificate = self_signed(broker.folder, "client")
    salt = b"twelve bytes"
    digest = hashlib.sha512(PASSWORD.encode() + salt).digest()
    passwords = broker.folder / "passwords"
    passwords.write_text(f"tune:$6${b64(salt.hex())}${b64(digest.hex())}\n")
    passwords.chmod(0o644)
    broker.options = {
        "allow_anonymous": "false",
        "password_file": passwords,
        "cafile": broker.client_certificate,
        "certfile": broker.certificate,
        "keyfile": broker.certificate,
        "require_certificate": "true",
    }
    with broker:
        yield broker


def test_tls_with_a_client_certificate_and_a_password(sqlite_engine, guarded, start):
    def prepare(client):
        client.tls_set(guarded.certificate, guarded.client_certificate)
        client.username_pw_set("tune", PASSWORD)

    files = {"mqtt_ca_file": guarded.certificate, "mqtt_cert_file": guarded.client_certificate}
    start(sqlite_engine, f"mqtts://tune:{PASSWORD}@{HOST}:{guarded.port}", **files)
    with publisher(guarded, prepare) as publish:
        publish(UPLINKS)
    await_all(sqlite_engine)


def test_each_way_of_being_turned_away_has_its_own_message(guarded):
    def refusal(scheme, password, **files):
        url = f"{scheme}://tune:{password}@{HOST}:{guarded.port}"
        with pytest.raises(BrokerError) as caught:
            probe_broker(Settings(mqtt_url=url, **files), wait_s=0)
        assert password not in str(caught.value)
        return str(caught.value)

    trust = {"mqtt_ca_file": guarded.certificate}
    identity = {"mqtt_cert_file": guarded.client_certificate}
    assert "user and password" in refusal("mqtts", "guess", **trust, **identity)
    assert "mqtt_ca_file" in refusal("mqtts", PASSWORD, **identity)
    assert "client certificate" in refusal("mqtts", PASSWORD, **trust)
    assert "mqtts://" in refusal("mqtt", PASSWORD)


@pytest.mark.parametrize("qos", [0, 1])
def test_the_probe_tells_what_arrives(qos):
    with Mosquitto(upgrade_outgoing_qos="false") as broker:
        settings = Settings(mqtt_url=broker.url)
        assert probe_broker(settings, wait_s=0).messages == 0
        with publisher(broker) as publish, ThreadPoolExecutor() as pool:
            probing = pool.submit(probe_broker, settings, wait_s=60)
            wait_until(lambda: publish([UPLINKS[0]], qos) or probing.done())
    probe = probing.result()
    assert (probe.uplink.device.dev_eui, probe.qos_0) == (eui(0), qos == 0)
