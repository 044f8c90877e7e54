"""One finding, and its JSON. The codes and the JSON's names are public."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from chirptune.profiles.profile import TrafficProfile


class Severity(StrEnum):
    CRITICAL = "critical"
    """Messages are being lost."""
    WARNING = "warning"
    """Battery, airtime or range is being wasted."""
    INFO = "info"
    """A plan could be better."""


CODES = {
    "counter_reset": Severity.CRITICAL,
    "dead_channel": Severity.CRITICAL,
    "synchronised": Severity.CRITICAL,
    "unexplained_loss": Severity.CRITICAL,
    "acks_failing": Severity.WARNING,
    "rejoin_loop": Severity.WARNING,
    "stuck_counter": Severity.WARNING,
    "gateway_snr_missing": Severity.WARNING,
    "noisy_gateway": Severity.WARNING,
    "single_channel_gateway": Severity.WARNING,
    "own_data_rate": Severity.INFO,
    "dwell_time": Severity.INFO,
}


class Named(NamedTuple):
    id: str
    name: str = ""
    """Empty where none is known."""


@dataclass(frozen=True, slots=True)
class Finding:
    code: str
    summary: str
    evidence: str
    remedy: str
    devices: tuple[Named, ...]
    """Those that suffer from it, the worst first."""
    gateways: tuple[Named, ...] = ()
    lost_per_day: float = 0.0
    """The messages that it costs, where the counters show that."""

    @property
    def severity(self) -> Severity:
        return CODES[self.code]


def named(profiles: Iterable[TrafficProfile]) -> tuple[Named, ...]:
    return tuple(Named(profile.dev_eui, profile.device.name) for profile in profiles)


def count_devices(count: int) -> str:
    return f"{count:,} device{'' if count == 1 else 's'}"


def finding_json(finding: Finding) -> dict[str, Any]:
    return {
        "code": finding.code,
        "severity": finding.severity.value,
        "summary": finding.summary,
        "evidence": finding.evidence,
        "remedy": finding.remedy,
        "devices": [{"dev_eui": each.id, "name": each.name} for each in finding.devices],
        "gateways": [{"gateway_id": each.id, "name": each.name} for each in finding.gateways],
    }
