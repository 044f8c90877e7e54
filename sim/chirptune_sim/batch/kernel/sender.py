"""A Class A device: when it sends, when it repeats, and what it does when nobody answers."""

import math

from chirptune.radio.mac import ADR_ACK_DELAY, ADR_ACK_LIMIT
from chirptune_sim.batch.kernel.compiling import jitable
from chirptune_sim.batch.kernel.draws import CHANNEL, GAP, REPEAT_DELAY, uniform
from chirptune_sim.batch.kernel.records import Adr, Record, World
from chirptune_sim.batch.reception import Fate

# The defaults of the Regional Parameters.
RX1_DELAY_S = 1.0
RX2_DELAY_S = 2.0
_LEAST_REPEAT_DELAY_S = 1.0
_MOST_REPEAT_DELAY_S = 3.0

# Without it, two periodic senders that meet once would meet for ever.
_PERIOD_JITTER = 0.01
_LONGEST_WAIT_PERIODS = 10


@jitable
def transmit(world: World, device: Record, now_s: float) -> None:
    airtime_s = world.data_rates[device.dr].uplink_s[device.payload_bytes]
    hop = int(uniform(device, CHANNEL) * device.channel_count)
    device.channel = world.channels[device.first_channel + hop]
    device.start_s = now_s
    device.end_s = now_s + airtime_s
    device.message_energy_j += airtime_s * world.run.tx_power_w[device.tx_power_index]


@jitable
def next_transmission_s(run: Record, device: Record, now_s: float, answered: bool) -> float:
    """When the device repeats its message or sends the next. A downlink ends the repeats."""
    allowed_s = max(now_s, device.start_s + (device.end_s - device.start_s) / device.duty_cycle)
    if device.repeats + 1 < device.nb_trans and not answered:
        device.repeats += 1
        spread_s = (_MOST_REPEAT_DELAY_S - _LEAST_REPEAT_DELAY_S) * uniform(device, REPEAT_DELAY)
        return float(max(allowed_s, device.end_s + RX2_DELAY_S) + _LEAST_REPEAT_DELAY_S + spread_s)

    _close_message(device)
    device.adr_ack_cnt = 0 if answered else device.adr_ack_cnt + 1
    if run.adr != Adr.NONE and device.adr:
        _back_off(run, device)
    while True:
        device.message += 1
        device.due_s += _gap_s(device)
        if allowed_s - device.due_s <= _LONGEST_WAIT_PERIODS * device.period_s:
            return float(max(device.due_s, allowed_s))
        device.fates[Fate.DUTY_CYCLE.value] += 1


@jitable
def _close_message(device: Record) -> None:
    device.fates[device.fate] += 1
    device.transmissions += device.repeats + 1
    device.energy_j += device.message_energy_j
    device.f_cnt += 1
    device.repeats = 0
    device.message_energy_j = 0.0
    device.fate = Fate.TOO_WEAK.value
    device.strongest_dbm = -math.inf


@jitable
def _gap_s(device: Record) -> float:
    draw = uniform(device, GAP)
    periods = 1 + _PERIOD_JITTER * (2 * draw - 1) if device.periodic else -math.log(1 - draw)
    return float(device.period_s * periods)


@jitable
def _back_off(run: Record, device: Record) -> None:
    """LoRaWAN 1.0.4, section 4.3.1.1. The paper's ADR-NODE has the steps of data rate only."""
    overdue = device.adr_ack_cnt - ADR_ACK_LIMIT
    if overdue <= 0 or overdue % ADR_ACK_DELAY:
        return
    if overdue == ADR_ACK_DELAY and run.adr == Adr.CHIRPSTACK:
        device.tx_power_index = 0
    elif device.dr > device.slowest_dr:
        device.dr -= 1
    else:
        device.nb_trans = 1
