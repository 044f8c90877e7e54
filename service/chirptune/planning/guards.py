"""The guards that every policy shares: they turn a profile and its limits into choices.

Where guards contradict each other, what the radio can send comes first, then the operator's
bounds, then not cutting the device off, then its duty cycle.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from chirptune.planning.choices import SETTLING_FRAMES, ChannelSet, Choices, RateChoice
from chirptune.planning.margin import (
    FADING_BLIND,
    MOBILE_MARGIN_DB,
    Caution,
    LinkMargin,
    link_margin,
)
from chirptune.planning.request import NO_LIMITS, Limits, PlanRequest
from chirptune.profiles.events import UplinkKind
from chirptune.profiles.profile import Fault, TrafficProfile
from chirptune.radio.airtime import BANDWIDTH_HZ, uplink_airtime_s
from chirptune.radio.masks import known_channels
from chirptune.radio.region import DataRate, Region

MOBILE_FASTEST_SF = 9
FADING_LOSS = 0.1
"""A device that loses this share of its messages to a weak link gets full power."""

_NOT_LORA = {
    UplinkKind.RELAYED: "sends through a relay",
    UplinkKind.FSK: "sends FSK",
    UplinkKind.LR_FHSS: "sends LR-FHSS",
}
_FAULTS = {
    Fault.COUNTER_RESET: "left alone: the server rejects its uplinks since its counter was reset",
    Fault.STUCK_COUNTER: "left alone: its frame counter does not advance",
    Fault.REJOIN_LOOP: "left alone: it keeps joining, and each join undoes its settings",
    Fault.ACKS_FAILING: "left alone: it retries its confirmed uplinks, as no ACK reaches it",
    Fault.OWN_DATA_RATE: "left alone: it chooses its own data rate",
}


def fleet_choices(request: PlanRequest, caution: Caution = FADING_BLIND) -> list[Choices]:
    """One for each profile, in the request's order."""
    guards = _FleetGuards(request, caution)
    return [guards.choices(profile) for profile in request.profiles]


class _FleetGuards:
    """Works out once what is the same for many devices."""

    def __init__(self, request: PlanRequest, caution: Caution) -> None:
        self._request = request
        self._caution = caution
        self._region = request.region
        self._fitting_rates = lru_cache(maxsize=None)(self._find_fitting_rates)
        self._pinnable = lru_cache(maxsize=None)(self._find_pinnable)
        self._duty_cycle = lru_cache(maxsize=None)(request.region.duty_cycle)

    def choices(self, profile: TrafficProfile) -> Choices:
        region, options = self._region, self._request.options
        limits = self._request.limits.get(profile.dev_eui, NO_LIMITS)
        if because := _why_no_link(region, profile):
            return Choices(profile, limits.fixed_because or because)

        mobile = limits.mobile or profile.mobile
        # The plugin does not follow a link between its two states, so that needs the full margin.
        caution = FADING_BLIND if _has_two_states(profile) else self._caution
        margins_db = (limits.margin_db, options.margin_db, caution.base_db)
        base_db = next(margin_db for margin_db in margins_db if margin_db is not None)
        base_db += MOBILE_MARGIN_DB if mobile else 0.0
        link = link_margin(region, profile, base_db, caution)
        if limits.fixed_because or not profile.adr:
            return Choices(profile, limits.fixed_because or "ADR is off on the device", link=link)
        if profile.fault:
            return Choices(profile, _FAULTS[profile.fault], link=link)

        limits = _within_gateways_abilities(limits, profile)
        device = _Device(region, profile, limits, link, mobile)
        fitting = self._fitting_rates(profile.max_payload_bytes)
        now_hz = profile.settings.channels_hz
        if options.pin_channels and limits.can_set_channels:
            sets = self._pinnable(profile.channels_seen_hz, now_hz, profile.channel_loss)
            pinned = sets and device.choices(fitting, sets, self._duty_cycle(sets[0]))
            if pinned and _is_legal(profile, pinned.rates[0], self._duty_cycle(sets[0])):
                return pinned
        channels_hz = None if limits.can_set_channels else now_hz
        return device.choices(fitting, (channels_hz,), self._duty_cycle(channels_hz))

    def _find_fitting_rates(self, payload_bytes: int) -> tuple[DataRate, ...]:
        rates = self._region.plannable_data_rates
        roomiest = max(rate.max_payload_bytes for rate in rates)
        return tuple(
            rate
            for rate in rates
            if self._region.carries(rate.dr, payload_bytes) or rate.max_payload_bytes == roomiest
        )

    def _find_pinnable(
        self, seen_hz: tuple[int, ...], now: ChannelSet, channel_loss: tuple[tuple[int, float], ...]
    ) -> tuple[ChannelSet, ...]:
        """The smallest masks that the region allows, of good channels that the device has."""
        region, size = self._region, self._region.min_channels
        known = set(known_channels(region, {*seen_hz, *(now or ())})) - dict(channel_loss).keys()
        starts = range(0, len(region.channels_hz) - size + 1, size)
        masks = [tuple(sorted(region.channels_hz[start : start + size])) for start in starts]
        masks = [mask for mask in masks if known.issuperset(mask)]
        # Nobody is pinned into a band with a tighter duty cycle than it could have.
        widest = max(map(self._duty_cycle, masks), default=0.0)
        return tuple(mask for mask in masks if self._duty_cycle(mask) == widest)


