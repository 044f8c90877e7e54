"""Profiles and settings as arrays, with one row for each device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from chirptune.planning.choices import ChannelSet
from chirptune.profiles.events import UplinkKind
from chirptune.profiles.profile import Link, TrafficProfile
from chirptune.radio.airtime import BANDWIDTH_HZ, SPREADING_FACTORS, uplink_airtime_s
from chirptune.radio.energy import (
    DEFAULT_RADIO_CHIP,
    EMPTY_DOWNLINK_BYTES,
    RadioChip,
    listening_s,
    rx_energy_j,
    tx_energy_j,
)
from chirptune.radio.link_budget import TX_POWER_STEP_DB, sensitivity_dbm
from chirptune.radio.mac import ADR_ACK_LIMIT
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]

# Further links are too weak to matter beside these, and would make every row as long.
_MOST_LINKS = 12
_NO_LINK = Link("", level_dbm=-200.0, spread_db=1.0, samples=0)
_LEAST_SPREAD_DB = 0.1
_POWER_INDICES = 16


@dataclass(frozen=True, slots=True, eq=False)
class FleetSettings:
    """Every device's settings."""

    sf: Ints
    """An index into `SPREADING_FACTORS`."""
    power: Ints
    nb_trans: Ints
    mask: Ints
    """An index into `FleetArrays.masks`."""

    def of(self, rows: Ints) -> "FleetSettings":
        return FleetSettings(self.sf[rows], self.power[rows], self.nb_trans[rows], self.mask[rows])

    def copy(self) -> "FleetSettings":
        return self.of(np.arange(len(self.sf)))

    def put(self, rows: Ints, other: "FleetSettings") -> None:
        self.sf[rows], self.power[rows] = other.sf, other.power
        self.nb_trans[rows], self.mask[rows] = other.nb_trans, other.mask

    def differs(self, other: "FleetSettings") -> Bools:
        radio = (self.sf != other.sf) | (self.power != other.power)
        differs: Bools = radio | (self.nb_trans != other.nb_trans) | (self.mask != other.mask)
        return differs


@dataclass(frozen=True, slots=True, eq=False)
class FleetArrays:
    rate_hz: Floats
    """Messages a second."""
    airtime_s: Floats
    """By device and SF; 0 for a device that sends no LoRa."""
    floor_dbm: Floats
    """By device and SF."""
    gateway: Ints
    """By device and link, the most dependable first. Rows are filled up with `gateways`."""
    level_dbm: Floats
    """By device and link, at full power, in the better state: what others suffer."""
    worse_dbm: Floats
    """In the worse state: what the device can count on."""
    spread_db: Floats
    """Fading, and the doubt about the level."""
    gateway_ids: tuple[str, ...]
    draw_w: Floats
    """By power index: what transmitting takes from the battery."""
    downlink_airtime_s: Floats
    """By SF, of an empty frame."""
    listening_j: Floats
    """By SF: the two empty receive windows that follow a transmission."""
    downlink_j: Floats
    """By SF: receiving an empty frame in their place."""
    confirmed: Bools
    confirmed_transmissions: Floats
    """The fewest that a confirmed message takes on average, whatever its settings."""
    downlinks_per_message: Floats
    """An ACK for each confirmed uplink. Otherwise the answer to an ADRACKReq, and ADR's own."""
    peak_factor: Floats
    """The traffic at the moments when the device sends, over the mean traffic."""
    masks: tuple[ChannelSet, ...]
    channels_hz: tuple[int, ...]
    channel_shares: Floats
    """By mask and channel: the share of frames that it sends there."""

    def __len__(self) -> int:
        return len(self.rate_hz)

    @property
    def gateways(self) -> int:
        return len(self.gateway_ids)

    @property
    def everyone(self) -> Ints:
        return np.arange(len(self))

    @property
    def linked(self) -> Bools:
        return self.gateway[:, 0] < self.gateways

    def transmissions(self, rows: Ints, nb_trans: Ints) -> Floats:
        """For each message. A confirmed one is repeated only until its ACK comes."""
        return np.where(self.confirmed[rows], self.confirmed_transmissions[rows], nb_trans)

    def transmit_w(self, setup: FleetSettings) -> Floats:
        everyone = self.everyone
        sending_s = self.airtime_s[everyone, setup.sf] * self.transmissions(
            everyone, setup.nb_trans
        )
        return self.rate_hz * sending_s * self.draw_w[setup.power]

    def battery_w(self, setup: FleetSettings) -> Floats:
        """Each device's mean draw for sending and listening."""
        listening_j = self.listening_j[setup.sf]
        windows_j = listening_j * self.transmissions(self.everyone, setup.nb_trans)
        downlinks_j = (self.downlink_j[setup.sf] - listening_j) * self.downlinks_per_message
        return self.transmit_w(setup) + self.rate_hz * (windows_j + downlinks_j)

    def with_downlinks(self, per_message: Floats) -> "FleetArrays":
        """Any downlink answers an ADRACKReq too, and a MAC command rides on an ACK."""
        most = np.maximum(self.downlinks_per_message, per_message)
        return replace(self, downlinks_per_message=most)

    def with_more_spread(self, extra_db: Floats) -> "FleetArrays":
        by_link_db = extra_db.astype(np.float32)[:, None]
        return replace(self, spread_db=np.hypot(self.spread_db, by_link_db))


