"""The next request on the way to a device's desired settings. Risky moves go in steps."""

from dataclasses import replace

from chirptune.planning.margin import BASE_MARGIN_DB, LinkMargin, link_margin
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.link_budget import SNR_FLOOR_DB, TX_POWER_STEP_DB
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.control import Control, Purpose

# One request gives up at most this much margin, or half of it where there is plenty.
_STEP_DB = 6.0
# Radios differ most in how they follow power commands, so power never takes the longer step.
_MOST_POWER_STEPS = 3
# A link may be this much worse than the plan assumed before the device is held back.
_TOLERANCE_DB = 3.0
_LEAST_MARGIN_DB = 1.0


class UnsafeStepError(Exception):
    """What the device sends today does not bear out the plan. The message says how."""


def next_step(control: Control, profile: DeviceProfile, region: Region) -> RadioSettings:
    if control.purpose is not Purpose.PLAN:
        return control.desired
    if not profile.links:
        raise UnsafeStepError("no gateway reports its signal any more")
    now, desired = control.confirmed, control.desired
    link = link_margin(region, profile, BASE_MARGIN_DB)
    step = _towards(now, desired, region, _margin_db(link, region, now))

    if step.dr < now.dr and not region.carries(step.dr, profile.max_payload_bytes):
        raise UnsafeStepError(f"its {profile.max_payload_bytes} bytes no longer fit DR{step.dr}")
    margin_db = _margin_db(link, region, step)
    if _cost_db(region, now, step) > 0 and margin_db < _least_margin_db(control, link):
        raise UnsafeStepError(f"its link would keep only {margin_db:.1f} dB of margin at {step}")
    return _seen_by_server(step, control)


def safer(
    settings: RadioSettings, profile: DeviceProfile, region: Region, control: Control
) -> RadioSettings | None:
    """A rescue's next step: full power, then a slower DR. None where nothing is left."""
    lessons = control.lessons
    if settings.tx_power_index > 0 and 0 not in lessons.refused_tx_power_indices:
        return replace(settings, tx_power_index=0)
    slower = settings.dr - 1
    if slower in lessons.refused_drs or not region.carries(slower, profile.max_payload_bytes):
        return None
    return replace(settings, dr=slower)


def _towards(
    now: RadioSettings, desired: RadioSettings, region: Region, margin_db: float
) -> RadioSettings:
    """All that adds margin at once, then as much of the rest as one step allows."""
    allowed_db = max(_STEP_DB, margin_db / 2)
    step = replace(
        now,
        dr=min(now.dr, desired.dr),
        tx_power_index=min(now.tx_power_index, desired.tx_power_index),
        nb_trans=max(now.nb_trans, desired.nb_trans),
    )
    for dr in range(step.dr + 1, desired.dr + 1):
        if _cost_db(region, now, faster := replace(step, dr=dr)) <= allowed_db:
            step = faster
    weakest = min(desired.tx_power_index, now.tx_power_index + _MOST_POWER_STEPS)
    for index in range(step.tx_power_index + 1, weakest + 1):
        if _cost_db(region, now, weaker := replace(step, tx_power_index=index)) <= allowed_db:
            step = weaker
    arrived = (step.dr, step.tx_power_index) == (desired.dr, desired.tx_power_index)
    return desired if arrived else step


def _seen_by_server(step: RadioSettings, control: Control) -> RadioSettings:
    """A device that silently went back to full power still has its old index on the server.

    The server sends only what differs from its own view, so go by way of another index.
    """
    now = control.confirmed
    unnoticed = (
        control.changed_f_cnt is None
        and (step.dr, step.nb_trans) == (now.dr, now.nb_trans)
        and now.tx_power_index < step.tx_power_index == control.believed_tx_power_index
    )
    return replace(step, tx_power_index=step.tx_power_index - 1) if unnoticed else step


def _least_margin_db(control: Control, link: LinkMargin) -> float:
    if control.planned_margin_db is None:
        return link.required_db
    return max(min(control.planned_margin_db - _TOLERANCE_DB, link.required_db), _LEAST_MARGIN_DB)


def _margin_db(link: LinkMargin, region: Region, settings: RadioSettings) -> float:
    return link.margin_db(region.sf(settings.dr), settings.tx_power_index)


def _cost_db(region: Region, now: RadioSettings, then: RadioSettings) -> float:
    floor_db = SNR_FLOOR_DB[region.sf(then.dr)] - SNR_FLOOR_DB[region.sf(now.dr)]
    return floor_db + TX_POWER_STEP_DB * (then.tx_power_index - now.tx_power_index)
