"""The MAC commands of a v3 downlink: the server's own, then those queued through its API."""

from collections.abc import Mapping
from typing import NamedTuple

from chirptune.radio.mac import LinkAdrReq
from chirptune_sim.testbed.standin_v4.adr import default_adr, unchanged
from chirptune_sim.testbed.standin_v4.mac_requests import adr_inputs, radio_requests
from chirptune_sim.testbed.standin_v4.session import Session
from chirptune_sim.testbed.virtual.commands import Cid


class QueueItem(NamedTuple):
    cid: int
    commands: list[bytes]


def downlink_commands(mode: str, session: Session, queue: list[QueueItem]) -> bytes:
    """Empties the queue: each item is sent once."""
    commands: list[bytes] = []
    if mode != "disable_mac_commands":
        algorithm = default_adr if mode == "default" else unchanged
        commands += _own_requests(session, algorithm(adr_inputs(session)))
    for item in queue:
        commands += item.commands
        # It matches an answer by the item's CID, whatever the commands were.
        if item.cid == Cid.LINK_ADR:
            session.pending[Cid.LINK_ADR] = item.commands
    queue.clear()
    return b"".join(commands)


def _own_requests(session: Session, wanted: Mapping[str, int]) -> list[bytes]:
    channels = session.channels
    if session.region.fixed_channels or channels.enabled == channels.defined:
        return radio_requests(session, wanted)
    # It turns default channels on again, but no extra one: the device might not have it.
    settings = wanted["dr"], wanted["txPowerIndex"], wanted["nbTrans"]
    believed = session.dr, session.tx_power_index, session.nb_trans
    if settings == believed and channels.enabled >= channels.default_indices:
        return []
    ch_mask = sum(1 << index for index in channels.enabled | channels.default_indices)
    dr, tx_power_index, nb_trans = settings
    session.pending[Cid.LINK_ADR] = [
        LinkAdrReq(dr, tx_power_index, ch_mask, 0, nb_trans).to_bytes()
    ]
    return session.pending[Cid.LINK_ADR]
