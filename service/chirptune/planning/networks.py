"""Which region configuration each device is in, and which channels the network uses there."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from chirptune.planning.plan_warnings import name_devices
from chirptune.profiles.events import UplinkKind
from chirptune.profiles.fleet import calibrate
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.airtime import BANDWIDTH_HZ
from chirptune.radio.region import Region
from chirptune.radio.regions import REGIONS, find_region, possible_regions, region_named

NO_REGION = "its region cannot be told from its events"

_ENOUGH_FRAMES = 100
"""With fewer, a channel that was not seen may well be in use."""
_STRAY_SHARE = 0.02
"""A frequency is not the network's if the devices that use it send less of its traffic."""


class Network(NamedTuple):
    """The devices of one region configuration, such as `us915_1`."""

    region: Region
    """With the network's own channel plan."""
    profiles: list[TrafficProfile]
    """Calibrated."""


@dataclass(frozen=True, slots=True)
class Split:
    networks: tuple[Network, ...]
    """By region name, and within a region the largest first."""
    unplaced: tuple[TrafficProfile, ...]
    warnings: tuple[str, ...]


class _Signs(NamedTuple):
    """What a device's events show of its region."""

    hint: str
    frequencies_hz: tuple[int, ...]
    dr_and_sf: tuple[tuple[int, int], ...]


def split_by_region(
    profiles: Iterable[TrafficProfile],
    region: str | None,
    channels_hz: Mapping[str, Sequence[int]],
    dwell_time: bool,
) -> Split:
    """`region` is for devices whose events do not name one; it never overrules the events."""
    given = region_named(region) if region else None
    plans = {region_named(name).name: plan for name, plan in channels_hz.items()}
    signs = [(profile, _signs(profile)) for profile in calibrate(list(profiles))]
    candidates = _candidates({sign for _, sign in signs}, given)

    members: defaultdict[str, list[TrafficProfile]] = defaultdict(list)
    unplaced: list[TrafficProfile] = []
    for profile, sign in signs:
        names = candidates[sign]
        (members[names[0]] if len(names) == 1 else unplaced).append(profile)

    networks = tuple(
        Network(_as_run(REGIONS[name], group, plans.get(name), dwell_time), group)
        for name, in_region in sorted(members.items())
        for group in ([in_region] if name in plans else _configurations(REGIONS[name], in_region))
    )
    warnings = [
        f"The region is set to {given.name}, but the events of "
        f"{name_devices([profile.dev_eui for profile in group])} show {name}."
        for name, group in members.items()
        if given and name != given.name
    ]
    if unplaced:
        possible = {name for names in candidates.values() if len(names) > 1 for name in names}
        warnings.append(_unplaced_message(unplaced, sorted(possible), given))
    return Split(networks, tuple(unplaced), tuple(warnings))


def _signs(profile: TrafficProfile) -> _Signs:
    rates = ((profile.settings.dr, profile.sf),) if profile.sf else ()
    return _Signs(profile.region_hint, profile.channels_seen_hz, rates)


def _candidates(signs: set[_Signs], given: Region | None) -> dict[_Signs, list[str]]:
    """Each device alone first. Then the rest of the fleet settles what that leaves open."""
    candidates = {sign: _candidates_alone(sign, given) for sign in signs}
    certain = {names[0] for names in candidates.values() if len(names) == 1}
    for sign, names in candidates.items():
        candidates[sign] = [name for name in names if name in certain] or names

    undecided = [sign for sign, names in candidates.items() if len(names) > 1]
    together = possible_regions(
        (hz for sign in undecided for hz in sign.frequencies_hz),
        (pair for sign in undecided for pair in sign.dr_and_sf),
    )
    if len(together) == 1:
        candidates.update({sign: [together[0].name] for sign in undecided})
    return candidates


