"""From an operator's device profiles to a fleet that the engine can run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chirptune.profiles.events import Carriage
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.fleet import Fleet, Floats, Links, Rules

# The log shows how often the devices really send, whatever the law allows.
_RULES = Rules(duty_cycle=False)
_PERIODS_S = (0.1, 1e7)
_PAYLOADS_BYTES = (0, 255)
# A profile says that a link has a second state, but not how much of the time.
_SHADOWED_SHARE = 0.5
# After this many frames for each channel, a channel not yet used is one that the device lacks.
_FRAMES_PER_CHANNEL = 8


@dataclass(frozen=True, slots=True, eq=False)
class LearnedFleet:
    fleet: Fleet
    uncertainty_db: Floats
    shadow_db: Floats

    def plausible_levels_dbm(self, rng: np.random.Generator) -> Floats:
        """One set of mean levels, of the many that the evidence allows."""
        links = self.fleet.links
        shadowed = np.repeat(rng.random(len(self.fleet)) < _SHADOWED_SHARE, np.diff(links.first))
        return rng.normal(links.level_dbm, self.uncertainty_db) - shadowed * self.shadow_db


def can_simulate(region: Region, profile: DeviceProfile) -> bool:
    is_lora = profile.carriage is Carriage.LORA and region.data_rate(profile.settings.dr)
    return bool(is_lora and profile.links)


def learned_fleet(region: Region, profiles: Sequence[DeviceProfile]) -> LearnedFleet:
    """Of profiles that pass `can_simulate`."""
    links = [link for profile in profiles for link in profile.links]
    gateways: dict[str, int] = {}
    payload_bytes = np.clip([p.mean_payload_bytes for p in profiles], *_PAYLOADS_BYTES)
    fleet = Fleet(
        region=region,
        rules=_RULES,
        links=Links(
            first=np.cumsum([0, *(len(profile.links) for profile in profiles)]),
            gateway=np.array([gateways.setdefault(k.gateway_id, len(gateways)) for k in links]),
            level_dbm=np.array([link.level_dbm for link in links], dtype=float),
            spread_db=np.array([link.spread_db for link in links], dtype=float),
        ),
        period_s=np.clip([profile.period_s for profile in profiles], *_PERIODS_S),
        periodic=np.array([profile.periodic for profile in profiles]),
        payload_bytes=payload_bytes.round().astype(np.int64),
        adr=np.array([profile.adr for profile in profiles]),
    )
    return LearnedFleet(
        fleet,
        uncertainty_db=np.array([link.uncertainty_db for link in links], dtype=float),
        shadow_db=np.array([link.shadow_db for link in links], dtype=float),
    )


def hopping_as_seen(
    region: Region, profile: DeviceProfile, settings: RadioSettings
) -> RadioSettings:
    """A device hops over the channels it has, which may be fewer than the network has."""
    seen_hz, channels = profile.channels_seen_hz, len(region.channels_hz)
    hops = settings.channels_hz is None and profile.settings.channels_hz is None
    if hops and 0 < len(seen_hz) < channels <= profile.frames / _FRAMES_PER_CHANNEL:
        return replace(settings, channels_hz=seen_hz)
    return settings
