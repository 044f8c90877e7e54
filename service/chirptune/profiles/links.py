"""From each gateway's samples to links."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from chirptune.profiles.censored import fit_level, mean_and_scatter, share_below
from chirptune.profiles.patterns import count_swings, running_median, state_boundary_dbm
from chirptune.profiles.power import PowerHistory
from chirptune.profiles.profile import Link
from chirptune.profiles.samples import Samples, Series
from chirptune.profiles.timeline import Message
from chirptune.radio.link_budget import TX_POWER_STEP_DB

# A gateway that should have heard this many of the last frames, and heard none, is gone.
_GONE_AFTER_FRAMES = 10.0
# A gateway that hears less than this share of the frames that are strong enough for it is a
# chance reception or a lossy forwarder, and no link to count on.
_DEPENDABLE_SHARE = 0.25

# Even Rayleigh fading, the worst that a fixed device meets, spreads by only 5.6 dB.
_MOBILE_SPREAD_DB = 7.0
_MOBILE_FRAMES = 10
# ADR's unseen power steps swing the level once, and a fade that passes twice more.
_MOBILE_SWINGS = 4
_SWING_DB = 10.0
_AMPLE_MARGIN_DB = 10.0
# A gateway that hears the device in this share of all runs of 10 frames is its fixed neighbour.
_FIXED_SHARE = 0.6
# A level that wanders only above this is a device on a desk, not one on the road.
_BESIDE_THE_GATEWAY_DBM = -70.0


def learn_links(
    messages: Sequence[Message],
    samples: Samples,
    power: PowerHistory,
    nb_trans: int,
    blackouts: Sequence[int],
) -> tuple[Link, ...]:
    """Strongest first."""
    floors_dbm = power.at_full_power(samples.floors_dbm, power.steady_from)
    sent = Counter(floors_dbm.values())
    for index, floor_dbm in floors_dbm.items():
        if missed := messages[index].missed_before:
            sent[floor_dbm] += missed * nb_trans

    present = []
    for gateway_id, gateway in samples.by_gateway.items():
        if heard := power.at_full_power(gateway.levels_dbm, power.steady_from):
            unheard = sent - Counter(map(floors_dbm.__getitem__, heard))
            link = replace(
                _fit_link(gateway_id, list(heard.values()), unheard),
                noise_dbm=gateway.noise_dbm,
                fade_db=power.fade_db,
                snr_missing=gateway.snr_missing,
                reports=gateway.summary,
            )
            if not _is_gone(link, heard, floors_dbm):
                present.append((link, heard))
    most = max((link.samples for link, _ in present), default=0)
    links = [
        link
        for link, heard in present
        if link.samples == most or _is_dependable(link, heard, floors_dbm)
    ]
    links.sort(key=lambda link: -link.level_dbm)
    all_floors_dbm = power.at_full_power(samples.floors_dbm) if blackouts else {}
    floors_then_dbm = sorted(all_floors_dbm[i] for i in blackouts if i in all_floors_dbm)
    if links and len(floors_then_dbm) > 1:
        # The second lowest, as any one of them may have been an outage of the feed.
        return _with_unseen_state(links, floors_then_dbm[1])
    return tuple(links)


def _with_unseen_state(links: Sequence[Link], floor_dbm: float) -> tuple[Link, ...]:
    """For a device that blacks out again and again: its worse state is at best at the floor."""
    depth_db = links[0].level_dbm - (floor_dbm - links[0].spread_db)
    return tuple(replace(link, shadow_db=max(link.shadow_db, depth_db)) for link in links)


def _fit_link(gateway_id: str, levels: list[float], unheard: Counter[float]) -> Link:
    counts = dict(unheard.items())
    boundary_dbm = state_boundary_dbm(levels)
    if boundary_dbm is None:
        fit = fit_level(levels, counts)
        return Link(gateway_id, fit.level_dbm, fit.spread_db, len(levels), fit.uncertainty_db)
    better = fit_level([level for level in levels if level >= boundary_dbm], {})
    worse = fit_level([level for level in levels if level < boundary_dbm], counts)
    return Link(
        gateway_id,
        better.level_dbm,
        max(better.spread_db, worse.spread_db),
        len(levels),
        worse.uncertainty_db,
        shadow_db=better.level_dbm - worse.level_dbm,
    )


def _is_gone(link: Link, heard: Series, floors_dbm: Series) -> bool:
    last = next(reversed(heard))
    if next(reversed(floors_dbm)) - last < _GONE_AFTER_FRAMES:
        return False
    before = _audible_frames(link, (dbm for index, dbm in floors_dbm.items() if index <= last))
    since = _audible_frames(link, (dbm for index, dbm in floors_dbm.items() if index > last))
    return since * len(heard) / max(before, len(heard)) >= _GONE_AFTER_FRAMES


def _is_dependable(link: Link, heard: Series, floors_dbm: Series) -> bool:
    """A new gateway is judged from its first frame on, but over 10 frames at least."""
    if len(heard) >= _DEPENDABLE_SHARE * len(floors_dbm):
        return True
    first = min(next(iter(heard)), next(reversed(floors_dbm)) - _GONE_AFTER_FRAMES)
    audible = _audible_frames(link, (dbm for index, dbm in floors_dbm.items() if index >= first))
    return len(heard) >= _DEPENDABLE_SHARE * audible


def _audible_frames(link: Link, floors_dbm: Iterable[float]) -> float:
    """How many frames with these floors the link should carry, in its worse state."""
    level_dbm = link.level_dbm - link.shadow_db
    return sum(
        frames * (1 - share_below(floor_dbm, level_dbm, link.spread_db))
        for floor_dbm, frames in Counter(floors_dbm).items()
    )


def is_mobile(samples: Samples, power: PowerHistory, session_start: int) -> bool:
    """Levels that wander too far for fading, or strong gateways that come and go."""
    reference_levels = samples.reference_levels
    # Across sessions ADR's unseen power steps look like movement.
    levels = list(
        power.at_full_power(reference_levels, min(session_start, power.steady_from)).values()
    )
    if levels and min(levels) > _BESIDE_THE_GATEWAY_DBM:
        return False
    if len(levels) >= _MOBILE_FRAMES and _wanders(levels):
        return True
    frames = len(samples.floors_dbm)
    if not levels or frames < _MOBILE_FRAMES or 2 * len(reference_levels) >= frames:
        return False
    every_series = [gateway.levels_dbm for gateway in samples.by_gateway.values()]
    runs = len({index // _MOBILE_FRAMES for index in samples.floors_dbm})
    runs_heard = max(len({index // _MOBILE_FRAMES for index in each}) for each in every_series)
    if runs_heard >= _FIXED_SHARE * runs:
        return False
    margins_db = [
        max(series.get(index, floor_dbm) for series in every_series) - floor_dbm
        for index, floor_dbm in samples.floors_dbm.items()
    ]
    return median(margins_db) >= _AMPLE_MARGIN_DB


def _wanders(levels: Sequence[float]) -> bool:
    spread_db = math.sqrt(mean_and_scatter(levels)[1] / (len(levels) - 1))
    if spread_db < _MOBILE_SPREAD_DB or state_boundary_dbm(levels) is not None:
        return False
    jumps_db = [abs(later - earlier) for earlier, later in pairwise(levels)]
    return (
        median(jumps_db) >= _MOBILE_SPREAD_DB
        or count_swings(running_median(levels), _SWING_DB) >= _MOBILE_SWINGS
    )


def share_too_weak(links: Sequence[Link], floor_dbm: float, tx_power_index: int) -> float:
    """The share of frames that reach no gateway, with each link in its worse state."""
    needed_dbm = floor_dbm + TX_POWER_STEP_DB * tx_power_index
    return math.prod(
        share_below(
            needed_dbm,
            link.level_dbm - link.shadow_db,
            math.hypot(link.spread_db, link.uncertainty_db),
        )
        for link in links
    )
