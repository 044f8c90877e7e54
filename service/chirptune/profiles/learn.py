"""From one device's events to its profile."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import mode

from chirptune.profiles.accepted import present_settings, settings_in_force, since_nb_trans_changed
from chirptune.profiles.events import Event, Uplink, UplinkKind
from chirptune.profiles.faults import (
    find_fault,
    is_confirmed,
    mean_transmissions,
    transmissions_by_dr,
)
from chirptune.profiles.gaps import excuse_outages, latest_loss_change, longest_gaps, loss_of
from chirptune.profiles.links import is_mobile, learn_links, share_too_weak
from chirptune.profiles.power import PowerHistory, learn_power
from chirptune.profiles.profile import KnownSettings, Link, Session, TrafficProfile
from chirptune.profiles.samples import Samples, collect_samples
from chirptune.profiles.timeline import Message, Timeline, build_timeline
from chirptune.profiles.traffic import learn_traffic
from chirptune.radio.airtime import BANDWIDTH_HZ
from chirptune.radio.region import Region
from chirptune.radio.regions import find_region, possible_regions
from chirptune.radio.settings import RadioSettings


def learn_profile(
    events: Iterable[Event], known: Sequence[KnownSettings] = (), region: Region | None = None
) -> TrafficProfile | None:
    """The same for any order or duplication of the events. None without an uplink."""
    timeline = build_timeline(events)
    messages = timeline.messages
    if not messages:
        return None
    uplinks = [message.uplink for message in messages]
    last = uplinks[-1]
    region_hint = next((u.region_hint for u in reversed(uplinks) if u.region_hint), "")
    if region is None and any(uplink.sf is None for uplink in uplinks):
        region = find_region(region_hint) or _region_for_data_rates(uplinks)

    traffic = learn_traffic(timeline)
    fault, fault_events = find_fault(timeline)
    blackouts = excuse_outages(messages)
    in_force = settings_in_force(timeline, known, traffic.period_s)
    samples = collect_samples(messages, region)
    session = timeline.session
    session_start = len(messages) - len(session)
    power = learn_power(in_force, samples.reference_levels, session_start)
    settings = present_settings(session, in_force[-1], power.indices[-1])
    own_drs = transmissions_by_dr(messages, fault)
    recent = messages if own_drs else _since_last_change(messages, in_force, samples, power)
    if not blackouts and (changed_at := latest_loss_change(recent)):
        if loss_of(recent[changed_at:]) < loss_of(recent):
            # The frames that a fade took would make the link look weak still.
            power.steady_from = max(power.steady_from, len(messages) - len(recent) + changed_at)
        recent = recent[changed_at:]

    links: tuple[Link, ...] = ()
    if last.carriage is UplinkKind.LORA:
        links = learn_links(messages, samples, power, settings.nb_trans, blackouts)
    recent_loss = loss_of(recent)
    weak_link_loss = 0.0
    if links:
        floor_dbm = next(reversed(samples.floors_dbm.values()))
        too_weak = share_too_weak(links, floor_dbm, settings.tx_power_index)
        weak_link_loss = min(too_weak**settings.nb_trans, recent_loss)

    payloads = [uplink.payload_bytes for uplink in uplinks]
    channels_hz = sorted({uplink.frequency_hz for uplink in uplinks if _names_a_channel(uplink)})
    narrow = Counter(uplink.frequency_hz for uplink in uplinks if _is_narrow(uplink))
    usual = _on_usual_dr(uplinks) if own_drs else last
    return TrafficProfile(
        device=last.device,
        settings=RadioSettings(last.dr) if timeline.rejoin else replace(settings, dr=usual.dr),
        period_s=traffic.period_s,
        mean_payload_bytes=sum(payloads) / len(payloads),
        max_payload_bytes=max(payloads),
        links=links,
        session=_describe_session(timeline, session),
        last_seen_s=next((u.time_s for u in reversed(uplinks) if u.time_s is not None), 0.0),
        frames=len(messages),
        missed_frames=sum(message.missed_before for message in messages),
        recent_loss=recent_loss,
        weak_link_loss=weak_link_loss,
        recent_frames=len(recent),
        periodic=traffic.periodic,
        adr=last.adr,
        power_known=power.known and not timeline.rejoin,
        mobile=is_mobile(samples, power, session_start),
        carriage=last.carriage,
        sf=_spreading_factor(last if timeline.rejoin else usual, region),
        channels_seen_hz=tuple(channels_hz),
        region_hint=region_hint,
        confirmed=is_confirmed(messages),
        transmissions=mean_transmissions(messages),
        skips_f_cnt_check=any(message.copied_as_uplink for message in messages),
        region_config_id=last.region_config_id,
        frames_by_channel=tuple(narrow[hz] for hz in channels_hz),
        longest_interval_s=traffic.longest_interval_s,
        longest_gaps=longest_gaps(recent),
        schedule=traffic.schedule,
        fault=fault,
        fault_events=fault_events,
        transmissions_by_dr=own_drs,
    )


def _on_usual_dr(uplinks: Sequence[Uplink]) -> Uplink:
    usual_dr = mode(uplink.dr for uplink in reversed(uplinks))
    return next(uplink for uplink in reversed(uplinks) if uplink.dr == usual_dr)


def _names_a_channel(uplink: Uplink) -> bool:
    """A relayed uplink's frequency is the relay's."""
    return uplink.frequency_hz > 0 and uplink.carriage is UplinkKind.LORA


def _is_narrow(uplink: Uplink) -> bool:
    return _names_a_channel(uplink) and uplink.bandwidth_hz in (None, BANDWIDTH_HZ)


def _region_for_data_rates(uplinks: Sequence[Uplink]) -> Region | None:
    """Any of the regions that fit, if they all read these data rates alike."""
    narrow = list(filter(_is_narrow, uplinks))
    regions = possible_regions({uplink.frequency_hz for uplink in narrow})
    drs = {uplink.dr for uplink in narrow}
    readings = {tuple((r := region.data_rate(dr)) and r.sf for dr in drs) for region in regions}
    return regions[0] if len(readings) == 1 else None


def _spreading_factor(uplink: Uplink, region: Region | None) -> int | None:
    if uplink.sf is not None or region is None or uplink.carriage is not UplinkKind.LORA:
        return uplink.sf
    rate = region.data_rate(uplink.dr)
    return rate.sf if rate else None


def _since_last_change(
    messages: Sequence[Message],
    in_force: Sequence[KnownSettings | None],
    samples: Samples,
    power: PowerHistory,
) -> Sequence[Message]:
    """The messages since the settings changed, or the level of a link that is near its floor."""
    stepped_at = 0 if not power.stepped_at or samples.is_ample_throughout() else power.stepped_at
    dr, accepted = messages[-1].uplink.dr, in_force[-1] and in_force[-1].settings
    start = len(messages) - 1
    while start > stepped_at and not messages[start].starts_session:
        earlier = in_force[start - 1]
        if messages[start - 1].uplink.dr != dr or (earlier and earlier.settings) != accepted:
            break
        start -= 1
    recent = messages[start:]
    return since_nb_trans_changed(recent) if any(m.copies > 1 for m in recent) else recent


def _describe_session(timeline: Timeline, session: Sequence[Message]) -> Session:
    if timeline.rejoin:
        return Session(timeline.rejoin.time_s or 0.0, timeline.rejoin.dev_addr)
    times_s = (m.uplink.time_s for m in session if m.uplink.time_s is not None)
    return Session(
        started_s=next(times_s, 0.0),
        dev_addr=next((m.uplink.dev_addr for m in reversed(session) if m.uplink.dev_addr), ""),
        f_cnt=session[-1].uplink.f_cnt,
        frames=len(session),
    )