def as_arrays(
    region: Region,
    profiles: Sequence[TrafficProfile],
    settings: Sequence[RadioSettings],
    more_masks: Sequence[ChannelSet] = (),
    steps_down: Sequence[int] = (),
    chip: RadioChip = DEFAULT_RADIO_CHIP,
) -> tuple[FleetArrays, FleetSettings]:
    """`steps_down` is how far each device's power is taken to be below what its profile says."""
    rates = {rate.dr: rate for rate in region.data_rates}
    in_use = [rates.get(each.dr) for each in settings]
    masks = tuple(dict.fromkeys([*(each.channels_hz for each in settings), *more_masks, None]))
    setup = FleetSettings(
        sf=np.array([SPREADING_FACTORS.index(rate.sf) if rate else 0 for rate in in_use], int),
        power=np.array([min(s.tx_power_index, _POWER_INDICES - 1) for s in settings], int),
        nb_trans=np.array([max(each.nb_trans, 1) for each in settings], int),
        mask=np.array([masks.index(each.channels_hz) for each in settings], int),
    )
    frames = [
        (round(profile.mean_payload_bytes), rate.bandwidth_hz) if rate else None
        for profile, rate in zip(profiles, in_use, strict=True)
    ]
    heard = [
        profile.links if frame and profile.carriage is UplinkKind.LORA else ()
        for profile, frame in zip(profiles, frames, strict=True)
    ]
    frame_s, floor_dbm = _frame_columns(frames)
    for row, profile in enumerate(profiles):
        if profile.transmissions_by_dr and frames[row]:
            frame_s[row] = _mean_airtime_s(region, profile) or frame_s[row]
    confirmed = np.array([profile.confirmed for profile in profiles])
    channels_hz, channel_shares = _channel_shares(region, masks)
    gateway_ids, gateway, (level_dbm, worse_dbm, spread_db) = _link_columns(heard)
    hidden_db = TX_POWER_STEP_DB * np.array(steps_down or [0], np.float32)[:, None]
    downlink_s = np.array(
        [listening_s(region, sf, EMPTY_DOWNLINK_BYTES) for sf in SPREADING_FACTORS]
    )
    windows_s = np.array([listening_s(region, sf) for sf in SPREADING_FACTORS])
    fleet = FleetArrays(
        rate_hz=np.array([1 / profile.period_s for profile in profiles]),
        airtime_s=frame_s,
        floor_dbm=floor_dbm,
        gateway=gateway,
        level_dbm=level_dbm + hidden_db,
        worse_dbm=worse_dbm + hidden_db,
        spread_db=spread_db,
        gateway_ids=gateway_ids,
        draw_w=np.array([tx_energy_j(1.0, region.tx_power_dbm(i)) for i in range(_POWER_INDICES)]),
        downlink_airtime_s=downlink_s,
        listening_j=windows_s * rx_energy_j(1.0, chip),
        downlink_j=downlink_s * rx_energy_j(1.0, chip),
        confirmed=confirmed,
        confirmed_transmissions=np.array([profile.transmissions or 1.0 for profile in profiles]),
        downlinks_per_message=np.where(confirmed, 1.0, 1 / ADR_ACK_LIMIT),
        peak_factor=np.array([profile.peak_factor for profile in profiles], np.float32),
        masks=masks,
        channels_hz=channels_hz,
        channel_shares=channel_shares,
    )
    return fleet, setup


