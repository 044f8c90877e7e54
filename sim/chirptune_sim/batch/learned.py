"""From an operator's device profiles to a fleet that the engine can run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chirptune.planning.model.prediction import outside_loss
from chirptune.profiles.events import UplinkKind
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio import fading
from chirptune.radio.link_budget import TX_POWER_STEP_DB
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.fleet import ChannelModel, Fleet, Floats, Links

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

    def plausible(self, rng: np.random.Generator) -> Fleet:
        """With one set of mean levels, of the many that the evidence allows."""
        links = self.fleet.links
        shadowed = np.repeat(rng.random(len(self.fleet)) < _SHADOWED_SHARE, np.diff(links.first))
        level_dbm = rng.normal(links.level_dbm, self.uncertainty_db) - shadowed * self.shadow_db
        return replace(self.fleet, links=replace(links, level_dbm=level_dbm))


def can_simulate(region: Region, profile: TrafficProfile) -> bool:
    is_lora = profile.carriage is UplinkKind.LORA and region.data_rate(profile.settings.dr)
    return bool(is_lora and profile.links)


def learned_fleet(
    region: Region, profiles: Sequence[TrafficProfile], steps_down: Sequence[int], copies: int = 1
) -> LearnedFleet:
    """Of profiles that pass `can_simulate`, whose power is `steps_down` below what they say.

    Each of the `copies` has gateways of its own, so that they do not meet.
    """
    links = [link for profile in profiles for link in profile.links]
    counts = [len(profile.links) for profile in profiles]
    noise_dbm = {link.gateway_id: link.noise_dbm for link in links}
    index = {gateway_id: number for number, gateway_id in enumerate(noise_dbm)}
    gateway = [index[link.gateway_id] for link in links]
    hidden_db = np.repeat(TX_POWER_STEP_DB * np.array(steps_down), counts)
    payload_bytes = np.clip([p.mean_payload_bytes for p in profiles], *_PAYLOADS_BYTES)

    def copied(values: ArrayLike) -> NDArray[Any]:
        return np.tile(values, copies)

    # A link's learned spread holds its channel offsets. The log shows how often the devices
    # really send, whatever the law allows.
    rules = ChannelModel(
        duty_cycle=False,
        drift_db=fading.DRIFT_DB,
        tail_share=fading.TAIL_SHARE,
        outside_loss=outside_loss(profiles),
        saturated_spread_db=fading.SATURATED_SPREAD_DB,
    )
    fleet = Fleet(
        region=region,
        rules=rules,
        links=Links(
            first=np.cumsum([0, *counts * copies]),
            gateway=np.add.outer(len(index) * np.arange(copies), gateway).ravel(),
            level_dbm=copied(hidden_db + [link.level_dbm for link in links]),
            spread_db=copied([link.spread_db for link in links]),
        ),
        period_s=copied(np.clip([profile.period_s for profile in profiles], *_PERIODS_S)),
        periodic=copied([profile.periodic for profile in profiles]),
        payload_bytes=copied(payload_bytes.round().astype(np.int64)),
        adr=copied([profile.adr for profile in profiles]),
        confirmed=copied([profile.confirmed for profile in profiles]),
        noise_dbm=copied(list(noise_dbm.values())),
    )
    uncertainty_db = copied([link.uncertainty_db for link in links])
    return LearnedFleet(fleet, uncertainty_db, copied([link.shadow_db for link in links]))


def hopping_as_seen(
    region: Region, profile: TrafficProfile, settings: RadioSettings
) -> RadioSettings:
    """A device hops over the channels it has, which may be fewer than the network has."""
    seen_hz, channels = profile.channels_seen_hz, len(region.channels_hz)
    hops = settings.channels_hz is None and profile.settings.channels_hz is None
    if hops and 0 < len(seen_hz) < channels <= profile.frames / _FRAMES_PER_CHANNEL:
        return replace(settings, channels_hz=seen_hz)
    return settings
