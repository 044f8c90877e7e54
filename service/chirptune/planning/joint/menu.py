"""Each device's choices as arrays. An option is one (power, SF, NbTrans), flattened."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.model.collisions import SFS
from chirptune.planning.model.fleet import Bools, Fleet, Floats, Ints, Setup
from chirptune.radio.airtime import SPREADING_FACTORS


@dataclass(frozen=True, slots=True, eq=False)
class Menu:
    shape: tuple[int, int, int]
    """How many powers, SFs and values of NbTrans there are."""
    allowed: Bools
    """By device and option. A fixed device has none."""
    energy_j: Floats
    """By device and option, for one message."""
    allowed_masks: Bools
    """By device and mask."""

    @property
    def free(self) -> Bools:
        return np.asarray(self.allowed.any(axis=1))

    @property
    def least_energy_j(self) -> Floats:
        """0 for a fixed device."""
        least = self.energy_j.min(axis=1, where=self.allowed, initial=np.inf)
        return np.where(self.free, least, 0.0)

    def option(self, setup: Setup) -> Ints:
        """-1 for settings that nobody may choose."""
        powers, _, repeats = self.shape
        listed = (setup.power < powers) & (setup.nb_trans <= repeats)
        return np.where(listed, (setup.power * SFS + setup.sf) * repeats + setup.nb_trans - 1, -1)

    def setup(self, option: Ints, mask: Ints) -> Setup:
        power, sf, repeats = np.unravel_index(option, self.shape)
        return Setup(sf, power, repeats + 1, mask)

    def allows(self, setup: Setup) -> Bools:
        devices, option = np.arange(len(self.allowed)), self.option(setup)
        return np.asarray((option >= 0) & self.allowed[devices, option])

    def cap_energy(self, most_j: Floats) -> None:
        """A device keeps its cheapest options, whatever they cost."""
        cap_j = np.maximum(most_j, self.least_energy_j) * (1 + 1e-6)
        np.logical_and(self.allowed, self.energy_j <= cap_j[:, None], out=self.allowed)


def build_menu(fleet: Fleet, choices: Sequence[Choices]) -> Menu:
    bits = np.zeros((len(choices), SFS, 2), np.int32)
    offers = [
        (device, rate.sf - SPREADING_FACTORS[0], _bits(rate.tx_power_indices), _bits(rate.nb_trans))
        for device, each in enumerate(choices)
        for rate in each.rates
    ]
    if offers:
        table = np.array(offers)
        bits[table[:, 0], table[:, 1]] = table[:, 2:]
    powers = np.arange(int(bits[..., 0].max(initial=1)).bit_length())
    repeats = np.arange(1, int(bits[..., 1].max(initial=2)).bit_length())
    may_use = (bits[:, None, :, 0] >> powers[:, None] & 1).astype(bool)
    may_repeat = (bits[:, :, 1, None] >> repeats & 1).astype(bool)

    watts = (fleet.draw_w[powers, None, None] * repeats).astype(np.float32)
    energy_j = fleet.airtime_s.astype(np.float32)[:, None, :, None] * watts
    masks = {
        sets: [mask in sets for mask in fleet.masks] for sets in {c.channel_sets for c in choices}
    }
    return Menu(
        shape=(len(powers), SFS, len(repeats)),
        allowed=(may_use[..., None] & may_repeat[:, None]).reshape(len(choices), -1),
        energy_j=energy_j.reshape(len(choices), -1),
        allowed_masks=np.array([masks[each.channel_sets] for each in choices]),
    )


@lru_cache(maxsize=1024)
def _bits(values: tuple[int, ...]) -> int:
    return sum(1 << value for value in values)
