"""What a region is. The regions themselves are data, in `regions`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from chirptune.errors import InputError
from chirptune.radio.airtime import BANDWIDTH_HZ
from chirptune.radio.link_budget import TX_POWER_STEP_DB

# Room for the answers that ride in FOpts: two LinkADRAns and a DevStatusAns.
MAC_ANSWER_BYTES = 7

_ANTENNA_GAIN_DB = 2.0
_STRONGEST_RADIO_DBM = 20.0
_SUB_BAND_CHANNELS = 8


@dataclass(frozen=True, slots=True)
class DataRate:
    dr: int
    sf: int
    max_payload_bytes: int
    """Application payload plus FOpts. 0: the data rate may not be used."""
    bandwidth_hz: int = BANDWIDTH_HZ


@dataclass(frozen=True, slots=True)
class DutyBand:
    low_hz: int
    high_hz: int
    duty_cycle: float


@dataclass(frozen=True, slots=True)
class Region:
    name: str
    band_hz: tuple[int, int]
    data_rates: tuple[DataRate, ...]
    """The LoRa uplink data rates, slowest first, under the dwell-time limit where there is one."""
    max_eirp_dbm: float
    max_tx_power_index: int
    default_channels_hz: tuple[int, ...]
    """The 125 kHz channels that every device is born with, in the order of their indices."""
    channels_hz: tuple[int, ...]
    """The 125 kHz channels that this network uses, in the order of their indices."""
    rx2_hz: int
    rx2_sf: int
    fixed_channels: bool = False
    """True where channels are only masked, never added."""
    downlink_bandwidth_hz: int = BANDWIDTH_HZ
    duty_bands: tuple[DutyBand, ...] = ()
    min_channels: int = 1
    """The fewest channels that a mask may leave on."""
    data_rates_without_dwell: tuple[DataRate, ...] | None = None

    @property
    def plannable_data_rates(self) -> tuple[DataRate, ...]:
        """The usable 125 kHz data rates, slowest first: the only ones that ADR moves between."""
        return tuple(
            rate
            for rate in self.data_rates
            if rate.bandwidth_hz == BANDWIDTH_HZ and rate.max_payload_bytes > 0
        )

    def data_rate(self, dr: int) -> DataRate | None:
        """None for FSK, LR-FHSS and unassigned values."""
        return next((rate for rate in self.data_rates if rate.dr == dr), None)

    def sf(self, dr: int) -> int:
        rate = self.data_rate(dr)
        if rate is None:
            raise InputError(f"DR{dr} is no LoRa data rate in {self.name}")
        return rate.sf

    def dr(self, sf: int, bandwidth_hz: int = BANDWIDTH_HZ) -> int:
        for rate in self.data_rates:
            if (rate.sf, rate.bandwidth_hz) == (sf, bandwidth_hz):
                return rate.dr
        raise InputError(f"{self.name} has no SF{sf} uplink at {bandwidth_hz // 1000} kHz")

    def carries(self, dr: int, payload_bytes: int) -> bool:
        """Whether the payload fits beside MAC answers."""
        rate = self.data_rate(dr)
        return rate is not None and payload_bytes + MAC_ANSWER_BYTES <= rate.max_payload_bytes

    def tx_power_dbm(self, tx_power_index: int) -> float:
        """A typical device's conducted power, taking every step as a real 2 dB."""
        full_dbm = min(self.max_eirp_dbm - _ANTENNA_GAIN_DB, _STRONGEST_RADIO_DBM)
        return full_dbm - TX_POWER_STEP_DB * tx_power_index

    @property
    def uncertain_power_steps(self) -> int:
        """How many of the first power steps may change nothing.

        Where the region allows 30 dBm a real radio tops out near 20, so several indices all
        mean its full power. Going down, count each step; going up, do not count on these.
        """
        return int(max(self.max_eirp_dbm - _STRONGEST_RADIO_DBM, 0) // TX_POWER_STEP_DB)

    def duty_band(self, frequency_hz: int) -> DutyBand | None:
        return next((b for b in self.duty_bands if b.low_hz <= frequency_hz < b.high_hz), None)

    def duty_cycle(self, channels_hz: Iterable[int] | None = None) -> float:
        """The share of time that one transmitter may send, hopping evenly over these channels."""
        bands = [self.duty_band(hz) for hz in channels_hz or self.channels_hz]
        limits = (band.duty_cycle * len(bands) / bands.count(band) for band in bands if band)
        return min(limits, default=1.0)

    def sub_bands_of(self, frequencies_hz: Iterable[int]) -> tuple[int, ...]:
        """All channels of each block of eight that holds one of these, in a fixed plan."""
        seen = set(frequencies_hz)
        grid = self.default_channels_hz
        blocks = (grid[i : i + _SUB_BAND_CHANNELS] for i in range(0, len(grid), _SUB_BAND_CHANNELS))
        return tuple(hz for block in blocks if seen.intersection(block) for hz in block)

    def with_channels(self, channels_hz: Iterable[int]) -> "Region":
        """This region with an operator's channel plan. A dynamic plan keeps its defaults first."""
        wanted = tuple(dict.fromkeys(channels_hz))
        for hz in wanted:
            if not self.band_hz[0] <= hz <= self.band_hz[1]:
                raise InputError(f"{hz} Hz is outside the {self.name} band")
            if self.fixed_channels and hz not in self.default_channels_hz:
                raise InputError(f"{hz} Hz is no 125 kHz uplink channel of {self.name}")
        if not self.fixed_channels:
            return replace(
                self, channels_hz=tuple(dict.fromkeys(self.default_channels_hz + wanted))
            )
        if len(wanted) < self.min_channels:
            raise InputError(f"{self.name} needs at least {self.min_channels} channels")
        return replace(self, channels_hz=tuple(sorted(wanted)))

    def without_dwell_time(self) -> "Region":
        return replace(self, data_rates=self.data_rates_without_dwell or self.data_rates)
