"""The block of LinkADRReq commands that leaves a device on a given set of channels.

A device applies a block as one command, but some stacks check the mask after each step. So
the wanted channels go on first and the others off after, which is safe whatever mask it had.
"""

from collections.abc import Collection, Iterable

from chirptune.radio.mac import CHANNELS_PER_MASK, LinkAdrReq
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

# ChMaskCntl, by the Regional Parameters. Lower values name a bank of 16 channels.
_ALL_DEFINED_ON = 6

_Step = tuple[int, int]
"""ChMaskCntl and ChMask."""


class MaskError(ValueError):
    """No safe mask gives these channels. The message says why."""


def link_adr_block(region: Region, settings: RadioSettings) -> tuple[LinkAdrReq, ...]:
    """The commands to send in one frame, for settings that passed `check_channels`."""
    if settings.channels_hz is None:
        steps = _hopping_steps(region)
    else:
        steps = _pinning_steps(region, settings.channels_hz)
    # Only the last command's rate and power count, but LoRaWAN 1.0.1 applies each in turn.
    return tuple(
        LinkAdrReq(settings.dr, settings.tx_power_index, ch_mask, ch_mask_cntl, settings.nb_trans)
        for ch_mask_cntl, ch_mask in steps
    )


def check_channels(
    region: Region, channels_hz: Collection[int] | None, seen_hz: Collection[int]
) -> None:
    """Raise MaskError unless a device that was heard on `seen_hz` can take these channels."""
    known_hz = known_channels(region, seen_hz)
    if channels_hz is None:
        if not known_hz:
            raise MaskError(f"it was heard on none of the {region.name} channels of this network")
        return
    if len(set(channels_hz)) < region.min_channels:
        raise MaskError(f"a {region.name} device must keep at least {region.min_channels} channels")
    for hz in channels_hz:
        if hz not in known_hz:
            raise MaskError(f"it is not known to have a channel at {hz / 1e6:g} MHz")


def check_indices(region: Region, channels_hz: Iterable[int]) -> None:
    """Raise MaskError where the mask depends on the order of the server's extra channels."""
    for hz in channels_hz:
        if hz not in region.default_channels_hz:
            raise MaskError(
                f"the index of {hz / 1e6:g} MHz is not known: "
                f"list the server's {region.name} channels, in its order, in channels_hz"
            )


def known_channels(region: Region, seen_hz: Collection[int]) -> tuple[int, ...]:
    """The network's channels that a device heard on `seen_hz` has, and can be heard on."""
    if region.fixed_channels:
        # It has them all, but the gateways in its reach may listen to only some sub-bands.
        has_hz = set(region.sub_bands_of(seen_hz))
    else:
        has_hz = {*region.default_channels_hz, *seen_hz}
    return tuple(hz for hz in region.channels_hz if hz in has_hz)


def _hopping_steps(region: Region) -> list[_Step]:
    if region.fixed_channels:
        # Pinning takes nothing from other banks that the network wants on.
        return list(_banks(region, region.channels_hz).items())
    # This needs no index, and cannot name a channel that the device lacks.
    return [(_ALL_DEFINED_ON, 0)]


def _pinning_steps(region: Region, channels_hz: Collection[int]) -> list[_Step]:
    banks = _banks(region, channels_hz)
    if not region.fixed_channels:
        if set(banks) != {0}:
            raise MaskError(f"a {region.name} mask reaches only the first 16 channels")
        return list(banks.items())
    # ChMaskCntl 7 would be shorter, but it leaves no 125 kHz channel on for one step.
    every_bank = _banks(region, region.default_channels_hz)
    return [*banks.items(), *((bank, 0) for bank in every_bank if bank not in banks)]


def _banks(region: Region, channels_hz: Collection[int]) -> dict[int, int]:
    """The ChMask of each bank that holds one of these channels."""
    by_index = region.default_channels_hz if region.fixed_channels else region.channels_hz
    if strangers := set(channels_hz).difference(by_index):
        raise MaskError(f"{min(strangers) / 1e6:g} MHz is no channel of this network")
    masks: dict[int, int] = {}
    for index in sorted(map(by_index.index, channels_hz)):
        bank, bit = divmod(index, CHANNELS_PER_MASK)
        masks[bank] = masks.get(bank, 0) | 1 << bit
    return masks
