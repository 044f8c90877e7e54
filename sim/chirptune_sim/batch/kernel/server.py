"""The network server: its ADR, and the downlinks that its gateways can afford."""

from chirptune.radio.link_budget import NOISE_DBM, SNR_CEILING_DB
from chirptune.radio.mac import ADR_ACK_LIMIT
from chirptune.radio.standard_adr import HISTORY_FRAMES, INSTALLATION_MARGIN_DB, standard_adr
from chirptune_sim.batch.kernel.compiling import jitable
from chirptune_sim.batch.kernel.records import Adr, Record, Step, World

jitable(standard_adr)

# ETSI EN 300 220 measures duty cycle over an hour, so a gateway may spend its share in bursts.
_DUTY_WINDOW_S = 3600.0


@jitable
def needs_answer(world: World, device: Record, history: Record, level_dbm: float) -> bool:
    """Take in the first copy heard of a message. ChirpStack answers no later one."""
    run = world.run
    device.asked = False
    if not device.adr:
        return False
    if run.adr != Adr.NONE:
        _remember(run, device, history, level_dbm)
        if run.adr == Adr.CHIRPSTACK or device.history_frames >= HISTORY_FRAMES:
            _run_adr(run, device, history, world.data_rates[device.dr].snr_floor_db)
    elif not run.downlinks:
        return False
    return bool(device.asked or device.adr_ack_cnt >= ADR_ACK_LIMIT)


@jitable
def _remember(run: Record, device: Record, history: Record, level_dbm: float) -> None:
    if device.dr != device.known_dr:
        # The device has backed off. ChirpStack takes it to be at full power.
        device.known_dr = device.dr
        device.known_tx_power_index = 0 if run.adr == Adr.CHIRPSTACK else device.tx_power_index
        device.history_frames = 0
    snr_db = level_dbm - NOISE_DBM
    slot = device.history_frames % HISTORY_FRAMES
    history.snr_db[slot] = snr_db if run.paper else min(snr_db, SNR_CEILING_DB)
    history.f_cnt[slot] = device.f_cnt
    device.history_frames += 1


@jitable
def _run_adr(run: Record, device: Record, history: Record, snr_floor_db: float) -> None:
    """The paper's ADR-NET takes the same steps as ChirpStack, but knows no NbTrans."""
    frames = min(device.history_frames, HISTORY_FRAMES)
    best_snr_db = history.snr_db[0]
    for slot in range(1, frames):
        best_snr_db = max(best_snr_db, history.snr_db[slot])
    oldest_f_cnt = history.f_cnt[(device.history_frames - frames) % HISTORY_FRAMES]
    dr, tx_power_index, nb_trans = standard_adr(
        device.known_dr,
        device.known_tx_power_index,
        device.known_nb_trans,
        best_snr_db - snr_floor_db - INSTALLATION_MARGIN_DB,
        frames,
        device.f_cnt - oldest_f_cnt + 1 - frames,
        run.max_dr,
        run.max_tx_power_index,
    )
    device.asked_dr = dr
    device.asked_tx_power_index = tx_power_index
    device.asked_nb_trans = nb_trans if run.adr == Adr.CHIRPSTACK else device.known_nb_trans
    device.asked = (
        dr != device.known_dr
        or tx_power_index != device.known_tx_power_index
        or device.asked_nb_trans != device.known_nb_trans
    )


@jitable
def try_downlink(world: World, device: Record, now_s: float) -> bool:
    """Answer in the window that opens now, if the gateway is free and has duty cycle left."""
    run, gateway = world.run, world.gateways[device.best_gateway]
    size = 1 if device.asked else 0
    if device.step == Step.RX1:
        band, airtime_s = run.channel_band[device.channel], world.data_rates[device.dr].rx1_s[size]
    else:
        band, airtime_s = run.rx2_band, run.rx2_s[size]
    repaid_at_s = max(gateway.repaid_at_s[band], now_s) + airtime_s / run.band_duty_cycle[band]
    if gateway.sending_until_s > now_s or repaid_at_s > now_s + _DUTY_WINDOW_S:
        return False
    gateway.repaid_at_s[band] = repaid_at_s
    gateway.sending_until_s = now_s + airtime_s
    return True


@jitable
def deliver_answer(run: Record, device: Record) -> None:
    """Every downlink that is sent arrives, and every request is accepted."""
    run.downlinks_sent += 1
    if device.asked:
        device.dr = device.known_dr = device.asked_dr
        device.tx_power_index = device.known_tx_power_index = device.asked_tx_power_index
        device.nb_trans = device.known_nb_trans = device.asked_nb_trans
        device.history_frames = 0
