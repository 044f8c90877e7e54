"""The network server: its ADR algorithms, and the downlinks that its gateways can afford."""

from inspect import getmembers, isfunction

from chirptune.radio import ladder_rule
from chirptune.radio.ladder_rule import AdrState, Settings, TargetFields, next_settings
from chirptune.radio.mac import ADR_ACK_LIMIT
from chirptune.radio.settings import MAX_NB_TRANS
from chirptune.radio.standard_adr import HISTORY_FRAMES, INSTALLATION_MARGIN_DB, standard_adr
from chirptune_sim.batch.kernel.channel import downlink_level_dbm
from chirptune_sim.batch.kernel.compiling import jitable
from chirptune_sim.batch.kernel.records import DUTY_WINDOW_S, NONE, Adr, Record, Step, World

jitable(standard_adr)
for _, _function in getmembers(ladder_rule, isfunction):
    if _function.__module__ == ladder_rule.__name__:
        jitable(_function)


@jitable
def needs_downlink(world: World, index: int, snr_db: float, rssi_dbm: float) -> bool:
    """Take in the first copy heard of a message. ChirpStack answers no later one."""
    device = world.devices[index]
    device.link_adr_req_due = False
    if not device.adr:
        return bool(device.confirmed)
    if device.algorithm != Adr.NONE:
        _update_session(world.run, device)
        _append_to_history(device, world.histories[index], snr_db, rssi_dbm)
        if device.algorithm == Adr.LADDER:
            _request(device, _by_ladder(world, index))
        elif device.algorithm == Adr.CHIRPSTACK or device.history_frames == HISTORY_FRAMES:
            _request(device, _by_standard_adr(world, index))
    elif not world.run.downlinks:
        return False
    return bool(device.link_adr_req_due or device.confirmed or device.adr_ack_cnt >= ADR_ACK_LIMIT)


@jitable
def _update_session(run: Record, device: Record) -> None:
    """A LinkADRAns is sent once, so the server never learns the power of one that is lost."""
    answer_f_cnt = device.link_adr_ans_f_cnt
    if answer_f_cnt == device.f_cnt or (run.paper and answer_f_cnt != NONE):
        device.known_dr = device.requested_dr
        device.known_tx_power_index = device.requested_tx_power_index
        device.known_nb_trans = device.requested_nb_trans
        device.history_frames = 0
    device.link_adr_ans_f_cnt = NONE
    if device.dr != device.known_dr:
        # ChirpStack takes a device on an unexpected DR to have backed off to full power.
        device.known_dr = device.dr
        device.known_tx_power_index = device.tx_power_index if device.algorithm == Adr.PAPER else 0
        device.history_frames = 0


@jitable
def _append_to_history(device: Record, history: Record, snr_db: float, rssi_dbm: float) -> None:
    if device.history_frames == HISTORY_FRAMES:
        for slot in range(1, HISTORY_FRAMES):
            older, newer = history[slot - 1], history[slot]
            older.f_cnt, older.snr_db, older.rssi_dbm = newer.f_cnt, newer.snr_db, newer.rssi_dbm
    else:
        device.history_frames += 1
    frame = history[device.history_frames - 1]
    frame.f_cnt, frame.snr_db, frame.rssi_dbm = device.f_cnt, snr_db, rssi_dbm


@jitable
def _by_standard_adr(world: World, index: int) -> Settings:
    """The paper's ADR-NET takes the same steps as ChirpStack, but knows no NbTrans."""
    device, history = world.devices[index], world.histories[index]
    frames, best_snr_db = device.history_frames, history[0].snr_db
    for slot in range(1, frames):
        best_snr_db = max(best_snr_db, history[slot].snr_db)
    dr, tx_power_index, nb_trans = standard_adr(
        device.known_dr,
        device.known_tx_power_index,
        device.known_nb_trans,
        best_snr_db - world.data_rates[device.dr].snr_floor_db - INSTALLATION_MARGIN_DB,
        frames,
        device.f_cnt - history[0].f_cnt + 1 - frames,
        world.run.max_dr,
        world.run.max_tx_power_index,
    )
    return dr, tx_power_index, device.known_nb_trans if device.algorithm == Adr.PAPER else nb_trans


@jitable
def _by_ladder(world: World, index: int) -> Settings:
    run, device, target = world.run, world.devices[index], world.targets[index]
    state = AdrState(
        device.known_dr + 0,  # The sum is a 64-bit integer, as the rule's other values are.
        device.known_tx_power_index + 0,
        device.known_nb_trans + 0,
        world.data_rates[device.dr].snr_floor_db,
        0,
        run.max_dr,
        run.max_tx_power_index,
        MAX_NB_TRANS,
    )
    assigned = TargetFields(
        target.f_cnt,
        target.requesting,
        state.dr if target.dr == NONE else target.dr,
        state.tx_power_index if target.tx_power_index == NONE else target.tx_power_index,
        state.nb_trans if target.nb_trans == NONE else target.nb_trans,
        target.noise_dbm,
    )
    rungs: Record = world.rungs[target.first_rung : target.end_rung]
    return next_settings(rungs, assigned, state, world.histories[index][: device.history_frames])


@jitable
def _request(device: Record, settings: Settings) -> None:
    known = (device.known_dr, device.known_tx_power_index, device.known_nb_trans)
    device.link_adr_req_due = settings != known
    device.requested_dr, device.requested_tx_power_index, device.requested_nb_trans = settings


@jitable
def try_downlink(world: World, device: Record, now_s: float) -> bool:
    """Send in the window that opens now, if the gateway is free and has duty cycle left."""
    run, gateway = world.run, world.gateways[world.links[device.best_link].gateway]
    size = 1 if device.link_adr_req_due else 0
    if device.step == Step.RX1:
        band, airtime_s = run.channel_band[device.channel], world.data_rates[device.dr].rx1_s[size]
    else:
        band, airtime_s = run.rx2_band, run.rx2_s[size]
    repaid_at_s = max(gateway.repaid_at_s[band], now_s) + airtime_s / run.band_duty_cycle[band]
    if gateway.sending_until_s > now_s or repaid_at_s > now_s + DUTY_WINDOW_S:
        return False
    gateway.repaid_at_s[band] = repaid_at_s
    gateway.sending_until_s = now_s + airtime_s
    return True


@jitable
def downlink_arrives(world: World, device: Record) -> bool:
    in_rx1, rate = device.step == Step.RX1, world.data_rates[device.dr]
    needed_dbm = rate.sensitivity_dbm if in_rx1 else world.run.rx2_sensitivity_dbm
    return bool(downlink_level_dbm(world, device) >= needed_dbm)
