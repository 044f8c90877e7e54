"""From a fleet and its settings to the kernel's records."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from chirptune.errors import InputError
from chirptune.radio.airtime import SPREADING_FACTORS, uplink_airtime_s
from chirptune.radio.energy import EMPTY_DOWNLINK_BYTES, empty_window_s, listening_s, tx_energy_j
from chirptune.radio.link_budget import SNR_FLOOR_DB, TX_POWER_STEP_DB, sensitivity_dbm
from chirptune.radio.mac import ADR_ACK_LIMIT, LinkAdrReq
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.radio.standard_adr import HISTORY_FRAMES
from chirptune_sim.batch import lorasim
from chirptune_sim.batch.fleet import MAX_CHANNELS, ChannelModel, Fleet, slowest_drs
from chirptune_sim.batch.kernel import records
from chirptune_sim.batch.kernel.draws import normal_quantiles
from chirptune_sim.batch.kernel.records import Adr, Record, Records, World
from chirptune_sim.batch.reception import Fate, linear

_DOWNLINK_BYTES = (
    EMPTY_DOWNLINK_BYTES,
    EMPTY_DOWNLINK_BYTES + len(LinkAdrReq(0, 0, 0, 0, 0).to_bytes()),
)
_NO_CAPTURE_RATIO = 1e300
_DAY_S = 86_400


def build_world(
    fleet: Fleet, settings: Sequence[RadioSettings], adr: Adr
) -> tuple[World, tuple[int, ...]]:
    """A world that `draw_start` has yet to start, and the frequency of each of its channels."""
    masks = [setting.channels_hz for setting in settings]
    masked_hz = (hz for mask in set(masks) for hz in mask or ())
    channels_hz = tuple(sorted({*fleet.region.channels_hz, *masked_hz}))
    if len(channels_hz) > MAX_CHANNELS:
        raise InputError(f"cannot simulate more than {MAX_CHANNELS} channels")

    links = np.zeros(len(fleet.links.gateway), records.LINK)
    links["gateway"] = fleet.links.gateway
    links["mean_dbm"] = fleet.links.level_dbm
    links["spread_db"] = fleet.links.spread_db
    count = max(fleet.links.gateway.max() + 1, np.size(fleet.noise_dbm))
    gateways = np.zeros(count, records.GATEWAY)
    gateways["first_on_air"] = records.NONE
    gateways["noise_dbm"], gateways["snr_ceiling_db"] = fleet.noise_dbm, fleet.snr_ceiling_db
    world = World(
        run=_run(fleet, channels_hz, adr),
        data_rates=_data_rates(fleet.region, fleet.rules),
        devices=_devices(fleet, settings, adr),
        histories=np.zeros((len(fleet), HISTORY_FRAMES), records.HISTORY_FRAME),
        targets=np.zeros(len(fleet), records.TARGET),
        rungs=np.zeros(0, records.RUNG),
        links=links,
        gateways=gateways,
        channels=np.zeros(0, np.int64),
        events=np.zeros(len(fleet), records.EVENT),
        trace=np.zeros(0, records.TRACE),
    )
    return with_masks(world, fleet, channels_hz, masks), channels_hz


def with_masks(
    world: World, fleet: Fleet, channels_hz: Sequence[int], masks: Sequence[tuple[int, ...] | None]
) -> World:
    """Let each device hop over the channels of its mask, or else over the region's."""
    region, devices = fleet.region, world.devices
    hop_sets = [mask or region.channels_hz for mask in masks]
    set_index = {hops: index for index, hops in enumerate(dict.fromkeys(hop_sets))}
    device_sets = np.array([set_index[hops] for hops in hop_sets])
    set_sizes = np.array([len(hops) for hops in set_index])
    devices["channel_count"] = set_sizes[device_sets]
    devices["first_channel"] = (np.cumsum(set_sizes) - set_sizes)[device_sets]
    duty_cycles = [region.duty_cycle(hops) if fleet.rules.duty_cycle else 1 for hops in set_index]
    devices["duty_cycle"] = np.array(duty_cycles)[device_sets]
    return world._replace(
        channels=np.array([channels_hz.index(hz) for hops in set_index for hz in hops])
    )


def draw_start(world: World, seed: int) -> None:
    """Catch every device at a random point of its habits, so that the traffic is steady at once."""
    rng, devices = np.random.default_rng(seed), world.devices
    count = len(devices)
    devices["key"] = rng.bit_generator.random_raw(count)
    devices["adr_ack_cnt"] = rng.integers(ADR_ACK_LIMIT + 1, size=count)
    periods = np.where(devices["periodic"], rng.random(count), rng.standard_exponential(count))
    devices["due_s"] = devices["period_s"] * periods
    world.gateways["repaid_at_s"] = records.DUTY_WINDOW_S  # None starts with a share saved up.
    world.events["device"] = order = np.argsort(devices["due_s"])
    world.events["time_s"] = devices["due_s"][order]


