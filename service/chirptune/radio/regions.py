"""The LoRaWAN Regional Parameters as data. Where revisions differ, the stricter value stands."""

import re
from collections.abc import Iterable

from chirptune.errors import InputError
from chirptune.radio.region import DataRate, DutyBand, Region


def _data_rates(*max_payload_bytes: int, slowest_sf: int = 12) -> tuple[DataRate, ...]:
    return tuple(DataRate(dr, slowest_sf - dr, size) for dr, size in enumerate(max_payload_bytes))


def _channels(first_hz: int, count: int) -> tuple[int, ...]:
    return tuple(first_hz + 200_000 * index for index in range(count))


_USUAL_RATES = _data_rates(51, 51, 51, 115, 242, 242)
_DWELL_RATES = _data_rates(0, 0, 11, 53, 125, 242)
_SF7_250_KHZ = DataRate(6, 7, 242, 250_000)
_SF8_500_KHZ = DataRate(6, 8, 242, 500_000)

EU868 = Region(
    name="EU868",
    band_hz=(863_000_000, 870_000_000),
    data_rates=(*_USUAL_RATES, _SF7_250_KHZ),
    max_eirp_dbm=16,
    max_tx_power_index=7,
    default_channels_hz=_channels(868_100_000, 3),
    channels_hz=_channels(868_100_000, 3) + _channels(867_100_000, 5),
    rx2_hz=869_525_000,
    rx2_sf=12,
    duty_bands=(
        DutyBand(863_000_000, 865_000_000, 0.001),
        DutyBand(865_000_000, 868_000_000, 0.01),
        DutyBand(868_000_000, 868_600_000, 0.01),
        DutyBand(868_700_000, 869_200_000, 0.001),
        DutyBand(869_400_000, 869_650_000, 0.1),
        DutyBand(869_700_000, 870_000_000, 0.01),
    ),
)

US915 = Region(
    name="US915",
    band_hz=(902_000_000, 928_000_000),
    data_rates=(*_data_rates(11, 53, 125, 242, slowest_sf=10), DataRate(4, 8, 242, 500_000)),
    max_eirp_dbm=30,
    max_tx_power_index=14,
    default_channels_hz=_channels(902_300_000, 64),
    channels_hz=_channels(903_900_000, 8),
    rx2_hz=923_300_000,
    rx2_sf=12,
    fixed_channels=True,
    downlink_bandwidth_hz=500_000,
    min_channels=2,
)

AU915 = Region(
    name="AU915",
    band_hz=(915_000_000, 928_000_000),
    data_rates=(*_DWELL_RATES, _SF8_500_KHZ),
    data_rates_without_dwell=(*_USUAL_RATES, _SF8_500_KHZ),
    max_eirp_dbm=30,
    max_tx_power_index=14,
    default_channels_hz=_channels(915_200_000, 64),
    channels_hz=_channels(916_800_000, 8),
    rx2_hz=923_300_000,
    rx2_sf=12,
    fixed_channels=True,
    downlink_bandwidth_hz=500_000,
    min_channels=2,
)

CN470 = Region(
    name="CN470",
    band_hz=(470_000_000, 510_000_000),
    data_rates=_data_rates(0, 23, 51, 115, 242, 242),
    max_eirp_dbm=19.15,
    max_tx_power_index=7,
    default_channels_hz=_channels(470_300_000, 96),
    channels_hz=_channels(486_300_000, 8),
    rx2_hz=505_300_000,
    rx2_sf=12,
    fixed_channels=True,
)


def _as923(group: int, first_hz: int, band_hz: tuple[int, int]) -> Region:
    return Region(
        name=f"AS923-{group}",
        band_hz=band_hz,
        data_rates=(*_DWELL_RATES, _SF7_250_KHZ),
        data_rates_without_dwell=(*_USUAL_RATES, _SF7_250_KHZ),
        max_eirp_dbm=16,
        max_tx_power_index=7,
        default_channels_hz=_channels(first_hz, 2),
        channels_hz=_channels(first_hz, 2),
        rx2_hz=first_hz,
        rx2_sf=10,
        duty_bands=(DutyBand(*band_hz, 0.01),),
    )


