"""What a run counted."""

from dataclasses import dataclass

import numpy as np

from chirptune.radio.energy import DEFAULT_RADIO_CHIP, RadioChip, rx_energy_j
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.fleet import Floats, Ints
from chirptune_sim.batch.reception import Fate


@dataclass(frozen=True, slots=True, eq=False)
class Result:
    """Counts are of messages: one that is sent three times and heard twice is one received."""

    fates: Ints
    """Messages by device and `Fate`. A lost one has the fate of its strongest arrival."""
    device_energy_j: Floats
    """For transmitting alone."""
    transmissions: int
    downlinks: int
    settings: tuple[RadioSettings, ...]
    """Each device's, at the end."""
    listening_s: float = 0.0
    """In receive windows, downlinks included. The paper's model counts none."""
    most_lost_in_a_row: Ints | None = None
    """By device. The paper's model does not follow single devices."""

    def battery_j(self, chip: RadioChip = DEFAULT_RADIO_CHIP) -> float:
        return self.energy_j + rx_energy_j(self.listening_s, chip)

    def devices_losing_in_a_row(self, messages: int) -> int | None:
        runs = self.most_lost_in_a_row
        return None if runs is None else int(np.sum(runs >= messages))

    @property
    def sent(self) -> int:
        return int(self.fates.sum())

    @property
    def received(self) -> int:
        return int(self.fates[:, Fate.RECEIVED].sum())

    @property
    def collisions(self) -> int:
        return int(self.fates[:, Fate.COLLISION].sum())

    @property
    def lost(self) -> dict[str, int]:
        """By cause."""
        totals = self.fates.sum(axis=0)
        return {fate.name.lower(): int(totals[fate]) for fate in Fate if fate != Fate.RECEIVED}

    @property
    def der(self) -> float:
        """The data extraction rate: received over sent."""
        return self.received / max(self.sent, 1)

    @property
    def loss(self) -> float:
        return (self.sent - self.received) / max(self.sent, 1)

    @property
    def fifth_percentile_der(self) -> float:
        """One device in twenty does this badly or worse."""
        sent = self.fates.sum(axis=1)
        ders = self.fates[sent > 0, Fate.RECEIVED] / sent[sent > 0]
        return float(np.percentile(ders, 5)) if len(ders) else 0.0

    @property
    def energy_j(self) -> float:
        return float(self.device_energy_j.sum())

    @property
    def energy_per_delivered_j(self) -> float:
        """All of the energy, where nothing was delivered."""
        return self.energy_j / max(self.received, 1)
