"""A policy put to the test: on a fleet in the field, or as the paper does it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chirptune.errors import InputError
from chirptune.planning import planner
from chirptune.planning.plan import Plan
from chirptune.planning.request import Limits, PlanOptions, PlanRequest
from chirptune.profiles.events import DeviceInfo
from chirptune.profiles.profile import Link, Session, TrafficProfile
from chirptune.radio.link_budget import NOISE_DBM, SNR_CEILING_DB
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import Adr, Progress, run, unwatched
from chirptune_sim.batch.field import FieldTrial
from chirptune_sim.batch.fleet import Fleet, dev_eui, gateway_id
from chirptune_sim.batch.limits import check_size
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.batch.result import Result
from chirptune_sim.batch.scenario import Scenario

BASELINE = "chirpstack-adr"
SOLO = "chirptune-solo"
POLICIES = (*planner.POLICIES, BASELINE, SOLO)

_SCORE_DRAWS = 2
_PLENTY_OF_FRAMES = 10_000
_PAPER_LIMITS = Limits(max_tx_power_index=0)  # Its devices all send at 14 dBm.


def simulate(
    scenario: Scenario, policy: str, seed: int = 0, progress: Progress = unwatched
) -> Result:
    """With one seed, every policy meets the same fleet and the same traffic."""
    if policy not in POLICIES:
        raise InputError(f"unknown policy {policy!r}; choose from {', '.join(POLICIES)}")
    if scenario.model == "paper" and policy in planner.POLICIES:
        check_size(scenario, scenario.days)
        fleet = build_fleet(scenario, seed)
        settings = planned_settings(fleet, plan_fleet(scenario, fleet, policy, seed))
        return score(scenario, fleet, settings, seed, progress=progress)
    trial = field_trial(scenario, policy, seed, progress)
    if policy == BASELINE:
        return trial.under_adr()
    if policy == SOLO:
        return trial.under_solo()
    return trial.under_plan(planner.make_plan(trial.request, policy))


def field_trial(
    scenario: Scenario, policy: str, seed: int = 0, progress: Progress = unwatched
) -> FieldTrial:
    """The fleet before `policy` takes over."""
    chosen = scenario.varied(log_under_adr=True) if policy == BASELINE else scenario
    return FieldTrial(chosen, seed, progress)


def score(
    scenario: Scenario,
    fleet: Fleet,
    settings: Sequence[RadioSettings],
    seed: int = 0,
    adr: Adr = Adr.NONE,
    progress: Progress = unwatched,
) -> Result:
    """With settings that are simply put in place. With `adr`, they are where that ADR starts."""
    draws = int(np.random.SeedSequence([seed, _SCORE_DRAWS]).generate_state(1)[0])
    return run(fleet, settings, days=scenario.days, seed=draws, adr=adr, progress=progress)


def plan_fleet(scenario: Scenario, fleet: Fleet, policy: str, seed: int = 0) -> Plan:
    """As in the paper, the planner knows the fleet."""
    options = PlanOptions(pin_channels=scenario.pin_channels, margin_db=0.0, seed=seed)
    profiles = _paper_profiles(fleet)
    limits = {profile.dev_eui: _PAPER_LIMITS for profile in profiles}
    request = PlanRequest(scenario.planning_region, profiles, limits, options)
    return planner.make_plan(request, policy)


def planned_settings(fleet: Fleet, plan: Plan) -> list[RadioSettings]:
    """A device that was never heard is in no plan, and stays as it started."""
    planned = {row.dev_eui: row.settings for row in plan.assignments}
    return [planned.get(dev_eui(i), s) for i, s in enumerate(fleet.full_power_settings())]


def true_profiles(fleet: Fleet) -> list[TrafficProfile]:
    """What a planner would know after watching the fleet at full power for ever."""
    links, region = fleet.links, fleet.region
    known = [
        Link(gateway_id(gateway), level_dbm, spread_db, _PLENTY_OF_FRAMES)
        for gateway, level_dbm, spread_db in zip(
            links.gateway.tolist(), links.level_dbm.tolist(), links.spread_db.tolist(), strict=True
        )
    ]
    channels_hz = tuple(sorted(region.channels_hz))
    return [
        TrafficProfile(
            device=DeviceInfo(dev_eui(device)),
            settings=settings,
            period_s=float(fleet.period_s[device]),
            mean_payload_bytes=float(fleet.payload_bytes[device]),
            max_payload_bytes=int(fleet.payload_bytes[device]),
            links=tuple(known[links.first[device] : links.first[device + 1]]),
            session=Session(started_s=0.0, frames=_PLENTY_OF_FRAMES),
            frames=_PLENTY_OF_FRAMES,
            periodic=bool(fleet.periodic[device]),
            adr=bool(fleet.adr[device]),
            power_known=True,
            sf=region.sf(settings.dr),
            channels_seen_hz=channels_hz,
        )
        for device, settings in enumerate(fleet.full_power_settings())
    ]


def _paper_profiles(fleet: Fleet) -> list[TrafficProfile]:
    """In the paper's model every SF reaches as far, so no link may stand in a policy's way."""
    lift_db = max(NOISE_DBM + SNR_CEILING_DB - fleet.links.best_level_dbm.min(), 0.0)
    lifted = replace(fleet.links, level_dbm=fleet.links.level_dbm + lift_db)
    return true_profiles(replace(fleet, links=lifted))
