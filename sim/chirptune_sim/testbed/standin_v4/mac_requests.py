"""The MAC commands that a ChirpStack server sends of its own accord."""

from collections.abc import Mapping
from typing import Any

from chirptune.radio.link_budget import SNR_FLOOR_DB
from chirptune.radio.mac import CHANNELS_PER_MASK, LinkAdrReq
from chirptune.radio.standard_adr import INSTALLATION_MARGIN_DB
from chirptune_sim.testbed.standin_v4.session import Session
from chirptune_sim.testbed.virtual.channels import (
    ALL_NARROW_OFF,
    WIDE_CHANNELS,
    has_wide_channels,
    network_indices,
)
from chirptune_sim.testbed.virtual.commands import Cid, NewChannelReq, split_commands
from chirptune_sim.testbed.virtual.frames import DataFrame

_NEW_CHANNELS_AT_ONCE = 3
_MOST_REFUSALS = 1


def adr_inputs(session: Session) -> dict[str, Any]:
    """The part of an ADR request that comes from the session and its region."""
    region = session.region
    return {
        "adr": session.adr,
        "dr": session.dr,
        "txPowerIndex": session.tx_power_index,
        "nbTrans": session.nb_trans,
        "maxTxPowerIndex": session.max_supported_tx_power_index or region.max_tx_power_index,
        "requiredSnrForDr": SNR_FLOOR_DB[region.sf(session.dr)],
        "installationMargin": INSTALLATION_MARGIN_DB,
        "minDr": region.plannable_data_rates[0].dr,
        "maxDr": region.plannable_data_rates[-1].dr,
        "uplinkHistory": list(session.history),
    }


def link_check_answer(session: Session, uplink: DataFrame) -> list[bytes]:
    if bytes([Cid.LINK_CHECK]) not in split_commands(uplink.mac_commands, downlink=False):
        return []
    heard = session.history[-1]
    margin_db = max(heard["maxSnr"] - SNR_FLOOR_DB[session.region.sf(session.dr)], 0)
    return [bytes([Cid.LINK_CHECK, int(margin_db), int(heard["gatewayCount"])])]


def radio_requests(session: Session, wanted: Mapping[str, int]) -> list[bytes]:
    """A block of NewChannelReq, or else of LinkADRReq, or nothing. `wanted` is ADR's response."""
    for cid, block in (
        (Cid.NEW_CHANNEL, _new_channel_block(session)),
        (Cid.LINK_ADR, _link_adr_block(session, wanted)),
    ):
        if block and session.refusals[cid] <= _MOST_REFUSALS:
            session.pending[cid] = block
            return block
    return []


def _new_channel_block(session: Session) -> list[bytes]:
    region = session.region
    if region.fixed_channels:
        return []
    return [
        NewChannelReq(index, frequency_hz, 0, region.plannable_data_rates[-1].dr).to_bytes()
        for index, frequency_hz in enumerate(region.channels_hz)
        if index not in session.channels.frequencies_hz
    ][:_NEW_CHANNELS_AT_ONCE]


def _link_adr_block(session: Session, wanted: Mapping[str, int]) -> list[bytes]:
    dr, power, nb_trans = wanted["dr"], wanted["txPowerIndex"], wanted["nbTrans"]
    if max(dr, power, nb_trans) > 15:
        return []
    masks = _restoring_masks(session)
    if (dr, power, nb_trans) != (session.dr, session.tx_power_index, session.nb_trans):
        enabled = session.channels.enabled
        masks = masks or [_mask(enabled, min(enabled) // CHANNELS_PER_MASK)]
        return [LinkAdrReq(dr, power, *mask, nb_trans).to_bytes() for mask in masks]
    block = [LinkAdrReq(0, 0, *mask, 0) for mask in masks[:-1]]
    block += [LinkAdrReq(dr, power, *mask, nb_trans) for mask in masks[-1:]]
    return [request.to_bytes() for request in block]


def _restoring_masks(session: Session) -> list[tuple[int, int]]:
    """The shortest list of (ChMask, ChMaskCntl) that brings back the region-wide channels."""
    wanted = network_indices(session.region) & session.channels.defined
    differing = {index // CHANNELS_PER_MASK for index in wanted ^ session.channels.enabled}
    by_difference = [_mask(wanted, control) for control in sorted(differing)]
    if not has_wide_channels(session.region):
        return by_difference
    wide_mask, _ = _mask(wanted, WIDE_CHANNELS.start // CHANNELS_PER_MASK)
    narrow = {index // CHANNELS_PER_MASK for index in wanted if index not in WIDE_CHANNELS}
    from_nothing = [(wide_mask, ALL_NARROW_OFF), *(_mask(wanted, each) for each in sorted(narrow))]
    return min(from_nothing, by_difference, key=len)


def _mask(indices: set[int], control: int) -> tuple[int, int]:
    bits = (index % CHANNELS_PER_MASK for index in indices if index // CHANNELS_PER_MASK == control)
    return sum(1 << bit for bit in bits), control
