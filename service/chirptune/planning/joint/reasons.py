"""Why a device gets its settings, in a few words."""

from chirptune.planning.choices import Choices
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

UNCHANGED = "unchanged: no change is worth a downlink"
POSTPONED = "unchanged: more useful changes come first"


def explain(region: Region, device: Choices, settings: RadioSettings, frame_loss: float) -> str:
    """`frame_loss` is for single frames under the plan."""
    now, link = device.profile.settings, device.link
    if settings == now or link is None:
        return UNCHANGED
    margin_now_db = link.margin_db(region.sf(now.dr), now.tx_power_index)
    margin_db = link.margin_db(region.sf(settings.dr), settings.tx_power_index)
    if margin_now_db < link.required_db and margin_db > margin_now_db:
        why = "weak link"
    elif settings.nb_trans > now.nb_trans:
        why = f"repeats make up for the {frame_loss:.1%} of frames that are lost"
    else:
        why = _why(now, settings, margin_db)
    return f"{_changes(now, settings)}: {why}"


def _why(now: RadioSettings, settings: RadioSettings, margin_db: float) -> str:
    if settings.dr != now.dr:
        faster = f"saves airtime and battery, {margin_db:.0f} dB of margin left"
        return faster if settings.dr > now.dr else "fewer frames collide or fade at that SF"
    if settings.tx_power_index != now.tx_power_index:
        quieter = f"saves battery and spares others, {margin_db:.0f} dB of margin left"
        louder = "survives more collisions and fades"
        return quieter if settings.tx_power_index > now.tx_power_index else louder
    if settings.nb_trans != now.nb_trans:
        return "the repeats cost more than they deliver"
    return "spreads the load" if settings.channels_hz else "this plan pins no channel for it"


def _changes(now: RadioSettings, settings: RadioSettings) -> str:
    steps = (
        (settings.dr - now.dr, "faster DR", "slower DR"),
        (settings.tx_power_index - now.tx_power_index, "less power", "more power"),
        (settings.nb_trans - now.nb_trans, f"{settings.nb_trans} copies", "fewer copies"),
    )
    words = [up if step > 0 else down for step, up, down in steps if step]
    if settings.channels_hz != now.channels_hz:
        words.append("pinned" if settings.channels_hz else "all channels")
    return ", ".join(words)
