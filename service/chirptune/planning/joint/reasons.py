"""Why a device gets its settings, in a few words."""

from chirptune.planning.choices import Choices
from chirptune.radio.ladder import CARRYING_MARGIN_DB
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
    if margin_now_db < max(link.required_db, CARRYING_MARGIN_DB) and margin_db > margin_now_db:
        why = f"a weak link leaves it {margin_now_db:z.0f} dB of margin now"
    elif settings.nb_trans > now.nb_trans:
        why = f"repeats make up for the {frame_loss:.1%} of frames that are lost"
    else:
        why = _why(now, settings, margin_db)
    return f"{_changes(now, settings)}: {why}"


def _why(now: RadioSettings, settings: RadioSettings, margin_db: float) -> str:
    if settings.dr != now.dr:
        faster = f"this saves airtime and battery, and leaves {margin_db:z.0f} dB of margin"
        return faster if settings.dr > now.dr else "fewer frames collide or fade at that SF"
    if settings.tx_power_index != now.tx_power_index:
        quieter = f"this saves battery and collisions, and leaves {margin_db:z.0f} dB of margin"
        louder = "its frames then survive more collisions and fades"
        return quieter if settings.tx_power_index > now.tx_power_index else louder
    if settings.nb_trans != now.nb_trans:
        return "the repeats cost more than they deliver"
    return "this spreads the load" if settings.channels_hz else "this plan pins no channel for it"


def _changes(now: RadioSettings, settings: RadioSettings) -> str:
    steps = (
        (settings.dr - now.dr, "faster DR", "slower DR"),
        (settings.tx_power_index - now.tx_power_index, "less power", "more power"),
    )
    words = [up if step > 0 else down for step, up, down in steps if step]
    if settings.nb_trans != now.nb_trans:
        words.append(f"NbTrans {settings.nb_trans}")
    if settings.channels_hz != now.channels_hz:
        words.append("pinned" if settings.channels_hz else "all channels")
    return ", ".join(words)
