"""From saved logs to each device's history and profile, in memory that follows the devices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from chirptune.chirpstack.logs.files import Paths, as_list
from chirptune.chirpstack.logs.reader import Progress, Reading, read_events
from chirptune.profiles.event_format import pack_history, unpack_history
from chirptune.profiles.events import DeviceInfo, Event, Uplink
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.newest import distinct_events, newest_events, over_one_span
from chirptune.profiles.profile import TrafficProfile
from chirptune.profiles.timeline import build_timeline
from chirptune.radio.region import Region

_EVENTS_PER_PACK = 16
_MOST_PACKS = 32


@dataclass(slots=True)
class Log(Reading):
    profiles: list[TrafficProfile] = field(default_factory=list)
    """By DevEUI. Their times are Unix time."""
    unheard_events: list[list[Event]] = field(default_factory=list)
    """Those of each device with a join or a repeat but no uplink, and so no profile."""

    @property
    def unheard(self) -> list[DeviceInfo]:
        return [events[-1].device for events in self.unheard_events]


class _History:
    """One device's events, mostly compressed."""

    def __init__(self, whole: bool) -> None:
        self._whole = whole
        self._packs: list[bytes] = []
        self._loose: list[Event] = []

    def add(self, event: Event) -> None:
        if self._loose and self._loose[-1].device == event.device:
            event.device = self._loose[-1].device
        self._loose.append(event)
        if len(self._loose) < _EVENTS_PER_PACK:
            return
        if self._whole or len(self._packs) < _MOST_PACKS:
            self._packs.append(pack_history(self._loose))
        else:
            self._packs = [pack_history(self.events())]
        self._loose = []

    def events(self) -> list[Event]:
        events = [event for pack in self._packs for event in unpack_history(pack)] + self._loose
        return distinct_events(events) if self._whole else newest_events(events)


def read_histories(
    paths: Paths, reading: Reading, progress: Progress | None = None, *, whole: bool = False
) -> Iterator[list[Event]]:
    """Each device's newest events, or with `whole` all of them. The files are read at once."""
    histories: dict[str, _History] = {}
    for event in read_events(as_list(paths), reading, progress):
        if event.device.dev_eui not in histories:
            histories[event.device.dev_eui] = _History(whole)
        histories[event.device.dev_eui].add(event)
    in_order = (histories.pop(dev_eui).events() for dev_eui in sorted(histories))
    return in_order if whole else map(over_one_span, in_order)


def read_log(paths: Paths, region: Region | None = None, progress: Progress | None = None) -> Log:
    """`-` is standard input. `progress` is told the number of records now and then."""
    log = Log()
    for events in read_histories(paths, log, progress):
        if profile := learn_profile(events, region=region):
            log.profiles.append(profile)
        else:
            log.unheard_events.append(events)
    return log


def with_times(events: Sequence[Event]) -> list[Event]:
    """One device's events that have a time, and the uplinks whose counter gives them one.

    v3's events may have a time only when a gateway with GPS heard them. Leaving the others out
    would read as loss.
    """
    timed = [event for event in events if event.time_s is not None]
    if len(timed) == len(events):
        return timed
    uplinks = [message.uplink for message in build_timeline(events).messages]
    anchors = [(i, u.time_s) for i, u in enumerate(uplinks) if u.time_s is not None]
    dated: list[Uplink] = []
    for (first, first_s), (last, last_s) in pairwise(anchors):
        start, span = uplinks[first].f_cnt, uplinks[last].f_cnt - uplinks[first].f_cnt
        dated += [
            replace(uplink, time_s=first_s + (last_s - first_s) * (uplink.f_cnt - start) / span)
            for uplink in uplinks[first + 1 : last]
            if 0 < uplink.f_cnt - start < span
        ]
    return distinct_events([*timed, *dated])
