"""How much of the time each gateway receives on each channel and SF."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import NormalDist

from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.link_budget import TX_POWER_STEP_DB, sensitivity_dbm
from chirptune.radio.region import Region

_chance_above_floor = NormalDist().cdf
_LEAST_SPREAD_DB = 0.1


@dataclass(slots=True)
class GatewayLoad:
    regions: set[str] = field(default_factory=set)
    devices: int = 0
    best_for_devices: int = 0
    busy: defaultdict[tuple[tuple[int, ...], int], float] = field(
        default_factory=lambda: defaultdict(float)
    )
    """Seconds on air a second, by the channels that they are spread over and by SF."""

    def utilisation(self) -> dict[tuple[int, int], float]:
        """By channel and SF."""
        cells: defaultdict[tuple[int, int], float] = defaultdict(float)
        for (channels_hz, sf), busy in self.busy.items():
            for hz in channels_hz:
                cells[hz, sf] += busy / len(channels_hz)
        return cells


def add_load(
    loads: defaultdict[str, GatewayLoad], region: Region, profiles: Iterable[DeviceProfile]
) -> None:
    """A device that hops is spread evenly over the channels that it was seen on."""
    for profile in profiles:
        settings = profile.settings
        rate = region.data_rate(settings.dr)
        if rate is None or not profile.links:
            continue
        frame_s = uplink_airtime_s(rate.sf, round(profile.mean_payload_bytes), rate.bandwidth_hz)
        busy = frame_s * settings.nb_trans / profile.period_s
        where = settings.channels_hz or profile.channels_seen_hz or region.channels_hz, rate.sf
        needed_dbm = sensitivity_dbm(rate.sf, rate.bandwidth_hz)
        needed_dbm += TX_POWER_STEP_DB * settings.tx_power_index
        loads[profile.links[0].gateway_id].best_for_devices += 1
        for link in profile.links:
            spreads = (link.level_dbm - needed_dbm) / max(link.spread_db, _LEAST_SPREAD_DB)
            load = loads[link.gateway_id]
            load.regions.add(region.name)
            load.devices += 1
            load.busy[where] += busy * _chance_above_floor(spreads)
