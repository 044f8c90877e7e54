"""A policy put to the test: log a fleet, learn from the log, plan, and score on fresh draws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chirptune.errors import InputError
from chirptune.planning import planner
from chirptune.planning.plan import Plan
from chirptune.planning.request import Limits, PlanOptions, PlanRequest
from chirptune.profiles.events import DeviceInfo
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.profile import DeviceProfile, Link, Session
from chirptune.radio.link_budget import NOISE_DBM, SNR_CEILING_DB
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import DAY_S, Adr, Progress, Simulation, part_of, run, unwatched
from chirptune_sim.batch.fleet import Fleet, dev_eui, gateway_id
from chirptune_sim.batch.limits import check_size
from chirptune_sim.batch.log import Log, log_duration_s, record_log
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.batch.result import Result
from chirptune_sim.batch.scenario import Scenario

BASELINE = "chirpstack-adr"
POLICIES = (*planner.POLICIES, BASELINE)

_LOG_DRAWS, _SCORE_DRAWS = 1, 2
_PLENTY_OF_FRAMES = 10_000
_PAPER_LIMITS = Limits(max_tx_power_index=0)  # Its devices all send at 14 dBm.


def simulate(
    scenario: Scenario,
    policy: str,
    seed: int = 0,
    adr: Adr = Adr.NONE,
    progress: Progress = unwatched,
) -> Result:
    """With one seed, every policy meets the same fleet and the same traffic.

    With `adr`, the policy's settings are only where that ADR starts, with no warm-up.
    """
    if policy not in POLICIES:
        raise InputError(f"unknown policy {policy!r}; choose from {', '.join(POLICIES)}")
    check_size(scenario, scenario.days + (scenario.warm_up_days if policy == BASELINE else 0))
    fleet = build_fleet(scenario, seed)
    if policy == BASELINE:
        return score_baseline(scenario, fleet, seed, progress)
    planned = 0.0 if fleet.rules.paper else 0.5
    plan = plan_fleet(scenario, fleet, policy, seed, part_of(progress, 0, planned))
    settings = planned_settings(fleet, plan)
    return score(scenario, fleet, settings, seed, adr, part_of(progress, planned, 1))


def score(
    scenario: Scenario,
    fleet: Fleet,
    settings: Sequence[RadioSettings],
    seed: int = 0,
    adr: Adr = Adr.NONE,
    progress: Progress = unwatched,
) -> Result:
    draws = _derived(seed, _SCORE_DRAWS)
    return run(fleet, settings, days=scenario.days, seed=draws, adr=adr, progress=progress)


def score_baseline(
    scenario: Scenario, fleet: Fleet, seed: int = 0, progress: Progress = unwatched
) -> Result:
    """ChirpStack's ADR, once it has settled."""
    return run(
        fleet,
        fleet.full_power_settings(),
        days=scenario.days,
        seed=_derived(seed, _SCORE_DRAWS),
        adr=Adr.CHIRPSTACK,
        warm_up_days=scenario.warm_up_days,
        progress=progress,
    )


def plan_fleet(
    scenario: Scenario, fleet: Fleet, policy: str, seed: int = 0, progress: Progress = unwatched
) -> Plan:
    return planner.make_plan(plan_request(scenario, fleet, seed, progress), policy)


def plan_request(
    scenario: Scenario, fleet: Fleet, seed: int = 0, progress: Progress = unwatched
) -> PlanRequest:
    """The realistic model's planner knows only a log. The paper's knows the fleet."""
    options = PlanOptions(pin_channels=scenario.pin_channels, seed=seed)
    region = fleet.region if scenario.duty_cycle else replace(fleet.region, duty_bands=())
    if fleet.rules.paper:
        profiles = _paper_profiles(fleet)
        limits = {profile.dev_eui: _PAPER_LIMITS for profile in profiles}
        return PlanRequest(region, profiles, limits, replace(options, margin_db=0.0))
    log = log_fleet(scenario, fleet, seed, part_of(progress, 0, 0.3))
    return PlanRequest(region, learn_profiles(log, part_of(progress, 0.3, 1)), options=options)


def log_fleet(
    scenario: Scenario, fleet: Fleet, seed: int = 0, progress: Progress = unwatched
) -> Log:
    adr = Adr.CHIRPSTACK if scenario.log_under_adr else Adr.NONE
    warm_up_days = scenario.warm_up_days if scenario.log_under_adr else 0.0
    log_days = log_duration_s(fleet, scenario.log_messages) / DAY_S
    check_size(scenario, warm_up_days + log_days, scenario.log_messages)
    simulation = Simulation(fleet, fleet.full_power_settings(), _derived(seed, _LOG_DRAWS), adr)
    simulation.advance(warm_up_days * DAY_S)
    return record_log(simulation, scenario.log_messages, progress)


def learn_profiles(log: Log, progress: Progress = unwatched) -> list[DeviceProfile]:
    profiles = []
    for device, events in log.by_device():
        if profile := learn_profile(events):
            profiles.append(profile)
        progress(device / len(log.fleet))
    return profiles


def planned_settings(fleet: Fleet, plan: Plan) -> list[RadioSettings]:
    """A device that was never heard is in no plan, and stays as it started."""
    planned = {row.dev_eui: row.settings for row in plan.assignments}
    return [planned.get(dev_eui(i), s) for i, s in enumerate(fleet.full_power_settings())]


def true_profiles(fleet: Fleet) -> list[DeviceProfile]:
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
        DeviceProfile(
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


def _paper_profiles(fleet: Fleet) -> list[DeviceProfile]:
    """In the paper's model every SF reaches as far, so no link may stand in a policy's way."""
    lift_db = max(NOISE_DBM + SNR_CEILING_DB - fleet.links.best_level_dbm.min(), 0.0)
    lifted = replace(fleet.links, level_dbm=fleet.links.level_dbm + lift_db)
    return true_profiles(replace(fleet, links=lifted))


def _derived(seed: int, purpose: int) -> int:
    return int(np.random.SeedSequence([seed, purpose]).generate_state(1)[0])
