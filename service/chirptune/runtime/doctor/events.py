"""The broker, and the events that come through it."""

import secrets
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta

from chirptune.chirpstack import mqtt
from chirptune.chirpstack.mqtt import BrokerError
from chirptune.clock import Clock
from chirptune.errors import InputError
from chirptune.profiles.events import Uplink, UplinkKind
from chirptune.runtime.doctor.known_fleet import KnownFleet
from chirptune.runtime.doctor.results import CheckResult, Verdict
from chirptune.runtime.ingest.probe import Probe, probe_broker
from chirptune.settings import Settings
from chirptune.urls import parse_mqtt_url

_RECENT_S = 3_600
# An outage that begins in the evening should lose no events.
_SHORTEST_SESSION_S = 86_400


def check_broker(settings: Settings, wait_s: float) -> tuple[CheckResult, Probe | None]:
    try:
        probe = probe_broker(settings, wait_s)
    except (BrokerError, InputError) as error:
        return CheckResult("broker", Verdict.FAIL, str(error)), None
    broker = parse_mqtt_url(settings.mqtt_url.get_secret_value())
    return CheckResult("broker", Verdict.OK, f"{broker} grants {settings.mqtt_topic}"), probe


def check_session(settings: Settings) -> Iterator[CheckResult]:
    """Opens a persistent session of its own, returns to it, and ends it."""
    client_id = f"{settings.mqtt_client_id}-probe-{secrets.token_hex(3)}"

    def connect(*, persistent: bool) -> mqtt.Connection:
        with closing(mqtt.connect(mqtt.endpoint_of(settings), client_id, persistent)) as connection:
            return connection

    try:
        expiry_s = connect(persistent=True).session_expiry_s
        was_kept = connect(persistent=True).session_present
        connect(persistent=False)
    except (BrokerError, InputError) as error:
        yield CheckResult("broker", Verdict.WARN, f"a persistent session failed: {error}")
        return
    remedy = "let it keep persistent sessions for a week"
    if not was_kept:
        fault = "the broker keeps no sessions, so events are lost whenever chirptune is away"
        yield CheckResult.public("broker", Verdict.WARN, f"{fault}: {remedy}")
    elif expiry_s is not None and expiry_s < _SHORTEST_SESSION_S:
        fault = f"the broker ends a session after {expiry_s:,} s, so a longer outage loses events"
        yield CheckResult.public("broker", Verdict.WARN, f"{fault}: {remedy}")


def check_events(
    settings: Settings, probe: Probe | None, fleet: KnownFleet
) -> Iterator[CheckResult]:
    if probe is None:
        yield _events(Verdict.SKIP, "they need the broker")
        return
    if probe.uplink is not None:
        yield _judge_uplink(settings, probe.uplink)
    elif not probe.bad_events:
        yield _judge_silence(settings, fleet)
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


def _judge_uplink(settings: Settings, uplink: Uplink) -> CheckResult:
    if uplink.carriage is UplinkKind.LORA and not uplink.receptions:
        return _events(
            Verdict.FAIL,
            f"the uplink of {uplink.device.dev_eui} names no gateway, so no link can be learned: "
            "on v3, turn on 'Add gateway meta-data' in its service profile",
        )
    return _events(Verdict.OK, f"an uplink of {uplink.device.dev_eui} was read")


def _judge_silence(settings: Settings, fleet: KnownFleet) -> CheckResult:
    clock, stored = Clock(settings.clock_speed), "none is stored"
    if fleet.last_event_s is not None:
        age_s = max(clock.now_s() - fleet.last_event_s, 0.0)
        stored = f"the last stored is {timedelta(seconds=round(clock.to_wall(age_s)))} old"
        if age_s < _RECENT_S:
            return _events(Verdict.OK, f"no uplink came just now, but {stored}")
    return _events(
        Verdict.WARN,
        f"no uplink came, and {stored}. On a quiet network raise --wait; else check that "
        "ChirpStack's MQTT integration publishes to this broker, that MQTT_TOPIC matches its "
        "event topic, and that the broker lets this user read it",
    )


def _events(verdict: Verdict, message: str) -> CheckResult:
    return CheckResult("events", verdict, message)
