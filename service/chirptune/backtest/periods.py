"""A log cut into periods: each is planned from the frames before it, and then replayed."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from statistics import median_low

from chirptune.backtest.frames import LoggedFrame
from chirptune.backtest.replay import ReplayResult, Trace, chirpstack_adr, plugin_rule, replay
from chirptune.errors import InputError
from chirptune.planning.plan import Assignment, Plan
from chirptune.planning.request import PlanRequest
from chirptune.profiles.events import Event, Uplink, UplinkKind
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.newest import HISTORY_EVENTS, newest_events
from chirptune.profiles.profile import TrafficProfile
from chirptune.profiles.timeline import Message, build_timeline
from chirptune.radio.region import Region
from chirptune.radio.standard_adr import HISTORY_FRAMES

# No plan speeds a device up on fewer frames.
LEAST_FRAMES = HISTORY_FRAMES
# Each uplink may come with repeats and a join.
_EVENTS_SEARCHED = 8 * HISTORY_EVENTS

Planner = Callable[[Sequence[TrafficProfile]], Iterable[tuple[PlanRequest, Plan]]]


@dataclass(slots=True)
class Backtest:
    """Sums over all replays. A replay is one device in one period."""

    plans: int = 0
    replays: int = 0
    dev_euis: set[str] = field(default_factory=set)
    arrived: int = 0
    """The messages that were replayed."""
    missing: int = 0
    """Gaps among their frame counters, which stay lost in every replay."""
    adr: ReplayResult = field(default_factory=ReplayResult)
    chirptune: ReplayResult = field(default_factory=ReplayResult)
    forecast_lost: float = 0.0
    """The messages that the plans expected to lose, of `arrived` and `missing`."""
    forecast_errors: float = 0.0
    """The absolute errors of each replay's forecast share of loss at the logged settings."""
    counter_errors: float = 0.0
    """The same for the simplest forecast: the share of gaps among the frames that were learned."""


class _Device:
    def __init__(self, events: Sequence[Event]) -> None:
        self.events = events
        self.times_s = [event.time_s or 0.0 for event in events]
        self.uplinks_s = [event.time_s or 0.0 for event in events if isinstance(event, Uplink)]

    def before(self, time_s: float) -> list[Event]:
        end = bisect_right(self.times_s, time_s)
        return newest_events(self.events[max(end - _EVENTS_SEARCHED, 0) : end])

    def between(self, start_s: float, end_s: float) -> Sequence[Event]:
        return self.events[bisect_right(self.times_s, start_s) : bisect_right(self.times_s, end_s)]


def run_backtest(
    histories: Iterable[Sequence[Event]], planner: Planner, period_s: float, region: Region | None
) -> Backtest:
    """Each history is all of one device's events, oldest first, and all with a time."""
    devices = {events[0].device.dev_eui: _Device(events) for events in histories if events}
    result = Backtest()
    for start_s in _period_starts_s(list(devices.values()), period_s):
        later = {
            eui: device.between(start_s, start_s + period_s) for eui, device in devices.items()
        }
        earlier = {eui: device.before(start_s) for eui, device in devices.items()}
        learned = (learn_profile(events, region=region) for events in earlier.values())
        profiles = [profile for profile in learned if profile]
        result.plans += 1
        for request, plan in planner(profiles):
            for profile, row in zip(request.profiles, plan.assignments, strict=True):
                _replay_device(
                    result, request, profile, row, earlier[row.dev_eui], later[row.dev_eui]
                )
    if not result.replays:
        raise InputError(
            f"nothing to replay: that needs a device with ADR on, {LEAST_FRAMES} frames to learn "
            "from and more after them, all with a time, a gateway's report and one session"
        )
    return result


def _period_starts_s(devices: Sequence[_Device], period_s: float) -> Iterator[float]:
    """The first is when the middle device has a full history, or has sent half of its frames."""
    ready_s = [
        times_s[min(max(len(times_s) // 2, LEAST_FRAMES), HISTORY_EVENTS) - 1]
        for device in devices
        if len(times_s := device.uplinks_s) > LEAST_FRAMES
    ]
    if ready_s:
        first_s = median_low(ready_s)
        later_s = (time_s for each in devices for time_s in each.uplinks_s if time_s > first_s)
        for number in sorted({math.ceil((time_s - first_s) / period_s) - 1 for time_s in later_s}):
            yield first_s + number * period_s


def _replay_device(
    result: Backtest,
    request: PlanRequest,
    profile: TrafficProfile,
    row: Assignment,
    earlier: Sequence[Event],
    later: Sequence[Event],
) -> None:
    learned = build_timeline(earlier).messages
    trace = _trace(request, profile, row, learned, later)
    if trace is None or row.loss_before is None or row.loss_after is None:
        return
    sent = trace.later[-1].f_cnt - trace.later[0].f_cnt + 1
    missing = sent - len(trace.later)
    result.replays += 1
    result.dev_euis.add(row.dev_eui)
    result.arrived += len(trace.later)
    result.missing += missing
    result.adr.add(replay(trace, chirpstack_adr))
    result.chirptune.add(replay(trace, plugin_rule(row, profile.session.f_cnt + 1)))

    gaps = sum(message.missed_before for message in learned)
    result.forecast_lost += row.loss_after * sent
    result.forecast_errors += abs(row.loss_before - missing / sent)
    result.counter_errors += abs(gaps / (gaps + len(learned)) - missing / sent)


def _trace(
    request: PlanRequest,
    profile: TrafficProfile,
    row: Assignment,
    learned: Sequence[Message],
    later: Sequence[Event],
) -> Trace | None:
    """Up to the end of the session, which is also the end of the plan's target."""
    region = request.region
    drs = {rate.dr for rate in region.plannable_data_rates}
    last = learned[-1].uplink
    if not profile.adr or len(learned) < LEAST_FRAMES or last.dr not in drs:
        return None

    def frames(messages: Iterable[Message]) -> list[LoggedFrame]:
        noise_dbm = {link.gateway_id: link.noise_dbm for link in profile.links}
        return [
            LoggedFrame.of(m, region, noise_dbm)
            for m in messages
            if m.receptions and m.uplink.carriage is UplinkKind.LORA and m.uplink.dr in drs
        ]

    following = build_timeline([last, *later]).messages[1:]
    replayed = frames(takewhile(lambda message: not message.starts_session, following))
    history = list(learned[-HISTORY_FRAMES:])
    for before, after in pairwise(learned[-HISTORY_FRAMES:]):
        if after.starts_session or after.uplink.dr != before.uplink.dr:
            history = history[history.index(after) :]
    if len(replayed) < 2:
        return None
    power = row.current.tx_power_index + row.assumed_tx_power_index
    settings = last.dr, power, row.current.nb_trans
    chip = request.options.radio_chip
    return Trace(region, chip, settings, profile.confirmed, frames(history), replayed)
