"""Why a device gets its settings, in a few words."""

from chirptune.planning.choices import Choices
from chirptune.radio.settings import RadioSettings

UNCHANGED = "unchanged: no change is worth a downlink"
POSTPONED = "unchanged: more useful changes come first"


def explain(device: Choices, settings: RadioSettings, sf: int, frame_loss: float) -> str:
    """`frame_loss` is for single frames under the plan."""
    now, link = device.profile.settings, device.link
    if settings == now or link is None:
        return UNCHANGED
    weak = device.profile.sf is not None and (
        link.margin_db(device.profile.sf, now.tx_power_index) < link.required_db
    )
    changes = _changes(now, settings)
    if settings.nb_trans > now.nb_trans:
        why = f"repeats make up for {frame_loss:.1%} of frames lost"
    elif settings.dr < now.dr or (
        settings.dr == now.dr and settings.tx_power_index < now.tx_power_index
    ):
        why = _why_stronger(now, settings, weak)
    elif settings.dr > now.dr:
        why = f"saves airtime and battery, {link.margin_db(sf, settings.tx_power_index):.0f} dB of margin left"
    elif settings.tx_power_index > now.tx_power_index:
        why = f"saves battery and spares others, {link.margin_db(sf, settings.tx_power_index):.0f} dB of margin left"
    elif settings.nb_trans < now.nb_trans:
        why = "the energy delivers more elsewhere"
    else:
        why = (
            "fewer collisions there" if settings.channels_hz else "this plan pins no channel for it"
        )
    return f"{changes}: {why}"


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


def _why_stronger(now: RadioSettings, settings: RadioSettings, weak: bool) -> str:
    if weak:
        return "weak link"
    if settings.dr < now.dr:
        return "fewer frames collide or fade at that SF"
    return "survives more collisions and fades"
