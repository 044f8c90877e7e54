"""Channels that lose frames: devices hop evenly, so each should be heard as often as the rest."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import median

from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.link_budget import NOISE_DBM, SNR_FLOOR_DB, TX_POWER_STEP_DB
from chirptune.radio.regions import find_region, possible_regions

_LEAST_LOSS = 0.3
_STANDARD_ERRORS = 4.0
# A link near its floor loses frames on whichever channels happen to be its weak ones. Those differ
# from link to link by up to 8 dB, and average out only over several devices.
_WEAK_LINK_LOSS = 0.05
_STRONG_MARGIN_DB = 8.0
_SEVERAL_DEVICES = 3


def is_strong(profile: TrafficProfile) -> bool:
    """Whether the best link is so far above its floor that it loses no frames by weakness."""
    link, sf = profile.links[0], profile.sf or min(SNR_FLOOR_DB)
    level_dbm = link.level_dbm - link.shadow_db - TX_POWER_STEP_DB * profile.settings.tx_power_index
    margin_db = level_dbm - NOISE_DBM - SNR_FLOOR_DB.get(sf, 0.0)
    return margin_db >= max(_STRONG_MARGIN_DB, 2 * link.spread_db)


def learn_channel_loss(neighbours: Sequence[TrafficProfile]) -> tuple[tuple[int, float], ...]:
    """The bad channels of the gateway that serves these devices, and the share that each loses."""
    witnesses = [
        profile
        for profile in neighbours
        if profile.frames_by_channel
        and not profile.settings.channels_hz
        and profile.weak_link_loss < _WEAK_LINK_LOSS
    ]
    if len(witnesses) < _SEVERAL_DEVICES:
        witnesses = list(filter(is_strong, witnesses))
    frames: Counter[int] = Counter()
    for profile in witnesses:
        for hz, count in zip(profile.channels_seen_hz, profile.frames_by_channel, strict=True):
            if count:
                frames[hz] += count
    if len(frames) < 2:
        return ()
    usual = median(sorted(frames.values())[len(frames) // 4 :])
    least_shortfall = max(_LEAST_LOSS * usual, _STANDARD_ERRORS * math.sqrt(usual))
    channels_hz = sorted({*frames, *_expected_channels(witnesses[0], frames)})
    shortfalls = {hz: usual - frames[hz] for hz in channels_hz}
    bad = {hz: shortfall for hz, shortfall in shortfalls.items() if shortfall >= least_shortfall}
    # A channel that devices do not have is just as silent, but leaves no gaps in their counters.
    if 2 * sum(map(_frames_lost, witnesses)) < sum(bad.values()):
        return ()
    return tuple((hz, round(shortfall / usual, 3)) for hz, shortfall in bad.items())


def _frames_lost(profile: TrafficProfile) -> float:
    """First transmissions that were lost, though a repeat may have saved the message."""
    return float(
        (profile.frames + profile.missed_frames) * profile.loss ** (1 / profile.settings.nb_trans)
    )


def _expected_channels(witness: TrafficProfile, frames: Counter[int]) -> Sequence[int]:
    """The channels that devices in this region have, if they have those that were heard."""
    regions = [find_region(witness.region_hint)] if witness.region_hint else []
    region = next(filter(None, [*regions, *possible_regions(frames)]), None)
    if region is None:
        return ()
    if region.fixed_channels:
        usual = median(frames.values())
        return region.sub_bands_of(hz for hz, count in frames.items() if 2 * count >= usual)
    extra_hz = set(frames) - set(region.default_channels_hz)
    has_stock_plan = extra_hz and extra_hz.issubset(region.channels_hz)
    return region.channels_hz if has_stock_plan else region.default_channels_hz
