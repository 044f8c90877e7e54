"""The one judge of a plan: its changed devices against unchanged ones, at the same gateways and
times. It counts devices, not frames, since one device's frames are lost together."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from statistics import fmean, variance

from chirptune.profiles.events import Uplink
from chirptune.profiles.outages import Outage, Sender, find_outages
from chirptune.rollout.waves import WaveProgress

WATCHED_FRAMES = 40
"""Trouble within this many frames of a change is laid to the change."""

# Forecasts are rough: a device is worse only beyond these allowances, and beyond chance.
_ALLOWED_RATIO = 1.5
_ALLOWED_EXTRA_LOSS = 0.02
_WORSE_DEVICE_CHANCE = 0.01
# Lorries, doors and weather make about this share of devices worse at any time.
_USUAL_SHARE_WORSE = 0.03
# Devices also fall silent by themselves: some at any time, and all as their batteries end.
_USUAL_SHARE_SILENT = 0.002
_BATTERY_LIFE_S = 3 * 365 * 86_400.0
# A pause costs a day, so it needs less proof than a rollback.
PAUSE_CHANCE = 0.05
ROLLBACK_CHANCE = 0.001
# A longer leap of the counter is a counter that was set, not messages lost.
_LONGEST_GAP = 1_000


@dataclass(frozen=True, slots=True)
class SampledDevice:
    gateway_id: str
    """Its best."""
    period_s: float
    silence_limit_s: float
    uplinks: Sequence[Uplink]
    """Oldest first, each with a time."""
    since_s: float
    """When it was changed; for an unchanged device, when the comparison begins."""
    loss_before: float = 0.0
    allowed_loss: float = 0.0
    """The most that the plan expected of it, before or after."""
    forecast_change: float = 0.0


@dataclass(frozen=True, slots=True)
class Effect:
    """The mean change in a device's share of messages lost, and its 95% confidence interval."""

    mean: float
    low: float
    high: float
    forecast: float
    devices: int
    compared_with: int
    measured_s: float


@dataclass(frozen=True, slots=True)
class _Delivery:
    """One device's messages, by time, outages left out."""

    device: SampledDevice
    messages: list[tuple[float, bool]]

    @property
    def lost(self) -> int:
        return sum(lost for _, lost in self.messages)

    @property
    def loss_change(self) -> float:
        return self.lost / len(self.messages) - self.device.loss_before


class _Background:
    """What some unchanged devices lost beyond their earlier loss, over any span of time."""

    def __init__(self, deliveries: Iterable[_Delivery]) -> None:
        excess = sorted(
            (time_s, lost - delivery.device.loss_before)
            for delivery in deliveries
            for time_s, lost in delivery.messages
        )
        self._times_s = [time_s for time_s, _ in excess]
        self._sums = [0.0, *accumulate(each for _, each in excess)]

    def loss_change(self, start_s: float, end_s: float) -> float | None:
        first, last = bisect_left(self._times_s, start_s), bisect_right(self._times_s, end_s)
        return (self._sums[last] - self._sums[first]) / (last - first) if last > first else None


def needs_comparison(progress: WaveProgress, plan_age_s: float) -> bool:
    """Reading uplinks is costly, and unchanged devices can only excuse what the counts show."""
    lossy = _binomial_tail(progress.lossy, progress.changed, _USUAL_SHARE_WORSE)
    silent = _binomial_tail(progress.stranded, progress.changed, _usual_share_silent(plan_age_s))
    return lossy < ROLLBACK_CHANCE or silent < PAUSE_CHANCE


def _usual_share_silent(plan_age_s: float) -> float:
    return _USUAL_SHARE_SILENT + plan_age_s / _BATTERY_LIFE_S


