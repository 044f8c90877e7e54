"""Findings about lost messages that neither weak links nor ordinary collisions explain."""

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from chirptune.findings.finding import Finding, Named, count_devices, named
from chirptune.planning.model.prediction import DAY_S, predict
from chirptune.planning.plan import LOSS_CAUSES
from chirptune.profiles.channels import is_strong
from chirptune.profiles.fleet import by_best_gateway
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.region import Region

_LEAST_PEAK_LOSS = 0.02
_LEAST_UNEXPLAINED = 0.1
_STANDARD_ERRORS = 4.0
# The model of a crowded gateway can be wrong by this factor.
_MODEL_ERROR = 2.0

_Losses = dict[str, float]
"""By DevEUI, a share of the device's messages."""


class _Counted(NamedTuple):
    """What some devices' frame counters show."""

    lost: float
    sent: float
    lost_per_day: float

    def __str__(self) -> str:
        return f"{self.lost:,.0f} of {self.sent:,.0f} messages ({self.lost / self.sent:.0%})"


def lost_messages(region: Region, profiles: Sequence[TrafficProfile]) -> Iterator[Finding]:
    explained, collisions = _explained_loss(region, profiles)
    for gateway_id, served in sorted(by_best_gateway(profiles).items()):
        gateways = (Named(gateway_id),)
        served = sorted((p for p in served if p.recent_frames), key=lambda p: -p.recent_loss)
        if served and served[0].channel_loss:
            yield _dead_channel(served, gateways)
        in_peaks = [profile for profile in served if profile.peak_factor > 1]
        if _expected_lost(in_peaks, collisions) > _LEAST_PEAK_LOSS * sum(map(_sent, in_peaks)):
            yield _synchronised(in_peaks, gateways)
        strong = [p for p in served if p.peak_factor == 1 and not p.mobile and is_strong(p)]
        if not _is_unexplained(strong, explained):
            strong = [profile for profile in strong if _is_unexplained([profile], explained)]
        if strong:
            yield _unexplained(strong, gateways, _expected_lost(strong, explained))


def _explained_loss(region: Region, profiles: Sequence[TrafficProfile]) -> tuple[_Losses, _Losses]:
    """All the loss that has a known cause, a dead channel included; and that by collisions."""
    settings = [profile.settings for profile in profiles]
    under_adr = [profile.adr and not profile.power_known for profile in profiles]
    now = predict(region, profiles, settings, under_adr=under_adr, correction=None)
    known = (now.device_loss - now.unexplained_loss).tolist()
    channels = len(region.channels_hz)
    explained = {
        profile.dev_eui: loss + sum(share for _, share in profile.channel_loss) / channels
        for profile, loss in zip(profiles, known, strict=True)
    }
    collisions = now.loss_by_cause[LOSS_CAUSES.index("collisions")].tolist()
    return explained, dict(zip(explained, collisions, strict=True))


def _sent(profile: TrafficProfile) -> float:
    return profile.recent_frames / (1 - profile.recent_loss)


def _count(profiles: Sequence[TrafficProfile]) -> _Counted:
    return _Counted(
        lost=sum(_sent(profile) * profile.recent_loss for profile in profiles),
        sent=sum(map(_sent, profiles)),
        lost_per_day=sum(DAY_S / profile.period_s * profile.recent_loss for profile in profiles),
    )


def _expected_lost(profiles: Sequence[TrafficProfile], explained: _Losses) -> float:
    return sum(_sent(profile) * explained[profile.dev_eui] for profile in profiles)


def _is_unexplained(profiles: Sequence[TrafficProfile], explained: _Losses) -> bool:
    count = _count(profiles)
    allowed = _MODEL_ERROR * _expected_lost(profiles, explained)
    by_chance = _STANDARD_ERRORS * math.sqrt(count.lost)
    return count.lost > allowed + max(_LEAST_UNEXPLAINED * count.sent, by_chance)


def _dead_channel(served: Sequence[TrafficProfile], gateways: tuple[Named, ...]) -> Finding:
    bad, count = served[0].channel_loss, _count(served)
    shares = ", ".join(f"{loss:.0%} on {hz / 1e6:g} MHz" for hz, loss in bad)
    return Finding(
        "dead_channel",
        f"A gateway hears little or nothing on {', '.join(f'{hz / 1e6:g}' for hz, _ in bad)} MHz.",
        f"Against its other channels it misses {shares}. Its devices lost {count}.",
        "Check that the gateway's channel plan is that of ChirpStack's region configuration. If "
        "it is, look for a transmitter on that frequency, or take the channel out of the plan.",
        named(served),
        gateways,
        count.lost_per_day,
    )


def _synchronised(senders: Sequence[TrafficProfile], gateways: tuple[Named, ...]) -> Finding:
    count = _count(senders)
    factor = median(profile.peak_factor for profile in senders)
    return Finding(
        "synchronised",
        f"{count_devices(len(senders))} send at the same moments, and their uplinks collide.",
        f"The gateway then has {factor:,.0f} times its mean traffic. They lost {count}.",
        "Have each device wait a random time before it sends, best up to a whole period.",
        named(senders),
        gateways,
        count.lost_per_day,
    )


def _unexplained(
    losers: Sequence[TrafficProfile], gateways: tuple[Named, ...], expected_lost: float
) -> Finding:
    count = _count(losers)
    is_relay = gateways[0].id.startswith("relay-")
    first = "the relay's link to its border gateway" if is_relay else "the gateway's backhaul"
    return Finding(
        "unexplained_loss",
        f"Messages of {count_devices(len(losers))} are lost, though the signal is strong enough.",
        f"The counters show {count} lost. Known causes explain {expected_lost / count.sent:.1%}.",
        f"Check {first}, that the gateway listens on every channel that the devices use, and "
        "that no other transmitter is near it. A slower data rate will not help.",
        named(losers),
        gateways,
        count.lost_per_day,
    )