def _devices(fleet: Fleet, settings: Sequence[RadioSettings], adr: Adr) -> Records:
    for dr in {setting.dr for setting in settings}:
        fleet.region.sf(dr)  # Refuses what is not LoRa.
    devices = np.zeros(len(fleet), records.DEVICE)
    for name in ("period_s", "periodic", "payload_bytes", "adr", "confirmed"):
        devices[name] = getattr(fleet, name)
    # Compiled code checks no bounds, so the settings are held to their four bits here.
    devices["dr"] = [setting.dr for setting in settings]
    devices["tx_power_index"] = np.clip([setting.tx_power_index for setting in settings], 0, 15)
    devices["nb_trans"] = np.clip([setting.nb_trans for setting in settings], 1, 15)
    for name in ("dr", "tx_power_index", "nb_trans"):
        devices[f"known_{name}"] = devices[name]
    devices["slowest_dr"] = slowest_drs(fleet.region, fleet.payload_bytes)
    devices["first_link"] = fleet.links.first[:-1]
    devices["end_link"] = fleet.links.first[1:]
    devices["algorithm"] = adr
    devices["link_adr_ans_f_cnt"] = records.NONE
    devices["fate"] = Fate.TOO_WEAK
    devices["strongest_dbm"] = -np.inf
    return devices


def _run(fleet: Fleet, channels_hz: Sequence[int], adr: Adr) -> Record:
    region, rules = fleet.region, fleet.rules
    run = np.zeros(1, records.RUN)[0]
    for name in ("paper", "downlinks", "drift_db", "channel_offset_db", "tail_share"):
        run[name] = getattr(rules, name)
    run["outside_loss"], run["saturated_spread_db"] = rules.outside_loss, rules.saturated_spread_db
    run["drift_s"] = rules.drift_days * _DAY_S
    run["most_links"] = np.diff(fleet.links.first).max()
    run["demodulators"] = len(fleet) if rules.paper else rules.demodulators
    run["capture_db"] = lorasim.capture_db(rules)
    run["least_ratio"] = [[linear(db) for db in row] for row in rules.sir_table]
    if not rules.capture:
        np.fill_diagonal(run["least_ratio"], _NO_CAPTURE_RATIO)
    run["normal_quantiles"] = normal_quantiles()

    papers = adr == Adr.PAPER
    run["max_dr"] = region.plannable_data_rates[-1].dr
    run["max_tx_power_index"] = lorasim.ADR_POWER_STEPS if papers else region.max_tx_power_index
    run["power_step_db"] = step_db = lorasim.ADR_POWER_STEP_DB if papers else TX_POWER_STEP_DB
    for index in range(len(run["tx_power_w"])):
        run["tx_power_w"][index] = tx_energy_j(1.0, region.tx_power_dbm(0) - step_db * index)

    bands = [None, *region.duty_bands]
    for index, band in enumerate(bands):
        run["band_duty_cycle"][index] = band.duty_cycle if band else 1.0
    for index, hz in enumerate(channels_hz):
        run["channel_band"][index] = bands.index(region.duty_band(hz))
    run["rx2_band"] = bands.index(region.duty_band(region.rx2_hz))
    run["rx2_s"] = _downlinks_s(region, region.rx2_sf)
    run["empty_rx2_s"] = empty_window_s(region, region.rx2_sf)
    run["rx2_sensitivity_dbm"] = sensitivity_dbm(region.rx2_sf)
    return run


@lru_cache(maxsize=16)
def _data_rates(region: Region, rules: ChannelModel) -> Records:
    table = np.zeros(region.data_rates[-1].dr + 1, records.DATA_RATE)
    for rate in region.data_rates:
        row, sf, bandwidth_hz = table[rate.dr], rate.sf, rate.bandwidth_hz
        row["sf_index"] = SPREADING_FACTORS.index(sf)
        row["sensitivity_dbm"] = (
            lorasim.SENSITIVITY_DBM if rules.paper else sensitivity_dbm(sf, bandwidth_hz)
        )
        row["snr_floor_db"] = SNR_FLOOR_DB[sf]
        row["grace_s"] = lorasim.grace_s(rules, sf, bandwidth_hz)
        sizes = range(len(row["uplink_s"]))
        row["uplink_s"] = [uplink_airtime_s(sf, size, bandwidth_hz) for size in sizes]
        row["rx1_s"] = _downlinks_s(region, sf)
        row["empty_rx1_s"] = empty_window_s(region, sf)
    return table


def _downlinks_s(region: Region, sf: int) -> list[float]:
    return [listening_s(region, sf, size) for size in _DOWNLINK_BYTES]
