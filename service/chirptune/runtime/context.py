"""What every part of the running service is given."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache

from sqlalchemy import Connection, Engine

from chirptune.clock import Clock
from chirptune.radio.region import Region
from chirptune.radio.regions import region_named
from chirptune.rollout.limits import Rules
from chirptune.settings import Settings
from chirptune.store.overrides import load_overrides

Transaction = Callable[[], AbstractContextManager[Connection]]
"""Opens one of the leader's write transactions. It raises on a worker that has lost the lead."""


@dataclass(frozen=True)
class Context:
    settings: Settings
    clock: Clock
    engine: Engine

    @property
    def default_region(self) -> Region | None:
        return region_named(self.settings.region) if self.settings.region else None

    def region(self, name: str, channels_hz: tuple[int, ...]) -> Region:
        """A region as a plan saw it."""
        return _network_region(name, channels_hz, self.settings.dwell_time)

    def rules(self, connection: Connection, dev_euis: list[str] | None = None) -> Rules:
        """For these few hundred devices, or for all."""
        settings, overrides = self.settings, load_overrides(connection, dev_euis)
        return Rules(overrides, settings.tenants, settings.applications, settings.control_share)


@lru_cache(maxsize=256)
def _network_region(name: str, channels_hz: tuple[int, ...], dwell_time: bool) -> Region:
    region = region_named(name).with_channels(channels_hz)
    return region if dwell_time else region.without_dwell_time()
