"""Utilisation by gateway, channel and SF: what `approx` and `milp` minimise the peak of."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptune.planning.choices import ChannelSet, Choices
from chirptune.radio.airtime import BANDWIDTH_HZ, SPREADING_FACTORS, uplink_airtime_s
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

Utilisation = NDArray[np.float64]
"""The share of time in use, by gateway, SF and channel."""


class Place(NamedTuple):
    """Positions in a sender's `sfs` and `channel_sets`."""

    rate: int
    channel_set: int


@dataclass(frozen=True, slots=True)
class Sender:
    """A device that may be moved. It loads every gateway that hears it."""

    position: int
    choices: Choices
    gateways: tuple[int, ...]
    sfs: tuple[int, ...]
    """As indices of `Utilisation`, fastest first."""
    airtime_shares: tuple[float, ...]
    """Its share of time on the air at each of them, repeats included."""
    channel_sets: tuple[tuple[int, ...], ...]
    """As indices of `Utilisation`. All are of one size, and it hops evenly within a set."""
    home: Place | None
    """Where nothing about it changes, if it may stay there."""

    def load(self, rate: int) -> float:
        """On each channel of a set."""
        return self.airtime_shares[rate] / len(self.channel_sets[0])

    def add_to(self, utilisation: Utilisation, place: Place) -> None:
        channels = list(self.channel_sets[place.channel_set])
        for gateway in self.gateways:
            utilisation[gateway, self.sfs[place.rate], channels] += self.load(place.rate)

    def settings(self, place: Place) -> RadioSettings:
        device = self.choices
        return device.nearest(device.rates[-1 - place.rate], device.channel_sets[place.channel_set])


@dataclass(frozen=True, slots=True)
class Problem:
    fixed: Utilisation
    """Of the devices that may not be moved."""
    senders: Sequence[Sender]

    def utilisation(self, places: Sequence[Place]) -> Utilisation:
        total = self.fixed.copy()
        for sender, place in zip(self.senders, places, strict=True):
            sender.add_to(total, place)
        return total

    def peak(self, places: Sequence[Place]) -> float:
        return float(self.utilisation(places).max(initial=0.0))

    def changes(self, places: Sequence[Place]) -> int:
        return sum(place != sender.home for sender, place in zip(self.senders, places, strict=True))

    def airtime_share(self, places: Sequence[Place]) -> float:
        return sum(s.airtime_shares[p.rate] for s, p in zip(self.senders, places, strict=True))

    def settings(self, places: Sequence[Place]) -> dict[int, RadioSettings]:
        return {s.position: s.settings(p) for s, p in zip(self.senders, places, strict=True)}


def build_problem(region: Region, choices: Sequence[Choices]) -> Problem:
    profiles = [device.profile for device in choices]
    gateway_ids = sorted({link.gateway_id for p in profiles for link in p.links})
    gateways = {gateway_id: i for i, gateway_id in enumerate(gateway_ids)}
    pinned_hz = sorted({hz for p in profiles for hz in p.settings.channels_hz or ()})
    channels = {hz: i for i, hz in enumerate(dict.fromkeys([*region.channels_hz, *pinned_hz]))}

    @cache
    def indices(sets: tuple[ChannelSet, ...]) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(channels[hz] for hz in one or region.channels_hz) for one in sets)

    fixed = np.zeros((len(gateways), len(SPREADING_FACTORS), len(channels)))
    senders = []
    for position, (device, profile) in enumerate(zip(choices, profiles, strict=True)):
        heard_by = tuple(sorted(gateways[link.gateway_id] for link in profile.links))
        now = profile.settings
        if device.rates:
            senders.append(_sender(position, device, heard_by, indices(device.channel_sets)))
        elif (rate := region.data_rate(now.dr)) and rate.bandwidth_hz == BANDWIDTH_HZ:
            (used,) = indices((now.channels_hz,))
            airtime_s = uplink_airtime_s(rate.sf, profile.mean_payload_bytes) * now.nb_trans
            cells = np.ix_(heard_by, [SPREADING_FACTORS.index(rate.sf)], used)
            fixed[cells] += airtime_s / profile.period_s / len(used)
    return Problem(fixed, senders)


def _sender(
    position: int,
    device: Choices,
    gateways: tuple[int, ...],
    channel_sets: tuple[tuple[int, ...], ...],
) -> Sender:
    now, rates = device.profile.settings, device.rates[::-1]
    settings = [device.nearest(rate, now.channels_hz) for rate in rates]
    home = None
    if now in settings and now.channels_hz in device.channel_sets:
        home = Place(settings.index(now), device.channel_sets.index(now.channels_hz))
    shares = tuple(
        rate.airtime_s * one.nb_trans / device.profile.period_s
        for rate, one in zip(rates, settings, strict=True)
    )
    sfs = tuple(SPREADING_FACTORS.index(rate.sf) for rate in rates)
    return Sender(position, device, gateways, sfs, shares, channel_sets, home)
