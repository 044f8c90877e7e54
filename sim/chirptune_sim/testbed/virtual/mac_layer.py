"""A device's radio settings, and how MAC commands and ADR back-off change them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from chirptune.radio.mac import ADR_ACK_DELAY, ADR_ACK_LIMIT, LinkAdrAns, LinkAdrReq
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune_sim.testbed.virtual.channels import ChannelTable, network_indices
from chirptune_sim.testbed.virtual.commands import Cid, NewChannelReq

_KEEP_CURRENT = 15
_BATTERY_UNKNOWN = 255

# The air does not model receive parameters, so requests to change them are simply accepted.
_PLAIN_ANSWERS = {
    Cid.DUTY_CYCLE: b"",
    Cid.RX_PARAM_SETUP: b"\x07",
    Cid.DEV_STATUS: bytes([_BATTERY_UNKNOWN, 0]),
    Cid.RX_TIMING_SETUP: b"",
    Cid.TX_PARAM_SETUP: b"",
    Cid.DL_CHANNEL: b"\x03",
}


@dataclass(slots=True)
class Quirks:
    """Where a device falls short of its region. They outlive a rejoin."""

    refused_drs: Collection[int] = ()
    refused_tx_power_indices: Collection[int] = ()
    lacking_channels_hz: Collection[int] = ()
    """Never learned, from a CFList or a NewChannelReq."""
    stray_channels_hz: Sequence[int] = ()
    """Hopped over as well, whatever the mask says."""
    ignores_cf_list: bool = False
    checks_each_mask: bool = False
    """As old LMIC does: it refuses a block that turns every channel off on the way."""


@dataclass(slots=True)
class MacLayer:
    """The state of one session."""

    region: Region
    quirks: Quirks
    dr: int
    tx_power_index: int = 0
    nb_trans: int = 1
    adr_ack_cnt: int = 0
    """Uplinks since the last downlink."""
    link_check_wanted: bool = False
    """Set it to add a LinkCheckReq to the next uplink."""
    channels: ChannelTable = field(init=False)

    def __post_init__(self) -> None:
        self.channels = ChannelTable(self.region)
        if self.region.fixed_channels:
            # Set up for its network's sub-band, as installers do, or most joins would go unheard.
            self.channels.enabled = network_indices(self.region)

    @property
    def settings(self) -> RadioSettings:
        channels_hz = self.channels.enabled_hz
        hopping = set(channels_hz) == set(self.region.channels_hz)
        return RadioSettings(
            self.dr, self.tx_power_index, self.nb_trans, None if hopping else channels_hz
        )

    def supports_dr(self, dr: int) -> bool:
        plannable = any(rate.dr == dr for rate in self.region.plannable_data_rates)
        return plannable and dr not in self.quirks.refused_drs

    def supports_tx_power(self, index: int) -> bool:
        refused = index in self.quirks.refused_tx_power_indices
        return index <= self.region.max_tx_power_index and not refused

    def apply_cf_list(self, cf_list: bytes) -> None:
        self.channels.apply_cf_list(b"" if self.quirks.ignores_cf_list else cf_list)
        for index in self.channels.indices(self.quirks.lacking_channels_hz):
            self.channels.define(index, 0)

    def link_adr(self, block: Sequence[LinkAdrReq], *, adr: bool) -> LinkAdrAns:
        """Apply all of a block or none of it. The last request gives DR, power and NbTrans."""
        last = block[-1]
        dr = self.dr if last.dr == _KEEP_CURRENT else last.dr
        power = self.tx_power_index if last.tx_power_index == _KEEP_CURRENT else last.tx_power_index
        enabled = self.channels.masked(block)
        steps = (self.channels.masked(block[:length]) for length in range(1, len(block)))
        if self.quirks.checks_each_mask and not all(steps):
            enabled = None
        answer = LinkAdrAns(
            ch_mask_ack=enabled is not None,
            dr_ack=self.supports_dr(dr) if adr else dr == self.dr,
            tx_power_ack=self.supports_tx_power(power) if adr else power == self.tx_power_index,
        )
        # With ADR off a device keeps its own settings, yet takes the mask (1.0.4, 4.3.1.1).
        if enabled is not None and (answer.accepted or not adr):
            self.channels.enabled = enabled
        if answer.accepted and adr:
            self.dr, self.tx_power_index, self.nb_trans = dr, power, last.nb_trans or 1
        return answer

    def answer(self, command: bytes) -> bytes:
        """Obey any command but LinkADRReq. Empty where it takes no answer."""
        cid = Cid(command[0])
        if cid in _PLAIN_ANSWERS:
            return bytes([cid]) + _PLAIN_ANSWERS[cid]
        if cid is not Cid.NEW_CHANNEL or self.region.fixed_channels:
            return b""
        request = NewChannelReq.from_bytes(command)
        dr_range_ok = request.min_dr <= request.max_dr
        lacking = request.frequency_hz in self.quirks.lacking_channels_hz
        frequency_ok = not lacking and (
            not dr_range_ok or self.channels.define(request.ch_index, request.frequency_hz)
        )
        return bytes([cid, dr_range_ok << 1 | frequency_ok])

    def count_uplink(self) -> bool:
        """ADR back-off (1.0.3, 4.3.1.1). True if this uplink must set ADRACKReq."""
        overdue = self.adr_ack_cnt - ADR_ACK_LIMIT
        self.adr_ack_cnt += 1
        if overdue < 0:
            return False
        slower = [dr for dr in range(self.dr) if self.supports_dr(dr)]
        if overdue > 0 and overdue % ADR_ACK_DELAY == 0:
            if self.tx_power_index > 0:
                self.tx_power_index = 0
            elif slower:
                self.dr = slower.pop()
            else:
                self.nb_trans = 1
                self.channels.enabled |= self.channels.default_indices
        # With nothing left to fall back on, asking is of no use.
        all_channels_on = self.channels.default_indices <= self.channels.enabled
        return bool(slower) or self.tx_power_index > 0 or self.nb_trans > 1 or not all_channels_on
