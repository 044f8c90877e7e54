"""Ladders for fixed settings, and the safe lower end of any ladder."""

import math
from dataclasses import replace

from chirptune.planning.choices import Choices
from chirptune.planning.plan import Assignment
from chirptune.planning.under_adr import AssumedPower
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.ladder import (
    CARRYING_MARGIN_DB,
    Ladder,
    Rung,
    fixed_ladder,
    floor_snr_db,
    ladder_without,
)
from chirptune.radio.link_budget import NOISE_DBM, TX_POWER_STEP_DB
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.radio.standard_adr import INSTALLATION_MARGIN_DB

# The best of two equal links with 2.5 dB of fading averages 1.4 dB above either.
_SOFT_MAXIMUM_PER_DB = 0.49
# A link must gain this much before fixed settings give way to a faster DR.
_LASTING_RISE_DB = 5.0
_HALF_STEP_DB = TX_POWER_STEP_DB / 2


def level_snr_db(profile: TrafficProfile) -> int:
    """The level that the plugin sees, which takes each frame's best gateway, in the worse state."""
    levels_db = [link.level_dbm - link.shadow_db - NOISE_DBM for link in profile.links]
    best_db = max(levels_db)
    weights = sum(math.exp(_SOFT_MAXIMUM_PER_DB * (db - best_db)) for db in levels_db)
    return round(best_db + math.log(weights) / _SOFT_MAXIMUM_PER_DB)


def ladder_for_settings(
    region: Region, device: Choices, settings: RadioSettings, power: AssumedPower
) -> Ladder:
    """These settings while the link carries them. A DR that the link alone limited may rise."""
    level_db, index = level_snr_db(device.profile), settings.tx_power_index
    rungs = [Rung(level_db - _HALF_STEP_DB, settings.dr, index, settings.nb_trans)]
    if not device.follows_link:
        return Ladder.of(rungs, device.profile.links[0].noise_dbm)
    if power.uncertain:
        # The row counts its power from the present one. Each step that ADR has taken off shows
        # as that much more level, so these rungs keep to the row whatever the power is.
        permitted = device.permitted_rates[-1].tx_power_indices
        for steps in range(1, region.max_tx_power_index + 1):
            wanted = steps if index == permitted[0] else index + steps
            own = max((i for i in permitted if i <= wanted), default=permitted[0])
            rungs.append(
                Rung(rungs[-1].from_snr_db + TX_POWER_STEP_DB, settings.dr, own, rungs[0][3])
            )
    if settings.dr == device.rates[-1].dr:
        top, margin_db = rungs[-1], max(INSTALLATION_MARGIN_DB, device.required_margin_db)
        for rate in device.permitted_rates:
            if rate.dr > top.dr:
                from_db = floor_snr_db(region, rate.dr, top.tx_power_index) + margin_db
                from_db = max(from_db, top.from_snr_db + _LASTING_RISE_DB)
                kept = [rung for rung in rungs if rung.from_snr_db < from_db]
                rungs = [*kept, top._replace(from_snr_db=from_db, dr=rate.dr)]
    return Ladder.of(rungs, device.profile.links[0].noise_dbm)


def with_rescue(region: Region, device: Choices, ladder: Ladder) -> Ladder:
    """Below its lowest rung a device gets more power, then a slower DR, past any bound."""
    lowest, *higher = ladder.rungs
    profile = device.profile
    fitting = (
        r.dr for r in region.plannable_data_rates if region.carries(r.dr, profile.max_payload_bytes)
    )
    # A single-channel gateway hears one SF, so a slower DR would cut the device off.
    min_dr = lowest.dr if profile.links[0].single_sf else min(fitting, default=lowest.dr)
    if lowest.dr <= min_dr and not lowest.tx_power_index:
        return ladder
    # The lowest rung keeps the present level, however thin its margin there is.
    until_db = min([level_snr_db(profile), *(rung.from_snr_db for rung in higher[:1])])
    spare_db = until_db - _HALF_STEP_DB - floor_snr_db(region, lowest.dr, lowest.tx_power_index)
    rescue = fixed_ladder(
        region, lowest.settings, min_dr, margin_db=min(CARRYING_MARGIN_DB, spare_db)
    )
    *ends, kept = rescue.rungs
    limits = device.limits
    accepted = ends and ladder_without(
        Ladder(tuple(ends)), limits.refused_drs, limits.refused_tx_power_indices
    )
    return replace(ladder, rungs=(*accepted.rungs, kept, *higher)) if accepted else ladder


def assumed_present(profile: TrafficProfile, steps_down: int) -> RadioSettings:
    """The device's settings, if its unknown power is this many steps below full."""
    return replace(profile.settings, tx_power_index=steps_down) if steps_down else profile.settings


def assumed_outcome(profile: TrafficProfile, row: Assignment) -> RadioSettings:
    """Where the plugin will put the device, if its power is as assumed."""
    steps = row.assumed_tx_power_index
    if not steps:
        return row.settings
    if row.ladder is None:
        return replace(row.settings, tx_power_index=steps)
    rung = row.ladder.at(level_snr_db(profile) + TX_POWER_STEP_DB * steps)
    return replace(rung.settings, channels_hz=row.settings.channels_hz)


def may_move(region: Region, ladder: Ladder, profile: TrafficProfile) -> bool:
    """Whether the ladder changes a device of uncertain power, at any power that it may have."""
    level_db, now = level_snr_db(profile), profile.settings
    return any(
        ladder.at(level_db + TX_POWER_STEP_DB * index)[1:] != (now.dr, index, now.nb_trans)
        for index in range(region.max_tx_power_index + 1)
    )
