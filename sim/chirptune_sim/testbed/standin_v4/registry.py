"""The stand-in's database: tenants, applications, profiles, gateways, devices and API keys."""

import secrets
import threading
from collections import deque
from dataclasses import dataclass, field

from chirpstack_api import api

from chirptune_sim.testbed.standin_v4.frame_log import LoggedFrame
from chirptune_sim.testbed.standin_v4.session import Session


@dataclass(eq=False)
class DeviceRecord:
    device: api.Device
    app_key: bytes = b""
    used_dev_nonces: set[int] = field(default_factory=set)
    session: Session | None = None
    queue: list[api.DeviceQueueItem] = field(default_factory=list)
    frames: deque[LoggedFrame] = field(default_factory=deque)
    last_seen_s: float | None = None


@dataclass
class Registry:
    tenants: dict[str, api.Tenant] = field(default_factory=dict)
    applications: dict[str, api.Application] = field(default_factory=dict)
    profiles: dict[str, api.DeviceProfile] = field(default_factory=dict)
    gateways: dict[str, api.Gateway] = field(default_factory=dict)
    devices: dict[str, DeviceRecord] = field(default_factory=dict)
    key_tenants: dict[str, str | None] = field(default_factory=dict)
    """By token. None: a global key."""
    lock: threading.Condition = field(default_factory=threading.Condition)
    """Held around every use, and notified when a frame is logged."""

    def create_api_key(self, tenant_id: str | None = None) -> str:
        token = secrets.token_urlsafe()
        self.key_tenants[token] = tenant_id
        return token

    def profile_of(self, record: DeviceRecord) -> api.DeviceProfile:
        return self.profiles[record.device.device_profile_id]

    def application_of(self, record: DeviceRecord) -> api.Application:
        return self.applications[record.device.application_id]
