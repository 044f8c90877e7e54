"""Every check, run over every network."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from chirptune.findings.devices import dwell_time, faulty_devices
from chirptune.findings.finding import Finding, Named, Severity
from chirptune.findings.gateways import faulty_gateways
from chirptune.findings.loss import lost_messages
from chirptune.profiles.events import Event
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.region import Region

_NETWORK_CHECKS = (faulty_gateways, lost_messages, dwell_time)


def diagnose(
    networks: Iterable[tuple[Region, Sequence[TrafficProfile]]],
    gateway_names: Mapping[str, str] | None = None,
    unheard: Iterable[Sequence[Event]] = (),
) -> list[Finding]:
    """Worst first. The profiles must be calibrated, as those of `split_by_region` are.

    `unheard` has the events of each device that has no profile, as no uplink of it was accepted.
    """
    networks = list(networks)
    findings = [
        _with_names(finding, gateway_names or {})
        for region, profiles in networks
        for check in _NETWORK_CHECKS
        for finding in check(region, profiles)
    ]
    findings += faulty_devices((p for _, profiles in networks for p in profiles), unheard)
    ranks = list(Severity)
    return sorted(
        findings, key=lambda f: (ranks.index(f.severity), -f.lost_per_day, -len(f.devices), f.code)
    )


def _with_names(finding: Finding, names: Mapping[str, str]) -> Finding:
    gateways = tuple(Named(each.id, names.get(each.id, "")) for each in finding.gateways)
    return replace(finding, gateways=gateways)
