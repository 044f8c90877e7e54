"""Outages: times when a gateway, or the whole event feed, reported nothing although it should have.

Messages that go missing in an outage say nothing about a device's link or its settings.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from chirptune.profiles.events import Uplink

# Chance leaves a gap in which this many messages were due about once in 3,000 gaps.
_OVERDUE_MESSAGES = 8
# One or two devices may fail by themselves.
_OVERDUE_DEVICES = 3
# A device that had been silent for more periods than this when a gap began is no witness to it.
_WITNESS_PERIODS = 3


class Outage(NamedTuple):
    start_s: float
    end_s: float


class Sender(NamedTuple):
    period_s: float
    uplinks: Sequence[Uplink]
    """Oldest first."""


class LastUplink(NamedTuple):
    time_s: float
    period_s: float


def is_outage(
    gap: Outage, witnesses: Iterable[LastUplink], least_devices: int = _OVERDUE_DEVICES
) -> bool:
    """Whether too many messages were due in a gap. `witnesses` are as of its start.

    Each device's messages count from its own last one, so a fleet that reports on the hour is not
    overdue in between.
    """
    overdue = [
        int((gap.end_s - time_s) / period_s - 0.25) - int((gap.start_s - time_s) / period_s)
        for time_s, period_s in witnesses
        if gap.start_s - time_s <= _WITNESS_PERIODS * period_s
    ]
    overdue = [messages for messages in overdue if messages > 0]
    return len(overdue) >= least_devices and sum(overdue) >= _OVERDUE_MESSAGES


def find_outages(senders: Iterable[Sender], until_s: float) -> dict[str, list[Outage]]:
    """Each gateway's outages, oldest first. One that has not ended lasts to `until_s`."""
    heard_by: dict[str, list[tuple[float, list[float]]]] = defaultdict(list)
    for period_s, uplinks in senders:
        times_s = defaultdict(list)
        for uplink in uplinks:
            for reception in uplink.receptions if uplink.time_s is not None else ():
                times_s[reception.gateway_id].append(uplink.time_s or 0.0)
        for gateway_id, own_s in times_s.items():
            heard_by[gateway_id].append((period_s, sorted(own_s)))
    found = {gateway: list(_outages(devices, until_s)) for gateway, devices in heard_by.items()}
    return {gateway_id: outages for gateway_id, outages in found.items() if outages}


def _outages(devices: Sequence[tuple[float, list[float]]], until_s: float) -> Iterator[Outage]:
    if len(devices) < _OVERDUE_DEVICES:
        return
    # Most gaps are too short to be worth a look at each device.
    shortest_s = _OVERDUE_MESSAGES / 2 / sum(1 / period_s for period_s, _ in devices)
    all_s = sorted(time_s for _, times_s in devices for time_s in times_s)
    for start_s, end_s in pairwise([*all_s, until_s]):
        if end_s - start_s < shortest_s:
            continue
        witnesses = [
            LastUplink(times_s[index - 1], period_s)
            for period_s, times_s in devices
            if (index := bisect_right(times_s, start_s))
        ]
        if is_outage(gap := Outage(start_s, end_s), witnesses):
            yield gap
