"""Every check, run over every network."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from chirptune.findings.devices import dwell_time, faulty_devices
from chirptune.findings.finding import Finding, Named, Severity
from chirptune.findings.gateways import faulty_gateways
from chirptune.findings.loss import lost_messages
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region

_CHECKS = (faulty_devices, faulty_gateways, lost_messages, dwell_time)


def diagnose(
    networks: Iterable[tuple[Region, Sequence[DeviceProfile]]],
    gateway_names: Mapping[str, str] | None = None,
) -> list[Finding]:
    """Worst first. The profiles must be calibrated, as those of `split_by_region` are."""
    findings = [
        _with_names(finding, gateway_names or {})
        for region, profiles in networks
        for check in _CHECKS
        for finding in check(region, profiles)
    ]
    ranks = list(Severity)
    return sorted(
        findings, key=lambda f: (ranks.index(f.severity), -f.lost_per_day, -len(f.devices), f.code)
    )


def _with_names(finding: Finding, names: Mapping[str, str]) -> Finding:
    gateways = tuple(Named(each.id, names.get(each.id, "")) for each in finding.gateways)
    return replace(finding, gateways=gateways)
