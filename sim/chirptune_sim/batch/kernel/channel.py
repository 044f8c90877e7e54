"""The radio path: how a link drifts and fades, and what a gateway reports of it."""

import math

from chirptune.radio.fading import OUTSIDE_LOSS_AFTER_LOSS, SHARED_DRIFT, TAIL_DEPTH
from chirptune.radio.link_budget import gateway_report
from chirptune_sim.batch.kernel import draws
from chirptune_sim.batch.kernel.compiling import jitable
from chirptune_sim.batch.kernel.draws import normal, normal_of_channel, of_link, uniform
from chirptune_sim.batch.kernel.records import Record, World

jitable(gateway_report)


@jitable
def drift(world: World, device: Record) -> None:
    """Bring the device's links up to the time of its message: an Ornstein-Uhlenbeck process."""
    run = world.run
    kept = math.exp((device.drifted_until_s - device.due_s) / run.drift_s)
    device.drifted_until_s = device.due_s
    step_db = run.drift_db * math.sqrt(1 - kept * kept)
    shared_db = step_db * math.sqrt(SHARED_DRIFT) * normal(run, device, draws.SHARED_DRIFT)
    device.shared_drift_db = kept * device.shared_drift_db + shared_db
    for index in range(device.first_link, device.end_link):
        link = world.links[index]
        step = normal(run, device, of_link(device, index, draws.OWN_DRIFT))
        link.own_drift_db = kept * link.own_drift_db + step_db * math.sqrt(1 - SHARED_DRIFT) * step


@jitable
def draw_outside_loss(run: Record, device: Record) -> None:
    chance = run.outside_loss * (OUTSIDE_LOSS_AFTER_LOSS if device.lost_outside else 1.0)
    device.lost_outside = uniform(device, draws.OUTSIDE_LOSS) < chance


@jitable
def uplink_level_dbm(world: World, device: Record, index: int) -> float:
    """Of the transmission in hand, over one link."""
    run, link = world.run, world.links[index]
    fading = normal(run, device, of_link(device, index, draws.FADING))
    if uniform(device, draws.TAIL) < run.tail_share:
        fading -= TAIL_DEPTH
    offset = normal_of_channel(run, device, of_link(device, index, draws.CHANNEL_OFFSET))
    level_dbm = _mean_dbm(device, link) + link.spread_db * fading + run.channel_offset_db * offset
    return float(level_dbm - run.power_step_db * device.tx_power_index)


@jitable
def downlink_level_dbm(world: World, device: Record) -> float:
    """The path is taken to be symmetric, with the gateway at the device's full power."""
    link = world.links[device.best_link]
    fading_db = link.spread_db * normal(world.run, device, draws.DOWNLINK_FADING)
    return float(_mean_dbm(device, link) + fading_db)


@jitable
def report(world: World, device: Record, index: int) -> tuple[int, float]:
    """The RSSI and SNR of the frame that has arrived over one link."""
    run, link = world.run, world.links[index]
    gateway = world.gateways[link.gateway]
    scatter = normal(run, device, of_link(device, index, draws.SATURATION))
    ceiling_db = gateway.snr_ceiling_db + run.saturated_spread_db * scatter
    return gateway_report(link.level_dbm, gateway.noise_dbm, ceiling_db)


@jitable
def _mean_dbm(device: Record, link: Record) -> float:
    return float(link.mean_dbm + link.own_drift_db + device.shared_drift_db)
