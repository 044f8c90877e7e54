"""Profiles and requests for the tests of guards and policies."""

from dataclasses import replace
from itertools import count

from chirptune.planning.guards import fleet_choices
from chirptune.planning.request import Limits, PlanOptions, PlanRequest
from chirptune.profiles.events import DeviceInfo
from chirptune.profiles.profile import Link, Session, TrafficProfile
from chirptune.radio.regions import EU868
from chirptune.radio.settings import RadioSettings

STRONG_DBM = -80.0

_serial = count(1)


def link(level_dbm=STRONG_DBM, gateway="gw", **fields):
    return replace(Link(gateway, level_dbm, spread_db=2.0, samples=200), **fields)


def device(level_dbm=STRONG_DBM, *, dr=5, power=0, nb_trans=1, payload=7, frames=200, **fields):
    """By default the paper's: 20 bytes on the air every 1,000 s, on all eight EU868 channels."""
    profile = TrafficProfile(
        device=DeviceInfo(f"{next(_serial):016x}"),
        settings=RadioSettings(dr, power, nb_trans),
        period_s=1000.0,
        mean_payload_bytes=payload,
        max_payload_bytes=payload,
        links=(link(level_dbm),),
        session=Session(0.0, frames=frames),
        frames=frames,
        channels_seen_hz=tuple(sorted(EU868.channels_hz)),
    )
    return replace(profile, **fields)


def request(profiles, region=EU868, limits=None, **options):
    return PlanRequest(region, profiles, limits or {}, PlanOptions(**options))


def choices_of(profile, region=EU868, limits=None, **options):
    limited = {profile.dev_eui: limits or Limits()}
    return fleet_choices(request([profile], region, limited, **options))[0]


def decide(policy, asked):
    return policy(asked, fleet_choices(asked))
