"""From a scenario to one fleet that fits it."""

import math

import numpy as np

from chirptune.errors import InputError
from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune.radio.fading import SATURATED_SPREAD_DB, SNR_CEILINGS_DB
from chirptune.radio.interference import SIR_TABLES
from chirptune.radio.link_budget import NOISE_DBM, SNR_CEILING_DB, sensitivity_dbm
from chirptune_sim.batch.fleet import ChannelModel, Fleet, Floats, Ints, Links, slowest_drs
from chirptune_sim.batch.scenario import Scenario

# This far below the best sensitivity a frame is neither heard nor harms one that is.
_FAINTEST_DBM = sensitivity_dbm(SPREADING_FACTORS[-1]) - 10
_COVERAGE_MARGIN_DB = 3.0
_PLACEMENT_TRIES = 200
_DEVICES_AT_ONCE = 2048
_MAX_LINKS = 10_000_000
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def build_fleet(scenario: Scenario, seed: int = 0) -> Fleet:
    """Devices uniform in a disc, with gateways spread evenly over it."""
    rng = np.random.default_rng(seed)
    kinds = _kinds(scenario, rng)
    payload_bytes = np.array([kind.payload_bytes for kind in scenario.traffic])[kinds]
    noise_dbm, snr_ceiling_db = _receivers(scenario, rng)
    return Fleet(
        region=scenario.radio_region,
        rules=ChannelModel(
            paper=scenario.model == "paper",
            sir_table=SIR_TABLES[scenario.sir_table],
            capture=scenario.capture,
            demodulators=scenario.demodulators,
            duty_cycle=scenario.duty_cycle,
            downlinks=scenario.downlinks,
            drift_db=scenario.drift_db,
            drift_days=scenario.drift_days,
            channel_offset_db=scenario.channel_offset_db,
            tail_share=scenario.tail_share,
            outside_loss=scenario.outside_loss,
            saturated_spread_db=SATURATED_SPREAD_DB if scenario.gateway_noise_db else 0.0,
        ),
        links=_links(scenario, _least_levels_dbm(scenario, payload_bytes), noise_dbm, rng),
        period_s=np.array([kind.period_s for kind in scenario.traffic])[kinds],
        periodic=np.array([kind.periodic for kind in scenario.traffic])[kinds],
        payload_bytes=payload_bytes,
        adr=np.ones(scenario.devices, dtype=np.bool_),
        confirmed=np.array([kind.confirmed for kind in scenario.traffic])[kinds],
        noise_dbm=noise_dbm,
        snr_ceiling_db=snr_ceiling_db,
    )


def _receivers(scenario: Scenario, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each gateway's noise and SNR ceiling."""
    count = scenario.gateways
    if not scenario.gateway_noise_db:
        return np.full(count, NOISE_DBM), np.full(count, SNR_CEILING_DB)
    noise_dbm = rng.normal(NOISE_DBM, scenario.gateway_noise_db, count)
    return noise_dbm, rng.uniform(*SNR_CEILINGS_DB, count)


def _kinds(scenario: Scenario, rng: np.random.Generator) -> Ints:
    """Each device's kind of traffic, in the shares asked for."""
    bounds = np.cumsum([kind.share for kind in scenario.traffic])
    quantiles = (rng.permutation(scenario.devices) + 0.5) / scenario.devices
    return np.searchsorted(bounds / bounds[-1], quantiles)


def _least_levels_dbm(scenario: Scenario, payload_bytes: Ints) -> Floats:
    if not scenario.covered_only:
        return np.full(scenario.devices, -np.inf)
    region = scenario.radio_region
    by_dr = np.array([sensitivity_dbm(rate.sf) for rate in region.data_rates])
    return np.asarray(by_dr[slowest_drs(region, payload_bytes)] + _COVERAGE_MARGIN_DB)


def _links(
    scenario: Scenario, least_dbm: Floats, noise_dbm: Floats, rng: np.random.Generator
) -> Links:
    counts, gateways, levels_dbm = [], [], []
    for start in range(0, scenario.devices, _DEVICES_AT_ONCE):
        some = slice(start, start + _DEVICES_AT_ONCE)
        levels = _covered_levels_dbm(scenario, least_dbm[some], noise_dbm, rng)
        strongest_first = np.argsort(-levels, axis=1)
        levels = np.take_along_axis(levels, strongest_first, axis=1)
        kept = levels >= _FAINTEST_DBM
        kept[:, 0] = True
        if kept.sum(axis=1).mean() * scenario.devices > _MAX_LINKS:
            raise InputError(f"more than {_MAX_LINKS:,} links: use fewer devices or gateways")
        counts.append(kept.sum(axis=1))
        gateways.append(strongest_first[kept])
        levels_dbm.append(levels[kept])
    first = np.cumsum(np.concatenate([[0], *counts]))
    return Links(
        first=first,
        gateway=np.concatenate(gateways),
        level_dbm=np.concatenate(levels_dbm),
        spread_db=np.full(first[-1], scenario.fading_db),
    )


def _covered_levels_dbm(
    scenario: Scenario, least_dbm: Floats, noise_dbm: Floats, rng: np.random.Generator
) -> Floats:
    """Levels by device and gateway. A device that lands out of reach is placed again."""
    levels = np.empty((len(least_dbm), scenario.gateways))
    unplaced = np.arange(len(least_dbm))
    for _ in range(_PLACEMENT_TRIES):
        levels[unplaced] = _levels_dbm(scenario, len(unplaced), rng) - (noise_dbm - NOISE_DBM)
        unplaced = unplaced[levels[unplaced].max(axis=1) < least_dbm[unplaced]]
        if not len(unplaced):
            return levels
    raise InputError(
        "the gateways reach almost none of the area: lower radius_m or add gateways, "
        "or set covered_only = false"
    )


def _levels_dbm(scenario: Scenario, devices: int, rng: np.random.Generator) -> Floats:
    # Points of the unit disc as complex numbers. The gateways lie as a sunflower's seeds do.
    places = np.sqrt(rng.random(devices)) * np.exp(2j * np.pi * rng.random(devices))
    order = np.arange(scenario.gateways)
    radii = np.sqrt((order + 0.5) / scenario.gateways) if scenario.gateways > 1 else 0.0
    masts = radii * np.exp(1j * _GOLDEN_ANGLE * order)
    distance_m = scenario.radius_m * np.abs(places[:, None] - (masts - masts.mean()))
    median_dbm = scenario.radio_region.tx_power_dbm(0) - scenario.path_loss.at(distance_m)
    return rng.normal(median_dbm, scenario.shadowing_db)
