"""Each gateway's noise, SNR ceiling and blind spots, from its reports of all devices."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median

from chirptune.profiles.profile import Link, ReportSummary, TrafficProfile
from chirptune.radio.link_budget import NOISE_DBM

# A link's SNR is saturated if it implies this much more noise than the gateway has.
_SATURATED_DB = 3.0
# A device that hops over three channels picks the same one 20 times running once in 10^9.
_FRAMES_FOR_ONE_CHANNEL = 20


@dataclass(frozen=True, slots=True)
class Gateway:
    noise_dbm: float | None
    """On its own RSSI scale, so an RSSI offset is part of it. None if every SNR is saturated."""
    snr_ceiling_db: float | None
    """Where its SNR saturates. None if no link is that strong."""
    snr_missing: bool
    single_channel: bool
    single_sf: bool

    def calibrate(self, link: Link) -> Link:
        """A link whose own reports did not show the noise takes the gateway's."""
        noise_dbm = link.noise_dbm
        level_dbm, assumed_dbm = link.level_dbm, self.noise_dbm or NOISE_DBM
        if link.reports and not link.reports.noise_measured and not link.snr_missing:
            noise_dbm = min(assumed_dbm, link.reports.max_noise_dbm)
            level_dbm += link.noise_dbm - noise_dbm
        return replace(
            link,
            level_dbm=level_dbm,
            noise_dbm=noise_dbm,
            snr_missing=self.snr_missing or link.snr_missing,
            single_channel=self.single_channel,
            single_sf=self.single_sf,
        )


def learn_gateways(profiles: Iterable[TrafficProfile]) -> dict[str, Gateway]:
    heard = defaultdict(list)
    for profile in profiles:
        for link in profile.links:
            if link.reports:
                heard[link.gateway_id].append((profile, link, link.reports))
    return {gateway_id: _learn_gateway(links) for gateway_id, links in heard.items()}


def _learn_gateway(heard: Sequence[tuple[TrafficProfile, Link, ReportSummary]]) -> Gateway:
    measured = [(link.noise_dbm, link.samples) for _, link, own in heard if own.noise_measured]
    noise_dbm = _weighted_median(measured) if measured else None
    saturated_dbm = (NOISE_DBM if noise_dbm is None else noise_dbm) + _SATURATED_DB
    ceilings_db = [
        own.median_snr_db
        for _, link, own in heard
        if own.max_noise_dbm > saturated_dbm and not (own.noise_measured or link.snr_missing)
    ]
    # A device that a plan has pinned to one channel says nothing of the gateway's channels.
    hopping = [(link, own) for profile, link, own in heard if not profile.settings.channels_hz]
    channels_hz = {own.only_channel_hz for _, own in hopping}
    single_channel = (
        len(channels_hz) == 1
        and 0 not in channels_hz
        and sum(link.samples for link, _ in hopping) >= _FRAMES_FOR_ONE_CHANNEL
        and len({own.only_channel_hz for _, _, own in heard}) == 1
    )
    sfs = {own.only_sf for _, _, own in heard}
    snr_missing = any(link.snr_missing for _, link, _ in heard) and not any(
        own.median_snr_db for _, _, own in heard
    )
    return Gateway(
        noise_dbm=None if snr_missing else noise_dbm,
        snr_ceiling_db=median(ceilings_db) if ceilings_db else None,
        snr_missing=snr_missing,
        single_channel=single_channel,
        single_sf=single_channel and len(sfs) == 1 and 0 not in sfs,
    )


def _weighted_median(values_and_weights: Sequence[tuple[float, int]]) -> float:
    remaining = sum(weight for _, weight in values_and_weights) / 2
    for value, weight in sorted(values_and_weights):
        remaining -= weight
        if remaining <= 0:
            return value
    raise ValueError("no values")
