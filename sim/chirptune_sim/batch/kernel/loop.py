"""The event loop: take the device whose turn it is, do its step, and queue its next."""

import math

from chirptune.radio.link_budget import NOISE_DBM
from chirptune_sim.batch.kernel.air import begin_frame, end_arrival
from chirptune_sim.batch.kernel.channel import report
from chirptune_sim.batch.kernel.compiling import compiled, jitable
from chirptune_sim.batch.kernel.records import DOWNLINK, Record, Records, Step, World
from chirptune_sim.batch.kernel.sender import (
    RX1_DELAY_S,
    RX2_DELAY_S,
    accept_link_adr_req,
    listen,
    next_transmission_s,
    transmit,
)
from chirptune_sim.batch.kernel.server import downlink_arrives, needs_downlink, try_downlink
from chirptune_sim.batch.reception import Fate


@jitable
def _step(world: World, index: int, now_s: float) -> float:
    """Returns the time of the device's next step."""
    run, device = world.run, world.devices[index]
    if device.step == Step.SEND:
        transmit(world, device, now_s)
        begin_frame(world, device)
        device.step = Step.LAND.value
        return float(device.end_s)

    if device.step == Step.LAND:
        answered = _land(world, index)
        if answered and run.downlinks:
            device.step = Step.RX1.value
            return float(device.end_s + RX1_DELAY_S)
        run.downlinks_sent += answered
    else:
        sent = try_downlink(world, device, now_s)
        if not sent and device.step == Step.RX1:
            device.step = Step.RX2.value
            return float(device.end_s + RX2_DELAY_S)
        run.downlinks_sent += sent
        answered = sent and downlink_arrives(world, device)
        if sent and len(world.trace):
            row = _trace(world, index, world.links[device.best_link].gateway)
            row.start_s, row.end_s = now_s, world.gateways[row.gateway].sending_until_s
            row.fate = DOWNLINK

    listen(world, device, answered)
    if answered and device.link_adr_req_due:
        accept_link_adr_req(device)
    device.step = Step.SEND.value
    return next_transmission_s(device, now_s, answered)


@jitable
def _land(world: World, index: int) -> bool:
    """End the device's frame at every gateway. True if the server has a downlink for it."""
    device = world.devices[index]
    heard_before = device.fate == Fate.RECEIVED
    best_dbm = max_snr_db = max_rssi_dbm = -math.inf
    for link_index in range(device.first_link, device.end_link):
        link = world.links[link_index]
        fate = end_arrival(world, device, link_index)
        rssi_dbm, snr_db = report(world, device, link_index) if fate == Fate.RECEIVED else (0, 0.0)
        if fate == Fate.RECEIVED:
            device.fate = fate.value
            max_snr_db, max_rssi_dbm = max(max_snr_db, snr_db), max(max_rssi_dbm, rssi_dbm)
            if link.level_dbm > best_dbm:
                best_dbm, device.best_link = link.level_dbm, link_index
        elif device.fate != Fate.RECEIVED and link.level_dbm > device.strongest_dbm:
            device.fate, device.strongest_dbm = fate.value, link.level_dbm
        if len(world.trace):
            row = _trace(world, index, link.gateway)
            row.level_dbm, row.fate = link.level_dbm, fate.value
            row.rssi_dbm, row.snr_db = rssi_dbm, snr_db
    if heard_before or device.fate != Fate.RECEIVED:
        return False
    # In the paper's model SNR does not saturate.
    snr_db = best_dbm - NOISE_DBM if world.run.paper else max_snr_db
    return needs_downlink(world, index, snr_db, max_rssi_dbm)


@jitable
def _trace(world: World, index: int, gateway: int) -> Record:
    device, row = world.devices[index], world.trace[world.run.traced]
    world.run.traced += 1
    row.device, row.gateway = index, gateway
    row.start_s, row.end_s = device.start_s, device.end_s
    row.f_cnt, row.channel, row.dr = device.f_cnt, device.channel, device.dr
    row.tx_power_index, row.nb_trans = device.tx_power_index, device.nb_trans
    return row


@jitable
def _postpone_first(heap: Records, time_s: float) -> None:
    device = heap[0].device
    slot, child = 0, 1
    while child < len(heap):
        child += heap[min(child + 1, len(heap) - 1)].time_s < heap[child].time_s
        if time_s <= heap[child].time_s:
            break
        heap[slot].time_s, heap[slot].device = heap[child].time_s, heap[child].device
        slot, child = child, 2 * child + 1
    heap[slot].time_s, heap[slot].device = time_s, device


def _advance(world: World) -> None:
    """Run until `run.until_s`, or until the trace might overflow."""
    run, first = world.run, world.events[0]
    while first.time_s < run.until_s:
        if len(world.trace) and run.traced + run.most_links > len(world.trace):
            return
        _postpone_first(world.events, _step(world, first.device, first.time_s))


advance = compiled(_advance)