IN865 = Region(
    name="IN865",
    band_hz=(865_000_000, 867_000_000),
    data_rates=_USUAL_RATES,
    max_eirp_dbm=30,
    max_tx_power_index=10,
    default_channels_hz=(865_062_500, 865_402_500, 865_985_000),
    channels_hz=(865_062_500, 865_402_500, 865_985_000),
    rx2_hz=866_550_000,
    rx2_sf=10,
)

KR920 = Region(
    name="KR920",
    band_hz=(920_900_000, 923_300_000),
    data_rates=_USUAL_RATES,
    max_eirp_dbm=14,
    max_tx_power_index=7,
    default_channels_hz=_channels(922_100_000, 3),
    channels_hz=_channels(922_100_000, 3),
    rx2_hz=921_900_000,
    rx2_sf=12,
)

EU433 = Region(
    name="EU433",
    band_hz=(433_050_000, 434_790_000),
    data_rates=(*_USUAL_RATES, _SF7_250_KHZ),
    max_eirp_dbm=12.15,
    max_tx_power_index=5,
    default_channels_hz=_channels(433_175_000, 3),
    channels_hz=_channels(433_175_000, 3),
    rx2_hz=434_665_000,
    rx2_sf=12,
    duty_bands=(DutyBand(433_050_000, 434_790_000, 0.01),),
)

RU864 = Region(
    name="RU864",
    band_hz=(864_000_000, 870_000_000),
    data_rates=(*_USUAL_RATES, _SF7_250_KHZ),
    max_eirp_dbm=16,
    max_tx_power_index=7,
    default_channels_hz=_channels(868_900_000, 2),
    channels_hz=_channels(868_900_000, 2),
    rx2_hz=869_100_000,
    rx2_sf=12,
    duty_bands=(DutyBand(864_000_000, 870_000_000, 0.01),),
)

REGIONS = {
    region.name: region
    for region in (
        EU868,
        US915,
        AU915,
        _as923(1, 923_200_000, (915_000_000, 928_000_000)),
        _as923(2, 921_400_000, (920_000_000, 923_000_000)),
        _as923(3, 916_600_000, (915_000_000, 921_000_000)),
        _as923(4, 917_300_000, (917_000_000, 920_000_000)),
        IN865,
        KR920,
        CN470,
        EU433,
        RU864,
    )
}


def find_region(label: str) -> Region | None:
    """The region behind a name or one of ChirpStack's IDs, such as `us915_1` or `AS923_2`."""
    match = re.fullmatch(r"([A-Z]{2}\d{3})(?:[-_ ](.+))?", label.strip().upper())
    if match is None:
        return None
    family, suffix = match.groups()
    return REGIONS.get(f"AS923-{suffix or 1}" if family == "AS923" else family)


def region_named(name: str) -> Region:
    region = find_region(name)
    if region is None:
        raise InputError(f"unknown region {name!r}; choose from {', '.join(REGIONS)}")
    return region


def possible_regions(
    frequencies_hz: Iterable[int], dr_and_sf: Iterable[tuple[int, int]] = ()
) -> list[Region]:
    """The regions that could have produced 125 kHz uplinks on these frequencies and data rates."""
    seen, rates = set(frequencies_hz), set(dr_and_sf)
    fitting = [
        region
        for region in REGIONS.values()
        if all(region.band_hz[0] <= hz <= region.band_hz[1] for hz in seen)
        and (not region.fixed_channels or seen.issubset(region.default_channels_hz))
        and rates.issubset((rate.dr, rate.sf) for rate in region.data_rates)
    ]
    # Bands overlap, but devices keep using the channels that their region is known by.
    known_by = [r for r in fitting if seen.intersection(r.default_channels_hz + r.channels_hz)]
    return known_by or fitting
