"""What a ChirpStack server remembers of a session, and how uplinks change it."""

from collections import Counter, deque
from dataclasses import dataclass, field

from chirptune.radio.mac import LinkAdrAns, LinkAdrReq
from chirptune.radio.region import Region
from chirptune.radio.standard_adr import HISTORY_FRAMES
from chirptune_sim.testbed.virtual.channels import ChannelTable, cf_list
from chirptune_sim.testbed.virtual.commands import Cid, NewChannelReq, command_blocks
from chirptune_sim.testbed.virtual.crypto import SessionKeys
from chirptune_sim.testbed.virtual.frames import DataFrame


@dataclass(eq=False)
class Session:
    region: Region
    keys: SessionKeys
    f_cnt_up: int = 0
    """The next one expected."""
    f_cnt_down: int = 0
    adr: bool = False
    dr: int = 0
    tx_power_index: int = 0
    nb_trans: int = 1
    max_supported_tx_power_index: int = 0
    """0: unknown."""
    history: deque[dict[str, float]] = field(default_factory=lambda: deque(maxlen=HISTORY_FRAMES))
    pending: dict[Cid, list[bytes]] = field(default_factory=dict)
    """The latest requests of each kind, until they are answered."""
    refusals: Counter[Cid] = field(default_factory=Counter)
    """In a row."""
    status_requested_s: float | None = None

    def __post_init__(self) -> None:
        self.channels = ChannelTable(self.region)
        self.channels.apply_cf_list(cf_list(self.region))

    def accept(
        self, frame: DataFrame, dr: int, max_snr_db: float, max_rssi_dbm: float, gateways: int
    ) -> None:
        """An uplink that has passed the check of its frame counter, or was spared it."""
        self.f_cnt_up, self.adr = frame.f_cnt + 1, frame.adr
        if dr != self.dr:
            # A device that changed its DR may have gone back to full power too.
            self.dr, self.tx_power_index = dr, 0
            self.history.clear()
        if frame.adr_ack_req:
            # It may have gone back to its default channels, so they are all sent again.
            self.channels = ChannelTable(self.region)
        for cid, answers in command_blocks(frame.mac_commands, downlink=False):
            requests = self.pending.pop(cid, None)
            if requests and cid is Cid.LINK_ADR:
                self._link_adr_answered(requests, answers)
            elif requests and cid is Cid.NEW_CHANNEL and len(requests) == len(answers):
                self._new_channels_answered(requests, answers)
        if self.history and self.history[-1]["fCnt"] == frame.f_cnt:
            return
        self.history.append(
            {
                "fCnt": frame.f_cnt,
                "maxSnr": max_snr_db,
                "maxRssi": max_rssi_dbm,
                "txPowerIndex": self.tx_power_index,
                "gatewayCount": gateways,
            }
        )

    def _link_adr_answered(self, requests: list[bytes], answers: list[bytes]) -> None:
        block = [LinkAdrReq.from_bytes(command) for command in requests]
        asked = block[-1]
        # A part counts as accepted only if every answer of the block says so.
        status = 0b111
        for command in answers:
            status &= command[1]
        answer = LinkAdrAns.from_bytes(bytes([Cid.LINK_ADR, status]))
        if not (answer.accepted or (answer.ch_mask_ack and not self.adr)):
            self._link_adr_refused(asked, answer)
            return
        self.refusals[Cid.LINK_ADR] = 0
        self.channels.enabled = self.channels.masked(block) or self.channels.enabled
        believed = self.dr, self.tx_power_index, self.nb_trans
        if answer.accepted and believed != (asked.dr, asked.tx_power_index, asked.nb_trans):
            self.history.clear()
        self.nb_trans = asked.nb_trans
        if answer.dr_ack:
            self.dr = asked.dr
        if answer.tx_power_ack:
            self.tx_power_index = asked.tx_power_index

    def _link_adr_refused(self, asked: LinkAdrReq, answer: LinkAdrAns) -> None:
        self.refusals[Cid.LINK_ADR] += 1
        if answer.tx_power_ack:
            return
        if asked.tx_power_index == 0:
            # ChirpStack's workaround for the RN2483, which refuses full power.
            self.tx_power_index = 1
        else:
            self.max_supported_tx_power_index = asked.tx_power_index - 1

    def _new_channels_answered(self, requests: list[bytes], answers: list[bytes]) -> None:
        for request, answer in zip(map(NewChannelReq.from_bytes, requests), answers, strict=True):
            if answer[1] == 0b11:
                self.refusals[Cid.NEW_CHANNEL] = 0
                self.channels.define(request.ch_index, request.frequency_hz)
            else:
                self.refusals[Cid.NEW_CHANNEL] += 1
