"""Each device's options as one row: every power with every SF and every NbTrans."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chirptune.planning.choices import Choices, RateChoice
from chirptune.planning.margin import STAYING_SLACK_DB
from chirptune.planning.model.collisions import SFS
from chirptune.planning.model.fleet import Bools, FleetArrays, FleetSettings, Floats, Ints
from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune.radio.link_budget import TX_POWER_STEP_DB, sensitivity_dbm

_SENSITIVITY_DBM = np.array([sensitivity_dbm(sf) for sf in SPREADING_FACTORS])


@dataclass(frozen=True, slots=True, eq=False)
class Candidates:
    shape: tuple[int, int, int]
    """How many powers, SFs and values of NbTrans there are."""
    allowed: Bools
    """By device and option, at its present level. A fixed device has none."""
    permitted: Bools
    """The same at any level that leaves them their margin."""
    usable_dbm: Floats
    """By device: its level at full power, less the margin that it must keep."""
    allowed_masks: Bools
    """By device and mask."""

    @property
    def free(self) -> Bools:
        return np.asarray(self.allowed.any(axis=1))

    def option(self, setup: FleetSettings) -> Ints:
        """-1 for settings that nobody may choose."""
        powers, _, repeats = self.shape
        listed = (setup.power >= 0) & (setup.power < powers) & (setup.nb_trans <= repeats)
        return np.where(listed, (setup.power * SFS + setup.sf) * repeats + setup.nb_trans - 1, -1)

    def setup(self, option: Ints, mask: Ints) -> FleetSettings:
        power, sf, repeats = np.unravel_index(option, self.shape)
        return FleetSettings(sf, power, repeats + 1, mask)

    def allows(self, setup: FleetSettings) -> Bools:
        devices, option = np.arange(len(self.allowed)), self.option(setup)
        return np.asarray((option >= 0) & self.allowed[devices, option])

    def allowed_at(self, rows: Ints, rise_db: float, staying: Ints) -> Bools:
        """On a link that is this much stronger. `staying` is an option or -1, and needs less.

        Where nothing has its margin, a device gets the power and SF that come nearest.
        """
        powers, _, repeats = self.shape
        needed_dbm = TX_POWER_STEP_DB * np.arange(powers)[:, None] + _SENSITIVITY_DBM
        short_db = np.repeat(needed_dbm.ravel(), repeats).astype(np.float32)
        short_db = short_db - (self.usable_dbm[rows, None] + np.float32(rise_db))
        stays = np.flatnonzero(staying >= 0)
        short_db[stays, staying[stays]] -= STAYING_SLACK_DB
        short_db[~self.permitted[rows]] = np.inf
        return np.asarray(short_db <= np.maximum(short_db.min(axis=1, keepdims=True), 0))


def build_candidates(
    fleet: FleetArrays, choices: Sequence[Choices], present: FleetSettings, steps_down: Ints
) -> Candidates:
    now_bits = _rate_bits([each.rates for each in choices])
    any_bits = _rate_bits([each.permitted_rates for each in choices])
    powers, repeats = (
        int((now_bits | any_bits)[..., i].max(initial=2)).bit_length() for i in (0, 1)
    )
    shape = (powers, SFS, repeats - 1)
    masks = {
        sets: [mask in sets for mask in fleet.masks] for sets in {c.channel_sets for c in choices}
    }
    usable_dbm = [c.link.level_dbm - c.link.required_db if c.link else 0.0 for c in choices]
    candidates = Candidates(
        shape=shape,
        allowed=_options(now_bits, shape),
        permitted=_options(any_bits, shape),
        usable_dbm=(usable_dbm + TX_POWER_STEP_DB * steps_down).astype(np.float32),
        allowed_masks=np.array([masks[each.channel_sets] for each in choices]),
    )
    # The guards took these devices to be at full power, so their verdict is for another level.
    hidden = np.flatnonzero((steps_down > 0) & candidates.permitted.any(axis=1))
    candidates.allowed[hidden] = candidates.allowed_at(
        hidden, 0.0, candidates.option(present.of(hidden))
    )
    return candidates


def _rate_bits(rates: Sequence[Sequence[RateChoice]]) -> Ints:
    """By device and SF: its powers and its values of NbTrans, each as a set of bits."""
    bits = np.zeros((len(rates), SFS, 2), np.int32)
    offers = [
        (device, rate.sf - SPREADING_FACTORS[0], _bits(rate.tx_power_indices), _bits(rate.nb_trans))
        for device, own in enumerate(rates)
        for rate in own
    ]
    if offers:
        table = np.array(offers)
        bits[table[:, 0], table[:, 1]] = table[:, 2:]
    return bits


def _options(bits: Ints, shape: tuple[int, int, int]) -> Bools:
    may_use = (bits[:, None, :, 0] >> np.arange(shape[0])[:, None] & 1).astype(bool)
    may_repeat = (bits[:, :, 1, None] >> np.arange(1, shape[2] + 1) & 1).astype(bool)
    return np.asarray(may_use[..., None] & may_repeat[:, None]).reshape(len(bits), -1)


@lru_cache(maxsize=1024)
def _bits(values: tuple[int, ...]) -> int:
    return sum(1 << value for value in values)
