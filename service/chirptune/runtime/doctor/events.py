"""The broker, and the events that come through it."""

from collections.abc import Iterator
from datetime import timedelta

from chirptune.chirpstack.mqtt import BrokerError
from chirptune.clock import Clock
from chirptune.errors import InputError
from chirptune.profiles.events import Carriage, Uplink
from chirptune.runtime.doctor.findings import Finding, Verdict
from chirptune.runtime.doctor.heard import Heard
from chirptune.runtime.ingest.probe import Probe, probe_broker
from chirptune.settings import Settings
from chirptune.urls import parse_mqtt_url

_RECENT_S = 3_600


def check_broker(settings: Settings, wait_s: float) -> tuple[Finding, Probe | None]:
    try:
        probe = probe_broker(settings, wait_s)
    except (BrokerError, InputError) as error:
        return Finding("broker", Verdict.FAIL, str(error)), None
    broker = parse_mqtt_url(settings.mqtt_url.get_secret_value())
    return Finding("broker", Verdict.OK, f"{broker} grants {settings.mqtt_topic}"), probe


def check_events(settings: Settings, probe: Probe | None, heard: Heard) -> Iterator[Finding]:
    if probe is None:
        yield _events(Verdict.SKIP, "they need the broker")
        return
    if probe.uplink is not None:
        yield _judge_uplink(settings, probe.uplink)
    elif not probe.bad_events:
        yield _judge_silence(settings, heard)
    if probe.bad_events:
        causes = ", ".join(f"{count} {cause}" for cause, count in probe.bad_events.most_common())
        yield _events(
            Verdict.WARN if probe.uplink else Verdict.FAIL,
            f"some could not be read ({causes}): "
            "check that MQTT_TOPIC matches only ChirpStack's application events",
        )
    if probe.qos_0:
        yield _events(
            Verdict.WARN,
            "they come at QoS 0, so those sent while chirptune is down are lost: set `qos = 1` in "
            "ChirpStack's MQTT integration, or `upgrade_outgoing_qos true` in Mosquitto",
        )


def _judge_uplink(settings: Settings, uplink: Uplink) -> Finding:
    if uplink.carriage is Carriage.LORA and not uplink.receptions:
        return _events(
            Verdict.FAIL,
            f"the uplink of {uplink.device.dev_eui} names no gateway, so no link can be learned: "
            "on v3, turn on 'Add gateway meta-data' in its service profile",
        )
    return _events(Verdict.OK, f"an uplink of {uplink.device.dev_eui} was read")


def _judge_silence(settings: Settings, heard: Heard) -> Finding:
    clock, stored = Clock(settings.clock_speed), "none is stored"
    if heard.last_event_s is not None:
        age_s = max(clock.now_s() - heard.last_event_s, 0.0)
        stored = f"the last stored is {timedelta(seconds=round(clock.to_wall(age_s)))} old"
        if age_s < _RECENT_S:
            return _events(Verdict.OK, f"no uplink came just now, but {stored}")
    return _events(
        Verdict.WARN,
        f"no uplink came, and {stored}. On a quiet network raise --wait; else check that "
        "ChirpStack's MQTT integration publishes to this broker, that MQTT_TOPIC matches its "
        "event topic, and that the broker lets this user read it",
    )


def _events(verdict: Verdict, message: str) -> Finding:
    return Finding("events", verdict, message)
