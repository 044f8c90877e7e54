"""Findings about how devices behave."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from chirptune.findings.finding import Finding, Named, count_devices, named
from chirptune.planning.model.prediction import DAY_S
from chirptune.profiles.events import DeviceInfo, Event
from chirptune.profiles.faults import find_fault_without_uplinks
from chirptune.profiles.profile import Fault, TrafficProfile
from chirptune.radio.region import Region


class _Text(NamedTuple):
    summary: str
    evidence: str
    remedy: str


_TEXTS = {
    Fault.COUNTER_RESET: _Text(
        "ChirpStack rejects every uplink of {devices}, because the frame counter went back.",
        "{events:,} uplinks were logged as UPLINK_F_CNT_RESET, and none was accepted after them.",
        "Make the device join again, or reset its frame counters in ChirpStack's activation tab. "
        "An ABP device must keep its counter over a restart; better, use OTAA.",
    ),
    Fault.STUCK_COUNTER: _Text(
        "The frame counter of {devices} is stuck, or keeps starting again.",
        "{events:,} recent uplinks did not advance the counter, with no join before them.",
        "Make the firmware keep its counter while it sleeps. Until then lost messages cannot be "
        "counted, ADR cannot work, and a recorded uplink can be replayed.",
    ),
    Fault.REJOIN_LOOP: _Text(
        "Sessions of {devices} end before ADR can settle.",
        "There were {events:,} recent joins, each with fewer than 20 uplinks after it.",
        "Make the firmware keep its session while it sleeps, and check the battery and the "
        "watchdog. If no uplink follows a join, the JoinAccept does not reach the device.",
    ),
    Fault.ACKS_FAILING: _Text(
        "ACKs do not reach {devices}, so confirmed uplinks are sent again and again.",
        "{events:,} recent messages were retried after ChirpStack had received them, at up to "
        "{transmissions:.1f} transmissions a message.",
        "Check that the gateway transmits, that its backhaul is fast enough for RX1, and that RX1 "
        "and RX2 are set alike on the device and the server. Or send unconfirmed uplinks.",
    ),
    Fault.OWN_DATA_RATE: _Text(
        "The firmware of {devices} sets the ADR bit, yet chooses its own data rate.",
        "The data rate changed and changed back within three uplinks {events:,} times.",
        "Turn off the firmware's own choice of data rate, or clear its ADR bit.",
    ),
}


class _Case(NamedTuple):
    device: DeviceInfo
    fault: Fault | None
    events: int
    transmissions: float = 1.0
    messages_per_day: float = 0.0


def faulty_devices(
    profiles: Iterable[TrafficProfile], unheard: Iterable[Sequence[Event]]
) -> Iterator[Finding]:
    cases = [
        _Case(p.device, p.fault, p.fault_events, p.transmissions or 1.0, DAY_S / p.period_s)
        for p in profiles
        if p.fault
    ]
    cases += [_Case(events[-1].device, *find_fault_without_uplinks(events)) for events in unheard]
    for fault, text in _TEXTS.items():
        faulty = sorted((case for case in cases if case.fault is fault), key=lambda c: -c.events)
        if not faulty:
            continue
        rejected = faulty if fault is Fault.COUNTER_RESET else []
        yield Finding(
            fault.value,
            text.summary.format(devices=count_devices(len(faulty))),
            text.evidence.format(
                events=sum(case.events for case in faulty),
                transmissions=max(case.transmissions for case in faulty),
            ),
            text.remedy,
            tuple(Named(case.device.dev_eui, case.device.name) for case in faulty),
            lost_per_day=sum(case.messages_per_day for case in rejected),
        )


def dwell_time(region: Region, profiles: Sequence[TrafficProfile]) -> Iterator[Finding]:
    """Uplinks that the 400 ms limit would forbid show that the network does not apply it."""
    unlimited = region.without_dwell_time()

    def exceeds(profile: TrafficProfile) -> bool:
        rate, free = region.data_rate(profile.settings.dr), unlimited.data_rate(profile.settings.dr)
        if rate is None or free is None or rate == free:
            return False
        return not rate.max_payload_bytes or profile.mean_payload_bytes > rate.max_payload_bytes

    if over := [profile for profile in profiles if exceeds(profile)]:
        yield Finding(
            "dwell_time",
            f"This {region.name} network seems to run with no dwell-time limit, but chirptune "
            "plans as if it had one, and so gives no weak device DR0 or DR1.",
            f"Uplinks of {count_devices(len(over))} last longer than the limit of 400 ms.",
            "If your country's rules allow such uplinks, set CHIRPTUNE_DWELL_TIME=false. If they "
            "do not, set uplink_dwell_time_400ms in ChirpStack's region configuration.",
            named(over),
        )
