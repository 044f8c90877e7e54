"""The event loop: take the device whose turn it is, do its step, and queue its next."""

import math

from chirptune_sim.batch.kernel.air import begin_frame, end_arrival
from chirptune_sim.batch.kernel.compiling import compiled, jitable
from chirptune_sim.batch.kernel.records import DOWNLINK, Record, Records, Step, World
from chirptune_sim.batch.kernel.sender import (
    RX1_DELAY_S,
    RX2_DELAY_S,
    next_transmission_s,
    transmit,
)
from chirptune_sim.batch.kernel.server import deliver_answer, needs_answer, try_downlink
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
    else:
        answered = try_downlink(world, device, now_s)
        if not answered and device.step == Step.RX1:
            device.step = Step.RX2.value
            return float(device.end_s + RX2_DELAY_S)
        if answered and len(world.trace):
            row = _trace(world, index, device.best_gateway)
            row.start_s, row.end_s = now_s, world.gateways[device.best_gateway].sending_until_s
            row.fate = DOWNLINK

    if answered:
        deliver_answer(run, device)
    device.step = Step.SEND.value
    return next_transmission_s(run, device, now_s, answered)


@jitable
def _land(world: World, index: int) -> bool:
    """End the device's frame at every gateway. True if the server wants to answer it."""
    device = world.devices[index]
    heard_before = device.fate == Fate.RECEIVED
    best_dbm = -math.inf
    for link_index in range(device.first_link, device.end_link):
        link = world.links[link_index]
        fate = end_arrival(world, device, link_index)
        if fate == Fate.RECEIVED:
            device.fate = fate.value
            if link.level_dbm > best_dbm:
                best_dbm, device.best_gateway = link.level_dbm, link.gateway
        elif device.fate != Fate.RECEIVED and link.level_dbm > device.strongest_dbm:
            device.fate, device.strongest_dbm = fate.value, link.level_dbm
        if len(world.trace):
            row = _trace(world, index, link.gateway)
            row.level_dbm, row.fate = link.level_dbm, fate.value
    if heard_before or device.fate != Fate.RECEIVED:
        return False
    return needs_answer(world, device, world.histories[index], best_dbm)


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
