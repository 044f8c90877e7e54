"""What chirptune's database knows of the fleet, for the checks that compare it with ChirpStack."""

from collections import Counter
from dataclasses import dataclass, field

from chirptune.profiles.events import DeviceInfo
from chirptune.rollout.limits import Rules


@dataclass(slots=True)
class KnownFleet:
    """Times are service time."""

    rules: Rules
    is_readable: bool = True
    """False: the database is down or needs a migration, so it may know more than this shows."""
    listening_since_s: float | None = None
    last_event_s: float | None = None
    last_uplink_s_by_application: dict[str, float] = field(default_factory=dict)
    latest_dev_euis: list[str] = field(default_factory=list)
    steered_dev_euis: set[str] = field(default_factory=set)
    tenant_ids: set[str] = field(default_factory=set)
    devices_by_profile: Counter[str] = field(default_factory=Counter)
    """By device profile ID: the devices that chirptune is meant to steer."""

    def add(self, device: DeviceInfo, last_seen_s: float) -> None:
        latest = self.last_uplink_s_by_application
        latest[device.application_id] = max(last_seen_s, latest.get(device.application_id, 0.0))
        if device.device_profile_id and not self.rules.excludes(device):
            self.tenant_ids.add(device.tenant_id)
            self.devices_by_profile[device.device_profile_id] += 1
