"""A device's ladder: the settings that it should have at each level of its link.

A level is the SNR that the best gateway would report if the device sent at full power.
`ladder_rule` moves a device along its ladder.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from chirptune.radio.link_budget import NOISE_DBM, SNR_FLOOR_DB, TX_POWER_STEP_DB
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

LOWEST_SNR_DB = -99
"""Where every ladder starts."""

CARRYING_MARGIN_DB = 5.0
"""A link carries fixed settings while they leave this much above the SNR floor."""
_RESCUE_MARGIN_DB = 8.0


class Rung(NamedTuple):
    from_snr_db: float
    """It holds from this level up to the next rung's."""
    dr: int
    tx_power_index: int
    nb_trans: int

    @property
    def settings(self) -> RadioSettings:
        return RadioSettings(self.dr, self.tx_power_index, self.nb_trans)


@dataclass(frozen=True, slots=True)
class Ladder:
    rungs: tuple[Rung, ...]
    """Lowest level first; never empty."""
    noise_dbm: float = NOISE_DBM
    """Of the best gateway, to judge by RSSI where its SNR saturates."""

    @classmethod
    def of(cls, rungs: Iterable[Rung], noise_dbm: float = NOISE_DBM) -> "Ladder":
        """From rungs in order of level. Neighbours with the same settings become one."""
        merged: list[Rung] = []
        for rung in rungs:
            if not merged:
                merged.append(rung._replace(from_snr_db=LOWEST_SNR_DB))
            elif rung[1:] != merged[-1][1:]:
                merged.append(rung)
        return cls(tuple(merged), noise_dbm)

    def at(self, snr_db: float) -> Rung:
        return next((r for r in reversed(self.rungs) if r.from_snr_db <= snr_db), self.rungs[0])

    def holds(self, settings: RadioSettings) -> bool:
        """Whether any rung has this DR, power and NbTrans."""
        wanted = (settings.dr, settings.tx_power_index, settings.nb_trans)
        return any(rung[1:] == wanted for rung in self.rungs)


def floor_snr_db(region: Region, dr: int, tx_power_index: int) -> float:
    """The level at which these settings leave no margin."""
    return SNR_FLOOR_DB[region.sf(dr)] + TX_POWER_STEP_DB * tx_power_index


def fixed_ladder(
    region: Region,
    settings: RadioSettings,
    min_dr: int,
    noise_dbm: float = NOISE_DBM,
    margin_db: float = CARRYING_MARGIN_DB,
) -> Ladder:
    """These settings while the link carries them; below that more power, then a slower DR."""
    dr, tx_power_index, nb_trans = settings.dr, settings.tx_power_index, settings.nb_trans
    carried_from_db = floor_snr_db(region, dr, tx_power_index) + margin_db
    safer = [(slower, 0) for slower in range(min_dr, dr)]
    safer += [(dr, stronger) for stronger in range(tx_power_index)]
    rescue_db = max(_RESCUE_MARGIN_DB, margin_db)
    ends = [Rung(floor_snr_db(region, *step) + rescue_db, *step, nb_trans) for step in safer]
    ends[1:] = [rung for rung in ends[1:] if rung.from_snr_db < carried_from_db]
    return Ladder.of([*ends, Rung(carried_from_db, dr, tx_power_index, nb_trans)], noise_dbm)


def ladder_without(
    ladder: Ladder, refused_drs: Collection[int], refused_tx_power_indices: Collection[int]
) -> Ladder | None:
    """The rung below a refused one takes over its levels. None if the device refuses them all."""
    kept = [
        rung
        for rung in ladder.rungs
        if rung.dr not in refused_drs and rung.tx_power_index not in refused_tx_power_indices
    ]
    return replace(ladder, rungs=Ladder.of(kept).rungs) if kept else None
