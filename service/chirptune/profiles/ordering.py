"""The order in which a device sent its uplinks, despite missing and wrong times."""

from dataclasses import replace
from itertools import pairwise
from operator import attrgetter

from chirptune.profiles.events import Join, Uplink


def other_address(one: Join | Uplink, other: Uplink) -> bool:
    return one.dev_addr != other.dev_addr and bool(one.dev_addr and other.dev_addr)


def _tie_break(uplink: Uplink) -> tuple[object, ...]:
    radio = (
        uplink.frequency_hz,
        uplink.dr,
        uplink.sf or 0,
        uplink.bandwidth_hz or 0,
        uplink.carriage,
    )
    rest = uplink.payload_bytes, uplink.adr, uplink.confirmed, uplink.region_hint
    return uplink.f_cnt, uplink.dev_addr, radio, uplink.receptions, rest


def _by_time(timed: list[Uplink]) -> list[Uplink]:
    """Each once."""
    if len({uplink.time_s for uplink in timed}) == len(timed):
        return sorted(timed, key=attrgetter("time_s"))
    distinct = {(uplink.time_s, _tie_break(uplink)): uplink for uplink in timed}
    return [distinct[key] for key in sorted(distinct)]


def in_order(uplinks: list[Uplink]) -> list[Uplink]:
    """By time. An uplink with no time, or with a wrong one, goes where its counter belongs."""
    timed = _by_time([uplink for uplink in uplinks if uplink.time_s is not None])
    untimed = [uplink for uplink in uplinks if uplink.time_s is None]
    if any(later.f_cnt < earlier.f_cnt for earlier, later in pairwise(timed)):
        timed, mistimed = _without_strays(timed)
        untimed += mistimed
    if not timed:
        return sorted(untimed, key=lambda uplink: (uplink.dev_addr, _tie_break(uplink)))
    if not untimed:
        return timed

    by_counter = sorted((uplink.f_cnt, place) for place, uplink in enumerate(timed))

    def nearest_place(uplink: Uplink) -> int:
        alike = [pair for pair in by_counter if not other_address(timed[pair[1]], uplink)]
        if not alike:
            return -1
        return min(alike, key=lambda pair: (abs(pair[0] - uplink.f_cnt), -pair[1]))[1]

    placed = [*enumerate(timed), *((nearest_place(uplink), uplink) for uplink in untimed)]
    placed.sort(key=lambda pair: (pair[0], pair[1].f_cnt, not pair[1].time_s, _tie_break(pair[1])))
    return [uplink for _, uplink in placed]


def _without_strays(timed: list[Uplink]) -> tuple[list[Uplink], list[Uplink]]:
    """Take out lone uplinks that break a run of counters, which would read as resets."""
    counters = [uplink.f_cnt for uplink in timed]

    def fills_a_hole(index: int) -> bool:
        return any(
            earlier.f_cnt < counters[index] < later.f_cnt
            and earlier.dev_addr == timed[index].dev_addr == later.dev_addr
            and later.f_cnt - earlier.f_cnt <= 3
            for earlier, later in pairwise(timed)
        )

    kept: list[Uplink] = []
    mistimed = []
    for index, uplink in enumerate(timed):
        before = kept[-1].f_cnt if kept else None
        after = counters[index + 1] if index + 1 < len(timed) else None
        if before is None or after is None:
            fits = (before or 0) <= uplink.f_cnt and (after is None or uplink.f_cnt <= after)
            stray = not fits and fills_a_hole(index)
        else:
            stray = before < after and not before <= uplink.f_cnt <= after
            stray = stray and kept[-1].dev_addr == uplink.dev_addr == timed[index + 1].dev_addr
        if not stray:
            kept.append(uplink)
        elif fills_a_hole(index):
            mistimed.append(replace(uplink, time_s=None))
    return kept, mistimed