@dataclass(frozen=True, slots=True)
class _Device:
    region: Region
    profile: TrafficProfile
    limits: Limits
    link: LinkMargin
    mobile: bool

    @property
    def settling(self) -> bool:
        return self.profile.session.frames < SETTLING_FRAMES

    def choices(
        self, fitting: Sequence[DataRate], channel_sets: tuple[ChannelSet, ...], duty_cycle: float
    ) -> Choices:
        powers = self._powers()
        permitted = self._permitted(fitting)
        offered = [self._offer(rate, powers, duty_cycle) for rate in permitted]
        rates = tuple(r for r in offered if self._is_safe(r) and self._is_legal(r, duty_cycle))
        if not rates:
            rates = (self._last_resort(offered, powers, duty_cycle),)
        caveat = self._caveat(rates[0], fitting, duty_cycle)
        at_any_level = self._at_any_level(offered, duty_cycle) if self._follows_link() else ()
        return Choices(
            self.profile, None, rates, channel_sets, self.link, caveat, at_any_level, self.limits
        )

    def _follows_link(self) -> bool:
        """Not where the last few frames say little about the next ones."""
        return not (self.mobile or self.settling or _has_two_states(self.profile))

    def _at_any_level(
        self, offered: Sequence[RateChoice], duty_cycle: float
    ) -> tuple[RateChoice, ...]:
        powers, now_dr = _shared(self._bounded_powers()), self.profile.settings.dr
        return tuple(
            _shared_rate(rate.dr, rate.sf, rate.airtime_s, powers, rate.nb_trans)
            for rate in offered
            if rate.dr >= now_dr or self._is_legal(rate, duty_cycle)
        )

    def _permitted(self, fitting: Sequence[DataRate]) -> list[DataRate]:
        """Within the operator's bounds, as far as those leave anything that fits."""
        slowest = self._min_dr(fitting)
        fastest = max(self.limits.max_dr, fitting[0].dr, slowest)
        bounded = [rate for rate in fitting if slowest <= rate.dr <= fastest]
        pinned = self.limits.min_dr == self.limits.max_dr == slowest == fastest
        return [rate for rate in bounded if pinned or rate.dr not in self.limits.refused_drs]

    def _min_dr(self, fitting: Sequence[DataRate]) -> int:
        return self.limits.min_dr if self.limits.min_dr <= fitting[-1].dr else 0

    def _bounded_powers(self) -> tuple[int, ...]:
        limits, now = self.limits, self.profile.settings.tx_power_index
        weakest = min(limits.max_tx_power_index, self.region.max_tx_power_index)
        bounded = tuple(range(min(limits.min_tx_power_index, weakest), weakest + 1))
        if len(bounded) == 1:
            return bounded
        return tuple(i for i in bounded if i not in limits.refused_tx_power_indices) or (now,)

    def _powers(self) -> tuple[int, ...]:
        powers, now = self._bounded_powers(), self.profile.settings.tx_power_index
        # The plugin cannot tell a link's better state from power that ADR has taken off.
        hidden = _has_two_states(self.profile) and not self.profile.power_known
        if self.mobile or hidden or self.profile.weak_link_loss >= FADING_LOSS:
            return powers[:1]
        if self.settling:
            return tuple(index for index in powers if index <= now) or powers[:1]
        return powers

    def _offer(self, rate: DataRate, powers: tuple[int, ...], duty_cycle: float) -> RateChoice:
        """With the powers that leave the margin, else the strongest; likewise for repeats."""
        count = len(powers)
        while count > 1 and not self._has_margin(rate.dr, rate.sf, powers[count - 1]):
            count -= 1
        airtime_s = uplink_airtime_s(rate.sf, self.profile.mean_payload_bytes)
        fewest, most = self.limits.min_nb_trans, self.limits.max_nb_trans
        if self.profile.skips_f_cnt_check:
            fewest = most = 1
        most = max(int(min(most, duty_cycle * self.profile.period_s / airtime_s)), fewest)
        repeats = _shared(tuple(range(fewest, most + 1)))
        return _shared_rate(rate.dr, rate.sf, airtime_s, _shared(powers[:count]), repeats)

    def _has_margin(self, dr: int, sf: int, tx_power_index: int) -> bool:
        now, link = self.profile.settings, self.link
        stays = dr == now.dr and tx_power_index <= now.tx_power_index
        required_db = link.required_to_stay_db if stays else link.required_db
        return link.margin_db(sf, tx_power_index) >= required_db

    def _is_safe(self, rate: RateChoice) -> bool:
        too_soon = self.settling and rate.dr > self.profile.settings.dr
        too_bold = self.mobile and rate.sf < MOBILE_FASTEST_SF
        if too_soon or too_bold:
            return False
        return self._has_margin(rate.dr, rate.sf, rate.tx_power_indices[0])

    def _is_legal(self, rate: RateChoice, duty_cycle: float) -> bool:
        return _is_legal(self.profile, rate, duty_cycle)

    def _last_resort(
        self, offered: Sequence[RateChoice], powers: tuple[int, ...], duty_cycle: float
    ) -> RateChoice:
        """The safest rate that takes the device no further over its duty cycle than it is."""
        now = self.profile.settings
        tolerable = [r for r in offered if r.dr >= now.dr or self._is_legal(r, duty_cycle)]
        if safe := [rate for rate in tolerable if self._is_safe(rate)]:
            return safe[-1]
        if offered and self._may_move_to(rate := tolerable[0] if tolerable else offered[-1]):
            return rate
        present = DataRate(now.dr, self.region.sf(now.dr), self.profile.max_payload_bytes)
        return self._offer(present, powers, duty_cycle)

    def _may_move_to(self, rate: RateChoice) -> bool:
        """A DR that works is not given up for a faster one that may not, unless bounds say so."""
        now_dr = self.profile.settings.dr
        if rate.dr <= now_dr or now_dr < self.limits.min_dr <= rate.dr:
            return True
        return not self.settling and self._has_margin(rate.dr, rate.sf, rate.tx_power_indices[0])

    def _spare_db(self) -> float:
        """The margin beyond what is required, at the fastest DR and the least power."""
        region, link = self.region, self.link
        fastest = region.plannable_data_rates[-1]
        return link.margin_db(fastest.sf, region.max_tx_power_index) - link.required_db

    def _caveat(
        self, slowest: RateChoice, fitting: Sequence[DataRate], duty_cycle: float
    ) -> str | None:
        limits, payload_bytes = self.limits, self.profile.max_payload_bytes
        notes = []
        if limits.min_dr > fitting[-1].dr or limits.max_dr < fitting[0].dr:
            notes.append(f"no DR within its bounds takes {payload_bytes} bytes in this region")
        elif self.profile.links[0].single_sf:
            notes.append("its gateway may hear no other SF")
        elif any(link.snr_missing for link in self.profile.links):
            notes.append("not sped up, as a gateway reports no SNR for it")
        elif limits.min_dr == limits.max_dr:
            notes.append(f"pinned to DR{limits.min_dr}")
        if slowest.dr < fitting[0].dr:
            limit = f"the region's limits call for DR{fitting[0].dr} at {payload_bytes} bytes"
            notes.append(f"{limit}, which is not safe yet")
        if not self._has_margin(slowest.dr, slowest.sf, slowest.tx_power_indices[0]):
            notes.append(
                f"its link is too weak for the {self.link.required_db:.0f} dB margin wanted"
            )
        elif (fade_db := self.profile.links[0].fade_db) > max(self._spare_db(), 0):
            notes.append(f"keeps more margin, as its signal was {fade_db:.0f} dB weaker earlier")
        if not self._is_legal(slowest, duty_cycle):
            notes.append("sends more than its duty cycle allows")
        if self.mobile:
            notes.append("mobile: full power and a wide margin")
        elif self.settling:
            notes.append(f"{self.profile.session.frames} of {SETTLING_FRAMES} frames seen")
        return "; ".join(notes) or None