class Comparison:
    def __init__(
        self, changed: Sequence[SampledDevice], unchanged: Sequence[SampledDevice], until_s: float
    ) -> None:
        senders = (Sender(device.period_s, device.uplinks) for device in (*changed, *unchanged))
        outages = find_outages(senders, until_s)
        self._until_s, self._unchanged_devices = until_s, unchanged
        self._changed, self._unchanged = (
            [
                _Delivery(device, messages)
                for device in devices
                if (messages := list(_messages(device, outages.get(device.gateway_id, ()))))
            ]
            for devices in (changed, unchanged)
        )
        by_gateway = defaultdict(list)
        for delivery in self._unchanged:
            by_gateway[delivery.device.gateway_id].append(delivery)
        self._backgrounds = {gateway: _Background(own) for gateway, own in by_gateway.items()}
        self._everywhere = _Background(self._unchanged)

    @property
    def has_unchanged(self) -> bool:
        return bool(self._unchanged)

    def effect(self) -> Effect | None:
        """None until two changed devices have sent something."""
        if len(self._changed) < 2:
            return None
        changes = [each.loss_change - self._background(each) for each in self._changed]
        groups = [changes, [each.loss_change for each in self._unchanged]]
        groups = [group for group in groups if len(group) > 1]
        error = math.sqrt(sum(variance(group) / len(group) for group in groups))
        # Devices that all lost nothing agree exactly, yet one more lost message would not surprise.
        error = max(error, 1 / sum(len(each.messages) for each in self._changed))
        mean, reach = fmean(changes), _t_quantile_975(min(map(len, groups)) - 1) * error
        forecast = fmean(each.device.forecast_change for each in self._changed)
        counts = len(changes), len(self._unchanged)
        return Effect(mean, mean - reach, mean + reach, forecast, *counts, self._until_s)

    def why_worse(self) -> str | None:
        """Why the plan should be rolled back for its loss, if it should."""
        watched = [
            _Delivery(each.device, each.messages[:WATCHED_FRAMES])
            for each in self._changed
            if (each.device.uplinks[0].time_s or 0.0) <= each.device.since_s
        ]
        worse = sum(_is_worse(each, self._background(each)) for each in watched)
        others = [_is_worse(each, 0.0) for each in self._unchanged]
        usual = max(_USUAL_SHARE_WORSE, fmean(others or [0]))
        if _binomial_tail(worse, len(watched), usual) >= ROLLBACK_CHANCE:
            return None
        return (
            f"{worse} of {len(watched)} changed devices lost more messages than was predicted, "
            f"against {sum(others)} of {len(others)} unchanged ones"
        )

    def chance_of_silence(self, stranded: int, changed: int, plan_age_s: float) -> float:
        """That so many changed devices would have fallen silent with no help from the plan."""
        silent = [
            self._until_s - last_s > device.silence_limit_s
            for device in self._unchanged_devices
            if device.uplinks
            and (last_s := device.uplinks[-1].time_s or 0.0) > device.since_s - device.period_s
        ]
        # Doubled, because the unchanged devices are only a sample.
        usual = max(2 * fmean(silent or [0]), _usual_share_silent(plan_age_s))
        return _binomial_tail(stranded, changed, usual)

    def _background(self, delivery: _Delivery) -> float:
        span_s = delivery.messages[0][0], delivery.messages[-1][0]
        local = self._backgrounds.get(delivery.device.gateway_id, self._everywhere)
        return local.loss_change(*span_s) or 0.0


def _is_worse(delivery: _Delivery, background: float) -> bool:
    expected = delivery.device.allowed_loss + max(background, 0.0)
    allowed = _ALLOWED_RATIO * expected + _ALLOWED_EXTRA_LOSS
    return _binomial_tail(delivery.lost, len(delivery.messages), allowed) < _WORSE_DEVICE_CHANCE


def _messages(device: SampledDevice, outages: Sequence[Outage]) -> Iterator[tuple[float, bool]]:
    """Each message's time and whether it was lost. Lost ones are spread evenly over their gap."""
    for before, after in pairwise(device.uplinks):
        start_s, end_s = before.time_s or 0.0, after.time_s or 0.0
        sent = after.f_cnt - before.f_cnt
        if end_s <= device.since_s or before.dev_addr != after.dev_addr or sent > _LONGEST_GAP:
            continue
        if any(outage.start_s < end_s and start_s < outage.end_s for outage in outages):
            continue
        for index in range(1, sent + 1):
            yield start_s + (end_s - start_s) * index / sent, index < sent


def _binomial_tail(events: int, trials: int, chance: float) -> float:
    """The chance of at least this many events. It is 1 where they are no more than expected."""
    if events <= trials * chance:
        return 1.0
    log_chance, log_other = math.log(chance), math.log1p(-chance)
    return sum(
        math.exp(_log_choose(trials, k) + k * log_chance + (trials - k) * log_other)
        for k in range(events, trials + 1)
    )


def _t_quantile_975(degrees: int) -> float:
    """Student's t for a 95% interval, by its Cornish-Fisher series: within 1% from 3 degrees."""
    exact = {1: 12.706, 2: 4.303}
    return exact.get(degrees, 1.96 + 2.372 / degrees + 2.823 / degrees**2 + 2.556 / degrees**3)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
