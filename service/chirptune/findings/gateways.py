"""Findings about a gateway's receiver."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from chirptune.findings.finding import Finding, Named, count_devices, named
from chirptune.profiles.gateways import learn_gateways
from chirptune.profiles.profile import Link, TrafficProfile
from chirptune.profiles.reports import NOISY_FROM_DBM
from chirptune.radio.link_budget import NOISE_DBM
from chirptune.radio.region import Region

_LEAST_FRAMES = 20


def faulty_gateways(_: Region, profiles: Sequence[TrafficProfile]) -> Iterator[Finding]:
    heard: dict[str, list[tuple[TrafficProfile, Link]]] = defaultdict(list)
    for profile in profiles:
        for link in profile.links:
            heard[link.gateway_id].append((profile, link))

    for gateway_id, gateway in sorted(learn_gateways(profiles).items()):
        links = [link for _, link in heard[gateway_id]]
        uplinks = _uplinks(links)
        texts = {}
        if gateway.snr_missing:
            texts["gateway_snr_missing"] = _snr_missing(uplinks)
        measured = [link for link in links if link.reports and link.reports.noise_measured]
        noise_dbm = gateway.noise_dbm or NOISE_DBM
        if noise_dbm >= NOISY_FROM_DBM and _frames(measured) >= _LEAST_FRAMES:
            texts["noisy_gateway"] = _noisy(_uplinks(measured), noise_dbm)
        if gateway.single_channel:
            texts["single_channel_gateway"] = _single_channel(uplinks, links[0])
        for code, text in texts.items():
            devices = named(profile for profile, _ in heard[gateway_id])
            yield Finding(code, *text, devices, (Named(gateway_id),))


def _frames(links: Sequence[Link]) -> int:
    return sum(link.samples for link in links)


def _uplinks(links: Sequence[Link]) -> str:
    return f"{_frames(links):,} uplinks of {count_devices(len(links))}"


def _snr_missing(uplinks: str) -> tuple[str, str, str]:
    return (
        "A gateway reports no SNR, so neither ADR nor chirptune can judge its weak links.",
        f"The SNR was 0 or absent in {uplinks}.",
        "Update the gateway's packet forwarder. Until then chirptune gives its devices no faster "
        "data rate and no lower power.",
    )


def _noisy(uplinks: str, noise_dbm: float) -> tuple[str, str, str]:
    return (
        f"A gateway's noise is {noise_dbm - NOISE_DBM:.0f} dB above the usual, which costs as much "
        "range, or else its RSSI reads that much too high.",
        f"RSSI and SNR in {uplinks} put its noise at {noise_dbm:.0f} dBm; {NOISE_DBM:.0f} dBm is "
        "usual.",
        "Check rssi_offset in the concentrator's configuration. If it is right, move the antenna "
        "away from other transmitters and power supplies, or fit a cavity filter.",
    )


def _single_channel(uplinks: str, link: Link) -> tuple[str, str, str]:
    assert link.reports is not None
    on_sf = f" at SF{link.reports.only_sf}" if link.single_sf else ""
    held = " Until then chirptune keeps its devices on their data rate." if link.single_sf else ""
    return (
        f"A gateway may hear only one channel{' and one SF' if link.single_sf else ''}.",
        f"All {uplinks} came on {link.reports.only_channel_hz / 1e6:g} MHz{on_sf}.",
        "If it is a single-channel gateway, replace it with an 8-channel one. If it is not, let "
        f"the devices use all channels.{held}",
    )
