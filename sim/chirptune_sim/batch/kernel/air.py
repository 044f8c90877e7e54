"""What the gateways meet: a frame begins, overlaps others, and ends."""

from chirptune_sim.batch.kernel.channel import draw_outside_loss, drift, uplink_level_dbm
from chirptune_sim.batch.kernel.compiling import jitable
from chirptune_sim.batch.kernel.records import NONE, Record, World
from chirptune_sim.batch.reception import Fate, fate_of, linear

jitable(fate_of)
jitable(linear)


@jitable
def begin_frame(world: World, device: Record) -> None:
    run, rate = world.run, world.data_rates[device.dr]
    if run.drift_db and not device.repeats:
        drift(world, device)
    draw_outside_loss(run, device)
    for index in range(device.first_link, device.end_link):
        link = world.links[index]
        gateway = world.gateways[link.gateway]
        link.level_dbm = uplink_level_dbm(world, device, index)
        link.power_mw = linear(link.level_dbm)
        link.end_s = device.end_s
        link.sf_index = rate.sf_index
        link.audible = link.level_dbm >= rate.sensitivity_dbm
        link.collided = False
        for sf_index in range(len(link.interference)):
            link.interference[sf_index] = 0.0
        link.has_demodulator = (
            link.audible
            and gateway.sending_until_s <= device.start_s
            and gateway.busy_demodulators < run.demodulators
        )
        gateway.busy_demodulators += link.has_demodulator

        on_air = link.next_on_air = gateway.first_on_air[device.channel]
        gateway.first_on_air[device.channel] = index
        while on_air != NONE:
            other = world.links[on_air]
            if run.paper:
                _meet_in_pairs(link, other, device.start_s + rate.grace_s, run.capture_db)
            else:
                overlap_s = min(link.end_s, other.end_s) - device.start_s
                link.interference[other.sf_index] += other.power_mw * overlap_s
                other.interference[link.sf_index] += link.power_mw * overlap_s
            on_air = other.next_on_air


@jitable
def _meet_in_pairs(later: Record, earlier: Record, locking_s: float, capture_db: float) -> None:
    """LoRaSim's rule."""
    alike = later.sf_index == earlier.sf_index
    if alike and later.audible and earlier.audible and earlier.end_s > locking_s:
        later.collided |= later.level_dbm - earlier.level_dbm < capture_db
        earlier.collided |= earlier.level_dbm - later.level_dbm < capture_db


@jitable
def end_arrival(world: World, device: Record, index: int) -> Fate:
    """Take the device's frame off the air at the gateway of one link, and judge it."""
    link = world.links[index]
    gateway = world.gateways[link.gateway]
    gateway.busy_demodulators -= link.has_demodulator
    on_air = gateway.first_on_air[device.channel]
    if on_air == index:
        gateway.first_on_air[device.channel] = link.next_on_air
    else:
        while world.links[on_air].next_on_air != index:
            on_air = world.links[on_air].next_on_air
        world.links[on_air].next_on_air = link.next_on_air

    fate = fate_of(
        link.audible,
        gateway.sending_until_s > device.start_s,
        link.has_demodulator,
        link.power_mw * (device.end_s - device.start_s),
        link.interference,
        world.run.least_ratio[link.sf_index],
    )
    if fate == Fate.RECEIVED and device.lost_outside:
        return Fate.OUTSIDE
    return Fate.COLLISION if fate == Fate.RECEIVED and link.collided else fate
