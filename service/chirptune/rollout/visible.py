"""What uplinks show of a device's settings: its DR and its channels, and nothing else."""

import math
from collections.abc import Sequence

from chirptune.profiles.events import Uplink, UplinkKind
from chirptune.radio.settings import RadioSettings

# How unlikely it must be that a hopping device stayed on the pinned channels by chance.
_CHANCE = 1e-3


def obeys(uplink: Uplink, settings: RadioSettings) -> bool:
    on_channel = settings.channels_hz is None or uplink.frequency_hz in settings.channels_hz
    return on_channel and uplink.dr == settings.dr


def lora_from(uplinks: Sequence[Uplink], f_cnt: int) -> list[Uplink]:
    return [up for up in uplinks if up.f_cnt >= f_cnt and up.carriage is UplinkKind.LORA]


def first_obedient_f_cnt(
    was: RadioSettings, requested: RadioSettings, uplinks: Sequence[Uplink], channels: int
) -> int | None:
    """A LinkADRReq is applied whole or not at all, so one visible part vouches for the rest.

    The first of `uplinks` only drew the request. `channels` is how many the network has.
    """
    start = len(uplinks)
    while start > 1 and obeys(uplinks[start - 1], requested):
        start -= 1
    if not (obedient := uplinks[start:]):
        return None
    if uplinks[0].dr != requested.dr:
        return obedient[0].f_cnt
    if was.channels_hz == requested.channels_hz:
        return None
    if was.channels_hz is not None:
        return next((up.f_cnt for up in obedient if up.frequency_hz not in was.channels_hz), None)
    enough = len(obedient) >= frames_to_show_mask(was, requested, channels)
    return obedient[0].f_cnt if enough else None


def frames_to_show_mask(was: RadioSettings, requested: RadioSettings, channels: int) -> int:
    if was.channels_hz == requested.channels_hz:
        return 0
    pinned = len(requested.channels_hz or was.channels_hz or ())
    return math.ceil(math.log(_CHANCE) / math.log(pinned / max(channels, pinned + 1)))


def first_on_present_dr(uplinks: Sequence[Uplink]) -> Uplink:
    start = len(uplinks) - 1
    while start > 0 and uplinks[start - 1].dr == uplinks[-1].dr:
        start -= 1
    return uplinks[start]