def _frame_columns(frames: Sequence[tuple[int, int] | None]) -> tuple[Floats, Floats]:
    kinds = {frame: index for index, frame in enumerate(dict.fromkeys(frames))}
    table = np.zeros((2, len(kinds), len(SPREADING_FACTORS)))
    for frame, index in kinds.items():
        payload_bytes, bandwidth_hz = frame or (0, BANDWIDTH_HZ)
        for column, sf in enumerate(SPREADING_FACTORS):
            frame_s = uplink_airtime_s(sf, payload_bytes, bandwidth_hz) if frame else 0.0
            table[:, index, column] = frame_s, sensitivity_dbm(sf, bandwidth_hz)
    rows = [kinds[frame] for frame in frames]
    return table[0, rows], table[1, rows].astype(np.float32)


def _mean_airtime_s(region: Region, profile: TrafficProfile) -> float | None:
    """Of a device that changes its DR by itself."""
    sent = [(r, count) for dr, count in profile.transmissions_by_dr if (r := region.data_rate(dr))]
    airtimes_s = [
        uplink_airtime_s(r.sf, profile.mean_payload_bytes, r.bandwidth_hz) for r, _ in sent
    ]
    return float(np.average(airtimes_s, weights=[count for _, count in sent])) if sent else None


def _link_columns(heard: Sequence[Sequence[Link]]) -> tuple[tuple[str, ...], Ints, Floats]:
    kept = [sorted(links, key=lambda k: k.shadow_db - k.level_dbm)[:_MOST_LINKS] for links in heard]
    links = [link for row in kept for link in row]
    names = {name: i for i, name in enumerate(sorted({link.gateway_id for link in links}))}
    counts = np.array([len(row) for row in kept], int)
    present = np.arange(counts.max(initial=1)) < counts[:, None]

    gateway = np.full(present.shape, len(names))
    gateway[present] = [names[link.gateway_id] for link in links]
    columns = np.empty((3, *present.shape), np.float32)
    columns[:2], columns[2] = _NO_LINK.level_dbm, _NO_LINK.spread_db
    columns[0][present] = [link.level_dbm for link in links]
    columns[1][present] = [link.level_dbm - link.shadow_db for link in links]
    spread_db = np.hypot([k.spread_db for k in links], [k.uncertainty_db for k in links])
    columns[2][present] = np.maximum(spread_db, _LEAST_SPREAD_DB)
    return tuple(names), gateway, columns


def _channel_shares(region: Region, masks: Sequence[ChannelSet]) -> tuple[tuple[int, ...], Floats]:
    spelt_out = [mask or region.channels_hz for mask in masks]
    channels_hz = sorted({hz for mask in spelt_out for hz in mask})
    shares = [[(hz in mask) / len(mask) for hz in channels_hz] for mask in spelt_out]
    return tuple(channels_hz), np.array(shares)
