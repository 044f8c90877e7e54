"""The truth that a run is played on: who sends what, and how well each gateway hears it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chirptune.radio.fading import DRIFT_DAYS
from chirptune.radio.interference import CAUTIOUS, DEMODULATORS, SirTable
from chirptune.radio.link_budget import NOISE_DBM, SNR_CEILING_DB, sensitivity_dbm
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.radio.standard_adr import INSTALLATION_MARGIN_DB

MAX_CHANNELS = 128

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class ChannelModel:
    """The channel model. `Scenario` says what each switch means."""

    paper: bool = False
    """Judge frames as LoRaSim does, which has no use for `sir_table` and `demodulators`."""
    sir_table: SirTable = CAUTIOUS
    capture: bool = True
    demodulators: int = DEMODULATORS
    duty_cycle: bool = True
    downlinks: bool = True
    drift_db: float = 0.0
    drift_days: float = DRIFT_DAYS
    channel_offset_db: float = 0.0
    tail_share: float = 0.0
    outside_loss: float = 0.0
    saturated_spread_db: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class Links:
    """Every device's links, end to end: at least one each, the strongest first."""

    first: Ints
    """Device `i` has the links from `first[i]` up to `first[i + 1]`."""
    gateway: Ints
    level_dbm: Floats
    """Mean level at full power: the SNR, plus the noise of a standard receiver."""
    spread_db: Floats

    def of(self, device: int) -> range:
        return range(self.first[device], self.first[device + 1])

    @property
    def best_level_dbm(self) -> Floats:
        return self.level_dbm[self.first[:-1]]


@dataclass(frozen=True, slots=True, eq=False)
class Fleet:
    """An array has an entry for each device, unless it says otherwise."""

    region: Region
    rules: ChannelModel
    links: Links
    period_s: Floats
    periodic: NDArray[np.bool_]
    payload_bytes: Ints
    adr: NDArray[np.bool_]
    """The ADR bit. Such a device asks for a downlink now and then, whoever chose its settings."""
    confirmed: NDArray[np.bool_] | bool = False
    noise_dbm: Floats | float = NOISE_DBM
    """By gateway. It shows in the RSSI only, as the links' levels already allow for it."""
    snr_ceiling_db: Floats | float = SNR_CEILING_DB
    """By gateway."""

    def __len__(self) -> int:
        return len(self.period_s)

    @property
    def messages_per_s(self) -> float:
        return float(np.sum(1 / self.period_s))

    @property
    def arrivals_per_s(self) -> float:
        """Messages times the gateways that they reach, which is what a run costs."""
        return float(np.sum(np.diff(self.links.first) / self.period_s))

    def full_power_settings(self) -> list[RadioSettings]:
        """One transmission, on the fastest data rate that leaves ADR's margin on the best link."""
        drs = slowest_drs(self.region, self.payload_bytes)
        for rate in self.region.plannable_data_rates:
            needed_dbm = sensitivity_dbm(rate.sf) + INSTALLATION_MARGIN_DB
            drs[(self.links.best_level_dbm >= needed_dbm) & (drs < rate.dr)] = rate.dr
        return [RadioSettings(dr) for dr in drs.tolist()]


def slowest_drs(region: Region, payload_bytes: Ints) -> Ints:
    """The slowest data rate that carries each payload, or else the fastest there is."""
    drs = [rate.dr for rate in region.plannable_data_rates]
    sizes, size_index = np.unique(payload_bytes, return_inverse=True)
    slowest = [next((dr for dr in drs if region.carries(dr, size)), drs[-1]) for size in sizes]
    return np.array(slowest)[size_index]


def dev_eui(device: int) -> str:
    return f"{device + 1:016x}"


def gateway_id(gateway: int) -> str:
    return f"ff{gateway + 1:014x}"
