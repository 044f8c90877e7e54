"""How far above the SNR floor a device must stay, and how far it is."""

import math
from dataclasses import dataclass

from chirptune.profiles.profile import Link, TrafficProfile
from chirptune.radio.link_budget import SNR_FLOOR_DB, TX_POWER_STEP_DB, sensitivity_dbm
from chirptune.radio.region import Region

BASE_MARGIN_DB = 2.0
MOBILE_MARGIN_DB = 10.0


@dataclass(frozen=True, slots=True)
class Caution:
    base_db: float
    """Unless the operator sets a margin."""
    spreads: float
    """The allowance for fading, in the link's standard deviations."""
    standard_errors: float
    """The allowance for doubt about the link's level."""


FADING_BLIND = Caution(BASE_MARGIN_DB, 1.0, 2.0)
"""For policies that take any allowed DR to be as good as any other."""
FADING_AWARE = Caution(0.0, 0.2, 0.0)
"""For one that counts the frames lost to both: its margin only has to keep a device in reach."""

# Staying takes this much less than moving, so that noise in the estimate causes no request.
STAYING_SLACK_DB = 1.0
_SENSITIVITY_DBM = {sf: sensitivity_dbm(sf) for sf in SNR_FLOOR_DB}

# A fade that has passed may come again. The plugin follows it, but only if some frames arrive.
_DB_PER_FADE_DB = 0.25
_MOST_FADE_DB = 3.0

# A stranded device backs off after a number of frames, so a slow sender is gone for longer.
_SLOW_FROM_S = 1200.0
_SLOW_DB_PER_DOUBLING = 0.5
_MOST_SLOW_DB = 3.0


@dataclass(frozen=True, slots=True)
class LinkMargin:
    """A device's most dependable link, in the worse of its states."""

    level_dbm: float
    """At power index 0."""
    required_db: float
    """What new settings must leave above the SNR floor."""
    required_to_stay_db: float
    """What its present settings must."""
    tx_power_index: int
    """The present one."""
    uncertain_power_steps: int

    def margin_db(self, sf: int, tx_power_index: int) -> float:
        steps = tx_power_index
        if tx_power_index < self.tx_power_index:
            # More power is counted only as far as every radio really has it.
            steps = max(tx_power_index, min(self.uncertain_power_steps, self.tx_power_index))
        return self.level_dbm - TX_POWER_STEP_DB * steps - _SENSITIVITY_DBM[sf]


def link_margin(
    region: Region, profile: TrafficProfile, base_db: float, caution: Caution = FADING_BLIND
) -> LinkMargin:
    """The profile must have a link."""
    link = max(
        profile.links, key=lambda k: k.level_dbm - k.shadow_db - _link_allowance_db(k, caution)
    )
    allowance_db = _link_allowance_db(link, caution) + _slow_sender_allowance_db(profile.period_s)
    return LinkMargin(
        level_dbm=link.level_dbm - link.shadow_db,
        required_db=base_db + allowance_db,
        required_to_stay_db=base_db + max(allowance_db - STAYING_SLACK_DB, 0.0),
        tx_power_index=profile.settings.tx_power_index,
        uncertain_power_steps=region.uncertain_power_steps,
    )


def _link_allowance_db(link: Link, caution: Caution) -> float:
    standard_error_db = max(link.uncertainty_db, link.spread_db / math.sqrt(max(link.samples, 1)))
    for_fade_db = min(_DB_PER_FADE_DB * link.fade_db, _MOST_FADE_DB)
    for_doubt_db = caution.standard_errors * standard_error_db
    return caution.spreads * link.spread_db + for_doubt_db + for_fade_db


def _slow_sender_allowance_db(period_s: float) -> float:
    doublings = math.log2(max(period_s / _SLOW_FROM_S, 1.0))
    return min(_SLOW_DB_PER_DOUBLING * doublings, _MOST_SLOW_DB)
