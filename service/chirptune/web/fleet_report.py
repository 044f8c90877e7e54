"""Gateway load and findings. Both take every profile, so they are worked out together."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from chirptune.chirpstack.v4.gateway_names import GatewayNames
from chirptune.findings import CODES, Finding, diagnose
from chirptune.planning.model.fleet import as_arrays
from chirptune.planning.model.gateway_traffic import GatewayTraffic
from chirptune.planning.networks import Network, split_by_region
from chirptune.profiles.profile import Fault, TrafficProfile
from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.silence import silence_limit_s
from chirptune.runtime.context import Context
from chirptune.store.activity import last_heard
from chirptune.store.events import last_event_s
from chirptune.store.overview import profiles_in_batches
from chirptune.web.cache import CostCache

# With this many frames on each channel that it was seen on, a device has no other channel.
_FRAMES_PER_CHANNEL = 20
_METRICS_AGE_S = 300.0


@dataclass(slots=True)
class GatewayLoad:
    name: str = ""
    regions: set[str] = field(default_factory=set)
    devices: int = 0
    best_for_devices: int = 0
    utilisation: defaultdict[tuple[int, int], float] = field(
        default_factory=lambda: defaultdict(float)
    )
    """By channel and SF."""


@dataclass(frozen=True, slots=True)
class FleetReport:
    computed_s: float
    gateways: dict[str, GatewayLoad]
    """The busiest first."""
    findings: list[Finding]


def cached_fleet_report(context: Context) -> CostCache[FleetReport]:
    names = GatewayNames(context.settings)
    return CostCache(lambda: _report(context, names))


class FindingMetrics(Collector):
    def __init__(self, reports: CostCache[FleetReport]) -> None:
        self._reports = reports

    def collect(self) -> Iterator[Metric]:
        report = self._reports.latest(_METRICS_AGE_S)
        if report is None:
            return
        labels = ["code", "severity"]
        findings = GaugeMetricFamily("chirptune_findings", "Faults on the network", labels=labels)
        devices = GaugeMetricFamily(
            "chirptune_finding_devices", "Devices that suffer from them", labels=labels
        )
        for code, severity in CODES.items():
            found = [finding for finding in report.findings if finding.code == code]
            findings.add_metric([code, severity], len(found))
            devices.add_metric([code, severity], len({d for each in found for d in each.devices}))
        yield from (findings, devices)


def _report(context: Context, names: GatewayNames) -> FleetReport:
    settings, computed_s = context.settings, context.clock.now_s()
    sending = _still_sending(context)
    split = split_by_region(sending, settings.region, settings.channels_hz, settings.dwell_time)
    loads: defaultdict[str, GatewayLoad] = defaultdict(GatewayLoad)
    for network in split.networks:
        _add_load(loads, network)
    by_id = names.of(loads)
    for gateway_id, load in loads.items():
        load.name = by_id[gateway_id]
    in_order = sorted(loads, key=lambda g: (-max(loads[g].utilisation.values(), default=0.0), g))
    return FleetReport(computed_s, {g: loads[g] for g in in_order}, diagnose(split.networks, by_id))


def _still_sending(context: Context) -> list[TrafficProfile]:
    with context.engine.connect() as connection:
        latest_s = last_event_s(connection) or 0.0
    sending = []
    for batch in profiles_in_batches(context.engine):
        with context.engine.connect() as connection:
            heard = last_heard(connection, (profile.dev_eui for profile in batch))
        for profile in batch:
            # A stored profile may be some dozens of uplinks old.
            newest = heard.get(profile.dev_eui)
            silent_s = latest_s - (newest.time_s if newest else profile.last_seen_s)
            # After a counter reset a device does send, but the server rejects its uplinks.
            if silent_s <= silence_limit_s(profile) or profile.fault is Fault.COUNTER_RESET:
                sending.append(profile)
    return sending


def _add_load(loads: defaultdict[str, GatewayLoad], network: Network) -> None:
    profiles = network.profiles
    fleet, setup = as_arrays(network.region, profiles, [_as_seen(p) for p in profiles])
    utilisation = GatewayTraffic(fleet, setup).utilisation()
    for channel, gateway, sf in zip(*utilisation.nonzero(), strict=True):
        cells = loads[fleet.gateway_ids[gateway]].utilisation
        busy = float(utilisation[channel, gateway, sf])
        cells[fleet.channels_hz[channel], SPREADING_FACTORS[sf]] += busy
    for profile in profiles:
        for rank, link in enumerate(profile.links):
            load = loads[link.gateway_id]
            load.regions.add(network.region.name)
            load.devices += 1
            load.best_for_devices += rank == 0


def _as_seen(profile: TrafficProfile) -> RadioSettings:
    settings, seen_hz = profile.settings, profile.channels_seen_hz
    if settings.channels_hz or not 0 < _FRAMES_PER_CHANNEL * len(seen_hz) <= profile.frames:
        return settings
    return replace(settings, channels_hz=seen_hz)
