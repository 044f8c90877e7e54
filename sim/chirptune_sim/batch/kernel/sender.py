"""A Class A device: when it sends, when it repeats, and what it does when nobody answers."""

import math

from chirptune.radio.mac import ADR_ACK_DELAY, ADR_ACK_LIMIT
from chirptune_sim.batch.kernel.compiling import jitable
from chirptune_sim.batch.kernel.draws import CHANNEL, GAP, REPEAT_DELAY, uniform
from chirptune_sim.batch.kernel.records import Adr, Record, Step, World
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
def listen(world: World, device: Record, answered: bool) -> None:
    """Count the receive windows of one transmission. A downlink in RX1 spares RX2."""
    run, rate = world.run, world.data_rates[device.dr]
    size = 1 if device.link_adr_req_due else 0
    if not answered:
        device.message_listening_s += rate.empty_rx1_s + run.empty_rx2_s
    elif device.step == Step.RX2:
        device.message_listening_s += rate.empty_rx1_s + run.rx2_s[size]
    else:
        device.message_listening_s += rate.rx1_s[size]


@jitable
def accept_link_adr_req(device: Record) -> None:
    device.dr = device.requested_dr
    device.tx_power_index = device.requested_tx_power_index
    device.nb_trans = device.requested_nb_trans
    device.link_adr_ans_f_cnt = device.f_cnt + 1


@jitable
def next_transmission_s(device: Record, now_s: float, answered: bool) -> float:
    """When the device repeats its message or sends the next. A downlink ends the repeats."""
    allowed_s = max(now_s, device.start_s + (device.end_s - device.start_s) / device.duty_cycle)
    if device.repeats + 1 < device.nb_trans and not answered:
        device.repeats += 1
        spread_s = (_MOST_REPEAT_DELAY_S - _LEAST_REPEAT_DELAY_S) * uniform(device, REPEAT_DELAY)
        return float(max(allowed_s, device.end_s + RX2_DELAY_S) + _LEAST_REPEAT_DELAY_S + spread_s)

    _close_message(device)
    device.adr_ack_cnt = 0 if answered else device.adr_ack_cnt + 1
    if device.algorithm != Adr.NONE and device.adr:
        _back_off(device)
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
    device.listening_s += device.message_listening_s
    device.lost_in_a_row = 0 if device.fate == Fate.RECEIVED else device.lost_in_a_row + 1
    device.most_lost_in_a_row = max(device.most_lost_in_a_row, device.lost_in_a_row)
    device.f_cnt += 1
    device.repeats = 0
    device.message_energy_j = device.message_listening_s = 0.0
    device.fate = Fate.TOO_WEAK.value
    device.strongest_dbm = -math.inf


@jitable
def _gap_s(device: Record) -> float:
    draw = uniform(device, GAP)
    periods = 1 + _PERIOD_JITTER * (2 * draw - 1) if device.periodic else -math.log(1 - draw)
    return float(device.period_s * periods)


@jitable
def _back_off(device: Record) -> None:
    """LoRaWAN 1.0.4, section 4.3.1.1. The paper's ADR-NODE has the steps of data rate only."""
    overdue = device.adr_ack_cnt - ADR_ACK_LIMIT
    if overdue <= 0 or overdue % ADR_ACK_DELAY:
        return
    if overdue == ADR_ACK_DELAY and device.algorithm != Adr.PAPER:
        device.tx_power_index = 0
    elif device.dr > device.slowest_dr:
        device.dr -= 1
    else:
        device.nb_trans = 1
