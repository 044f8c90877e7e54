"""A device's channels: those that it has, and those that are on.

The device keeps one table. A network server keeps another, of what it believes.
"""

from collections.abc import Iterable, Sequence

from chirptune.radio.mac import CHANNELS_PER_MASK, LinkAdrReq
from chirptune.radio.region import Region
from chirptune_sim.testbed.virtual.commands import pack_frequency, unpack_frequency

_CF_LIST_BYTES = 15
_CF_LIST_CHANNELS = 5
_FREQUENCY_LIST, _MASK_LIST = b"\0", b"\1"

# US915 and AU915 follow their 64 narrow channels with eight of 500 kHz, one for each sub-band.
WIDE_CHANNELS = range(64, 72)
_SUB_BAND_CHANNELS = 8
_BY_SUB_BAND, _ALL_ON, ALL_NARROW_OFF = 5, 6, 7


def has_wide_channels(region: Region) -> bool:
    return len(region.default_channels_hz) == WIDE_CHANNELS.start


def network_indices(region: Region) -> set[int]:
    """The indices of the channels that the network uses."""
    if not region.fixed_channels:
        return set(range(len(region.channels_hz)))
    narrow = {region.default_channels_hz.index(hz) for hz in region.channels_hz}
    if not has_wide_channels(region):
        return narrow
    return narrow | {WIDE_CHANNELS[index // _SUB_BAND_CHANNELS] for index in narrow}


def cf_list(region: Region) -> bytes:
    """What a join accept tells of the network's channels."""
    if region.fixed_channels:
        mask = sum(1 << index for index in network_indices(region))
        return mask.to_bytes(_CF_LIST_BYTES, "little") + _MASK_LIST
    extra_hz = region.channels_hz[len(region.default_channels_hz) :][:_CF_LIST_CHANNELS]
    listed = b"".join(map(pack_frequency, extra_hz))
    return listed and listed.ljust(_CF_LIST_BYTES, b"\0") + _FREQUENCY_LIST


def _set_bits(mask: int, first: int = 0) -> set[int]:
    return {first + bit for bit in range(mask.bit_length()) if mask >> bit & 1}


class ChannelTable:
    def __init__(self, region: Region) -> None:
        self._region = region
        self.frequencies_hz = dict(enumerate(region.default_channels_hz))
        """The 125 kHz channels by index."""
        self.default_indices = frozenset(self.frequencies_hz).union(
            WIDE_CHANNELS if has_wide_channels(region) else ()
        )
        self.enabled = set(self.default_indices)

    @property
    def defined(self) -> set[int]:
        return self.frequencies_hz.keys() | self.default_indices

    @property
    def enabled_hz(self) -> tuple[int, ...]:
        return tuple(sorted(hz for i, hz in self.frequencies_hz.items() if i in self.enabled))

    def indices(self, channels_hz: Iterable[int]) -> set[int]:
        wanted = set(channels_hz)
        return {index for index, hz in self.frequencies_hz.items() if hz in wanted}

    def apply_cf_list(self, listed: bytes) -> None:
        if listed[_CF_LIST_BYTES:] == _MASK_LIST:
            self.enabled = _set_bits(int.from_bytes(listed[:-1], "little")) & self.defined
        elif listed:
            for slot in range(_CF_LIST_CHANNELS):
                frequency_hz = unpack_frequency(listed[3 * slot : 3 * slot + 3])
                self.define(len(self.default_indices) + slot, frequency_hz)

    def define(self, index: int, frequency_hz: int) -> bool:
        """Add a channel and turn it on, or remove it with 0 Hz. False if that is not allowed."""
        if index in self.default_indices or index >= CHANNELS_PER_MASK:
            return False
        if frequency_hz == 0:
            self.frequencies_hz.pop(index, None)
            self.enabled.discard(index)
            return True
        if not self._region.band_hz[0] <= frequency_hz <= self._region.band_hz[1]:
            return False
        self.frequencies_hz[index] = frequency_hz
        self.enabled.add(index)
        return True

    def masked(self, block: Sequence[LinkAdrReq]) -> set[int] | None:
        """The channels that a block of requests leaves on. None: the mask must be refused."""
        enabled = set(self.enabled)
        for request in block:
            if (after := self._after(enabled, request)) is None:
                return None
            enabled = after
        usable = len(enabled.intersection(self.frequencies_hz))
        return enabled if enabled <= self.defined and usable >= self._region.min_channels else None

    def _after(self, enabled: set[int], request: LinkAdrReq) -> set[int] | None:
        """ChMaskCntl, from the Regional Parameters. None for a reserved value."""
        control, mask = request.ch_mask_cntl, request.ch_mask
        first = control * CHANNELS_PER_MASK
        if first <= max(self.default_indices):
            return enabled.difference(range(first, first + CHANNELS_PER_MASK)) | _set_bits(
                mask, first
            )
        if not has_wide_channels(self._region):
            return self.defined if control == _ALL_ON else None
        wide = _set_bits(mask, WIDE_CHANNELS.start)
        if control == _BY_SUB_BAND:
            return wide | {i for i in self.frequencies_hz if mask >> i // _SUB_BAND_CHANNELS & 1}
        return wide.union(self.frequencies_hz) if control == _ALL_ON else wide