def _within_gateways_abilities(limits: Limits, profile: TrafficProfile) -> Limits:
    """Narrow the bounds where a gateway cannot hear or judge other settings. The operator's win."""
    now = profile.settings
    dr = min(max(now.dr, limits.min_dr), limits.max_dr)
    if profile.links[0].single_sf:
        limits = replace(limits, min_dr=dr, max_dr=dr)
    if any(link.snr_missing for link in profile.links):
        weakest = min(max(now.tx_power_index, limits.min_tx_power_index), limits.max_tx_power_index)
        limits = replace(limits, max_dr=dr, max_tx_power_index=weakest)
    return limits


def _has_two_states(profile: TrafficProfile) -> bool:
    return any(link.shadow_db for link in profile.links)


def _why_no_link(region: Region, profile: TrafficProfile) -> str | None:
    if profile.carriage is not UplinkKind.LORA:
        return _NOT_LORA[profile.carriage]
    rate = region.data_rate(profile.settings.dr)
    if rate is None or rate.bandwidth_hz != BANDWIDTH_HZ:
        return f"DR{profile.settings.dr} is no 125 kHz LoRa data rate in {region.name}"
    return None if profile.links else "no gateway has reported its signal"


def _is_legal(profile: TrafficProfile, rate: RateChoice, duty_cycle: float) -> bool:
    return rate.airtime_s * rate.nb_trans[0] <= duty_cycle * profile.period_s


@lru_cache(maxsize=1024)
def _shared(values: tuple[int, ...]) -> tuple[int, ...]:
    """One copy of each tuple, as a large fleet holds a million of them."""
    return values


_shared_rate = lru_cache(maxsize=65_536)(RateChoice)
