"""What only the whole fleet shows: gateways' noise, channels and outages, and traffic peaks."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from chirptune.profiles.channels import learn_channel_loss
from chirptune.profiles.gaps import excuse_shared_outages
from chirptune.profiles.gateways import learn_gateways
from chirptune.profiles.peaks import peak_factors
from chirptune.profiles.profile import TrafficProfile
from chirptune.profiles.traffic import period_of_lone_burst


def calibrate(profiles: Sequence[TrafficProfile]) -> list[TrafficProfile]:
    """The profiles as a planner needs them, in the same order. A second call changes nothing."""
    gateways = learn_gateways(profiles)
    now_s = max((profile.last_seen_s for profile in profiles), default=0.0)
    calibrated = []
    for profile in profiles:
        links = [gateways[k.gateway_id].calibrate(k) if k.reports else k for k in profile.links]
        links.sort(key=lambda link: -link.level_dbm)
        period_s = period_of_lone_burst(profile, now_s)
        calibrated.append(replace(profile, links=tuple(links), period_s=period_s))

    by_dev_eui = {profile.dev_eui: profile for profile in calibrated}
    for served in by_best_gateway(calibrated).values():
        neighbours = excuse_shared_outages(served)
        channel_loss = learn_channel_loss(neighbours)
        for profile, factor in zip(neighbours, peak_factors(neighbours), strict=True):
            same = (factor, channel_loss) == (profile.peak_factor, profile.channel_loss)
            by_dev_eui[profile.dev_eui] = (
                profile if same else replace(profile, peak_factor=factor, channel_loss=channel_loss)
            )
    return [by_dev_eui[profile.dev_eui] for profile in profiles]


def by_best_gateway(profiles: Iterable[TrafficProfile]) -> dict[str, list[TrafficProfile]]:
    groups = defaultdict(list)
    for profile in profiles:
        if profile.links:
            groups[profile.links[0].gateway_id].append(profile)
    return dict(groups)
