"""Where ChirpStack's ADR would leave each device: the yardstick for energy and for fairness."""

from collections.abc import Sequence
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chirptune.planning.choices import Choices
from chirptune.planning.model.fleet import Bools, Setup
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune.radio.link_budget import NOISE_DBM, SNR_CEILING_DB, SNR_FLOOR_DB, TX_POWER_STEP_DB
from chirptune.radio.region import Region
from chirptune.radio.standard_adr import HISTORY_FRAMES, INSTALLATION_MARGIN_DB, standard_adr

# ADR acts on the luckiest frame and never slows a device again, so it keeps creeping faster and
# cheaper. The yardstick is where it stands after two weeks.
_SETTLING_S = 14 * 86_400
_SETTLING_FRAMES = (100, 2000)
# Power, unlike the DR, goes back up after twenty unlucky frames, so it creeps less far.
_POWER_REGAINED_DB = 0.75

# ADR turns devices at the fastest DR down until less than one 3 dB step is left to spare.
_PILE_FROM_DB, _PILE_WIDTH_DB = -0.75, 5.0
_PILE_DEVICES = 20
# Full-power fleets have about twice as many devices in one such band as in the next.
_PILE_RATIO = 3.0

_PLANNED_SHARE = 0.25
_NORMAL = NormalDist()


def settled_under_adr(
    region: Region,
    choices: Sequence[Choices],
    present: Setup,
    *,
    so_far: bool = False,
    stronger_db: float = 0.0,
) -> Setup:
    """After two weeks, or `so_far` in each session; with links `stronger_db` better than learned.

    NbTrans is 1, for ChirpStack v4 clears its history when it raises NbTrans, finds no loss in
    the empty history, and lowers it again. Repeats seen from a device that no plan has set are
    the server's own, and count.
    """
    rates = region.plannable_data_rates
    sfs = {rate.dr: rate.sf for rate in region.data_rates}

    @cache
    def settle(dr: int, best_snr_db: float) -> tuple[int, int]:
        state = (dr, 0, 1)
        for _ in range(len(rates) + region.max_tx_power_index):
            snr_db = min(best_snr_db - TX_POWER_STEP_DB * state[1], SNR_CEILING_DB)
            margin_db = snr_db - SNR_FLOOR_DB[sfs[state[0]]] - INSTALLATION_MARGIN_DB
            limits = (rates[-1].dr, region.max_tx_power_index)
            state = standard_adr(*state, margin_db, HISTORY_FRAMES, 0, *limits)
        return state[:2]

    settled = present.copy()
    for device, each in enumerate(choices):
        if each.rates:
            best_snr_db = round((_best_snr_db(each.profile, so_far) + stronger_db) * 4) / 4
            dr, _ = settle(_first_dr(each, sfs), best_snr_db)
            _, settled.power[device] = settle(dr, best_snr_db - _POWER_REGAINED_DB)
            settled.sf[device] = SPREADING_FACTORS.index(sfs[dr])
            if each.profile.power_known:
                settled.nb_trans[device] = 1
    return settled


def _best_snr_db(profile: DeviceProfile, so_far: bool) -> float:
    fewest, most = _SETTLING_FRAMES
    frames = min(max(_SETTLING_S / profile.period_s, fewest), most)
    if so_far:
        frames = min(frames, max(profile.session.f_cnt, HISTORY_FRAMES))
    luck = _NORMAL.inv_cdf(1 - 1 / frames)
    return max(link.level_dbm + luck * link.spread_db for link in profile.links) - NOISE_DBM


def _first_dr(device: Choices, sfs: dict[int, int]) -> int:
    """Known settings may be an earlier plan's, which must not move the yardstick."""
    profile = device.profile
    if profile.power_known or profile.settings.dr not in sfs:
        return device.rates[0].dr
    return profile.settings.dr


def is_planned(choices: Sequence[Choices]) -> bool:
    """Whether a fair part of the fleet has a power that somebody is known to have set."""
    profiles = [each.profile for each in choices if each.rates]
    known = sum(p.power_known or p.settings.tx_power_index > 0 for p in profiles)
    return known >= _PLANNED_SHARE * len(profiles)


class Signs(NamedTuple):
    """What the levels tell of ADR's work. Events show no power, and no command."""

    at_work: bool
    """Hardly a device has margin left that ADR would have taken."""
    turned_down: Bools
    """Devices taken to be at full power, though ADR has probably turned them down."""


def signs_of_adr(region: Region, choices: Sequence[Choices]) -> Signs:
    spare_db = np.array([_spare_db(region, c.profile) if c.rates else np.nan for c in choices])
    fastest = region.plannable_data_rates[-1].dr
    unknown_at_fastest = np.array(
        [
            not c.profile.power_known
            and (c.profile.settings.dr, c.profile.settings.tx_power_index) == (fastest, 0)
            for c in choices
        ]
    )
    band = np.floor((spare_db - _PILE_FROM_DB) / _PILE_WIDTH_DB)
    in_pile, above = (unknown_at_fastest & (band == index) for index in (0, 1))
    piled = bool(in_pile.sum() >= _PILE_DEVICES + _PILE_RATIO * above.sum())
    trimmed = (band <= 0).sum() >= _PILE_DEVICES + _PILE_RATIO * (band > 0).sum()
    return Signs(piled or bool(trimmed), in_pile & piled)


def _spare_db(region: Region, profile: DeviceProfile) -> float:
    """The margin that ADR would see, and could take."""
    now = profile.settings
    if now.tx_power_index >= region.max_tx_power_index:
        return 0.0
    snr_db = _best_snr_db(profile, so_far=True) - TX_POWER_STEP_DB * now.tx_power_index
    return snr_db - SNR_FLOOR_DB[region.sf(now.dr)] - INSTALLATION_MARGIN_DB
