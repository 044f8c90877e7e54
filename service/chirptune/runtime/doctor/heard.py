"""What the stored events tell the other checks."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from chirptune.profiles.events import DeviceInfo
from chirptune.rollout.limits import Rules


@dataclass(slots=True)
class Heard:
    rules: Rules
    last_event_s: float | None = None
    latest_dev_euis: list[str] = field(default_factory=list)
    tenant_ids: set[str] = field(default_factory=set)
    devices_by_profile: Counter[str] = field(default_factory=Counter)
    """By device profile ID: the devices that chirptune is meant to steer."""

    def add(self, devices: Iterable[DeviceInfo]) -> None:
        for device in devices:
            if device.device_profile_id and not self.rules.excludes(device):
                self.tenant_ids.add(device.tenant_id)
                self.devices_by_profile[device.device_profile_id] += 1
