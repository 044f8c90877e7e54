"""What ChirpStack's ADR has done to a fleet, read from its levels, as events show no power.

None of this reaches a device. A ladder is indexed by the true level, which the plugin knows. These
estimates only size the budget and the forecast.
"""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from chirptune.planning.choices import Choices
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.fading import STANDARD_NORMAL
from chirptune.radio.link_budget import NOISE_DBM, SNR_FLOOR_DB, TX_POWER_STEP_DB
from chirptune.radio.region import Region
from chirptune.radio.standard_adr import HISTORY_FRAMES, INSTALLATION_MARGIN_DB, STEP_DB

# ADR acts on its luckiest frames, so it leaves about this much spare, not a whole step.
_LEFT_SPARE_DB = 1.0
# ADR never slows a device, so one at full power may have drifted this far under its margin.
_LEAST_SPARE_DB = -4.0
# Devices that ADR has turned down pile up just under one step of spare margin.
_BAND_ABOVE_PILE_DB = 4.0
_PILE_RATIO = 2.5
_LEAST_PILE = 5
_FEW_WEAKER = 0.1
_DEVICES_TO_SHOW_MAX_DR = 20
_FRAMES_TO_SETTLE = 100


class AssumedPower(NamedTuple):
    tx_power_index: int
    """Steps below what the device's profile says. Right for the fleet, not for each device."""
    uncertain: bool
    """ADR may have turned this device down by any number of steps."""


class AdrEffect(NamedTuple):
    powers: list[AssumedPower]
    has_set_drs: bool
    """Few devices have the margin for a faster DR."""
    has_set_powers: bool
    at_work: bool
    """It would leave most devices as they are. If not, the server's ADR is probably off."""


def read_adr_effect(region: Region, profiles: Sequence[TrafficProfile]) -> AdrEffect:
    rates = {rate.dr for rate in region.plannable_data_rates}
    fleet = [p for p in profiles if p.adr and p.links and not p.fault and p.settings.dr in rates]
    # ADR lowers power only at the server's `max_dr`, which a large fleet on several DRs shows.
    seen_drs = {p.settings.dr for p in fleet}
    max_dr = max(seen_drs if len(fleet) >= _DEVICES_TO_SHOW_MAX_DR and len(seen_drs) > 1 else rates)
    slower = [p for p in fleet if p.settings.dr < max(rates)]
    could_speed_up = sum(
        spare_db(region, p, p.settings.dr, _FRAMES_TO_SETTLE) >= STEP_DB for p in slower
    )
    fastest = [p for p in fleet if p.settings.dr == max_dr]
    spares_db = {
        p.dev_eui: spare_db(region, p, max_dr) - TX_POWER_STEP_DB * p.settings.tx_power_index
        for p in fastest
    }
    pile = sum(db <= STEP_DB for db in spares_db.values())
    next_band = sum(STEP_DB < db <= STEP_DB + _BAND_ABOVE_PILE_DB for db in spares_db.values())
    has_set_drs = 2 * could_speed_up <= len(slower)
    weaker = len(fleet) - len(fastest)
    # Where all links are strong there is no pile, and a fleet with the ADR bit is taken to get ADR.
    all_strong = len(fleet) >= _DEVICES_TO_SHOW_MAX_DR and weaker <= _FEW_WEAKER * pile
    has_set_powers = all_strong or pile >= max(_LEAST_PILE, _PILE_RATIO * next_band)

    uncertain = {p.dev_eui for p in fastest if not (p.power_known or p.settings.tx_power_index)}
    counts = (weaker, pile, len(fastest) - pile)

    def assume(dev_eui: str) -> AssumedPower:
        if dev_eui not in uncertain or not has_set_powers:
            return AssumedPower(0, dev_eui in uncertain)
        if spares_db[dev_eui] > STEP_DB:
            return AssumedPower(region.max_tx_power_index, True)
        return AssumedPower(_draw_from_pile(region, dev_eui, *counts), True)

    powers = [assume(profile.dev_eui) for profile in profiles]
    left_behind = could_speed_up + (0 if has_set_powers else len(fastest) - pile)
    at_work = 2 * left_behind <= len(fleet)
    return AdrEffect(powers, has_set_drs, has_set_powers, at_work)


def left_to_adr(choices: Sequence[Choices], adr: AdrEffect) -> list[bool]:
    """The devices that get the LinkADRReq of ChirpStack's ADR now."""
    return [adr.at_work and c.profile.adr and c.limits.dr_under_adr is None for c in choices]


def spare_db(
    region: Region, profile: TrafficProfile, dr: int, frames: int = HISTORY_FRAMES
) -> float:
    """At full power: how far the best of so many frames is above the margin that ADR keeps."""
    luck = STANDARD_NORMAL.inv_cdf(1 - 0.6 / frames)
    best_dbm = max(link.level_dbm + luck * link.spread_db for link in profile.links)
    return best_dbm - NOISE_DBM - SNR_FLOOR_DB[region.sf(dr)] - INSTALLATION_MARGIN_DB


def settled_tx_power_index(region: Region, spare_db: float) -> int:
    """Where ADR leaves a device at the fastest DR with this much to spare at full power."""
    steps = math.ceil((spare_db - _LEFT_SPARE_DB) / TX_POWER_STEP_DB)
    return min(max(steps, 0), region.max_tx_power_index)


def _draw_from_pile(region: Region, dev_eui: str, weaker: int, pile: int, stronger: int) -> int:
    """Slower devices are at full power and stronger ones at the least, so their levels are known.

    The pile's levels lie between theirs. They are taken to follow the Gumbel distribution that
    leaves those two shares outside: coverage cuts off weak links, and few devices are very near.
    """
    total = weaker + pile + stronger + 1
    low, high = (weaker + 0.5) / total, 1 - (stronger + 0.5) / total
    quantile = low + (high - low) * zlib.crc32(dev_eui.encode()) / 2**32
    along = (_gumbel(quantile) - _gumbel(low)) / (_gumbel(high) - _gumbel(low))
    highest_db = STEP_DB + TX_POWER_STEP_DB * region.max_tx_power_index
    return settled_tx_power_index(region, _LEAST_SPARE_DB + along * (highest_db - _LEAST_SPARE_DB))


def _gumbel(share: float) -> float:
    return -math.log(-math.log(share))