def _candidates_alone(sign: _Signs, given: Region | None) -> list[str]:
    for region in (find_region(sign.hint), given):
        if region and _fits(region, sign):
            return [region.name]
    regions = possible_regions(sign.frequencies_hz, sign.dr_and_sf)
    # A 500 kHz channel is off the grid that `possible_regions` goes by.
    regions = regions or [region for region in REGIONS.values() if _fits(region, sign)]
    return [region.name for region in regions]


def _fits(region: Region, sign: _Signs) -> bool:
    low_hz, high_hz = region.band_hz
    return all(low_hz <= hz <= high_hz for hz in sign.frequencies_hz) and all(
        (rate := region.data_rate(dr)) is None or rate.sf == sf for dr, sf in sign.dr_and_sf
    )


def _configurations(region: Region, profiles: list[TrafficProfile]) -> list[list[TrafficProfile]]:
    """Devices that share no gateway and no channel plan do not meet, so each group plans alone."""
    keys = {profile.dev_eui: profile.region_config_id for profile in profiles}
    if region.fixed_channels and not any(keys.values()):
        keys = _sub_band_groups(region, profiles)
    # An event that names no configuration is taken to be from the most common one.
    [(usual, _)] = Counter(filter(None, keys.values())).most_common(1) or [("", 0)]
    groups = defaultdict(list)
    for profile in profiles:
        groups[keys[profile.dev_eui] or usual].append(profile)
    return sorted(groups.values(), key=len, reverse=True)


def _sub_band_groups(region: Region, profiles: Sequence[TrafficProfile]) -> dict[str, str]:
    """By DevEUI, a key that is the same for all devices that some device's sub-bands connect."""
    sub_bands = {hz: set(region.sub_bands_of(hz)) for hz in {p.channels_seen_hz for p in profiles}}
    groups: list[set[int]] = []
    for channels_hz in filter(None, sub_bands.values()):
        touching = [group for group in groups if group & channels_hz]
        groups = [group for group in groups if group not in touching]
        groups.append(channels_hz.union(*touching))
    keys = {
        seen_hz: next((str(min(group)) for group in groups if group & channels_hz), "")
        for seen_hz, channels_hz in sub_bands.items()
    }
    return {profile.dev_eui: keys[profile.channels_seen_hz] for profile in profiles}


def _as_run(
    region: Region,
    profiles: Sequence[TrafficProfile],
    channels_hz: Sequence[int] | None,
    dwell_time: bool,
) -> Region:
    region = region.with_channels(channels_hz or _learn_channels(region, profiles))
    return region if dwell_time else region.without_dwell_time()


def _learn_channels(region: Region, profiles: Sequence[TrafficProfile]) -> Sequence[int]:
    narrow = {rate.dr for rate in region.data_rates if rate.bandwidth_hz == BANDWIDTH_HZ}
    senders = [p for p in profiles if p.carriage is UplinkKind.LORA and p.settings.dr in narrow]
    frames = sum(profile.frames for profile in senders)
    frames_of_users: Counter[int] = Counter()
    for profile in senders:
        for hz in profile.channels_seen_hz:
            frames_of_users[hz] += profile.frames
        # Devices go on using a channel that the gateway no longer hears.
        frames_of_users.update({hz: profile.frames for hz, _ in profile.channel_loss})
    seen = sorted(hz for hz, count in frames_of_users.items() if count >= _STRAY_SHARE * frames)

    if region.fixed_channels:
        return region.sub_bands_of(seen) or region.channels_hz
    if frames < _ENOUGH_FRAMES and set(seen) <= set(region.channels_hz):
        return region.channels_hz
    return [hz for hz in seen if region.band_hz[0] <= hz <= region.band_hz[1]]


def _unplaced_message(
    profiles: Sequence[TrafficProfile], possible: Sequence[str], given: Region | None
) -> str:
    devices = name_devices([profile.dev_eui for profile in profiles])
    if not possible:
        return f"The frequencies and data rates of {devices} fit no region that chirptune knows."
    instead = f" but not {given.name}" if given else ""
    return (
        f"The events of {devices} fit {' or '.join(possible)}{instead}. "
        "Name the region with --region or CHIRPTUNE_REGION."
    )
