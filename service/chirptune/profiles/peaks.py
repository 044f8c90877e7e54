"""Devices that send at the same moments, as those do that report on the hour."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chirptune.profiles.profile import TrafficProfile

_DAY_S = 86_400
# Peaks last seconds where devices share a clock, and an hour where meters report at night.
_WINDOWS_S = (4, 60, 900)
_LEAST_DEVICES = 5
_LEAST_FACTOR = 3.0
_STANDARD_ERRORS = 4.0
# A faster sender is in every peak and every lull alike.
_SHORTEST_INTERVAL_S = 30.0
# This bounds time and memory. A gateway with more uplinks in the span is judged on a shorter one.
_MOST_UPLINKS = 200_000


def peak_factors(neighbours: Sequence[TrafficProfile]) -> list[float]:
    """For each device of one gateway, the traffic around its uplinks over the mean traffic."""
    factors = np.ones(len(neighbours))
    schedules = {
        row: profile.schedule
        for row, profile in enumerate(neighbours)
        if profile.schedule and profile.schedule.interval_s >= _SHORTEST_INTERVAL_S
    }
    if len(schedules) < _LEAST_DEVICES:
        return [1.0] * len(neighbours)
    interval_s, due_s, jitter_s = np.array(
        [(each.interval_s, each.due_s, each.jitter_s) for each in schedules.values()]
    ).T
    span_s = min(4 * interval_s.max(), _DAY_S, _MOST_UPLINKS / (1 / interval_s).sum())
    sender, times_s = _uplink_times(interval_s, due_s - due_s.max(), jitter_s, span_s)
    uplinks = np.maximum(np.bincount(sender, minlength=len(schedules)), 1)
    all_hz = sum(1 / profile.period_s for profile in neighbours)

    found = np.ones(len(schedules))
    for window_s in _WINDOWS_S:
        around = np.searchsorted(times_s, times_s + window_s / 2)
        around -= np.searchsorted(times_s, times_s - window_s / 2) + 1
        met = np.bincount(sender, around, len(schedules)) / uplinks
        by_chance = len(times_s) * window_s / span_s
        least = _LEAST_FACTOR * by_chance + _STANDARD_ERRORS * np.sqrt(by_chance) + _LEAST_DEVICES
        factor = 1 + (met - by_chance) / (all_hz * window_s)
        found = np.where((found == 1) & (met >= least), factor, found)
    factors[list(schedules)] = found
    return [round(factor, 1) for factor in factors.tolist()]


def _uplink_times(
    interval_s: NDArray[np.float64],
    due_s: NDArray[np.float64],
    jitter_s: NDArray[np.float64],
    span_s: float,
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Every uplink that the schedules put into the last `span_s`: its sender, and its age."""
    first_s = -due_s % interval_s
    counts = np.ceil((span_s - first_s) / interval_s).clip(0).astype(np.intp)
    sender = np.repeat(np.arange(len(counts)), counts)
    cycle = np.arange(len(sender)) - np.repeat(np.cumsum(counts) - counts, counts)
    ages_s = first_s[sender] + cycle * interval_s[sender]
    ages_s += jitter_s[sender] * np.random.default_rng(0).standard_normal(len(sender))
    order = np.argsort(ages_s)
    return sender[order], ages_s[order]
