"""Traffic as real firmware sends it: in bursts, on the hour, and with its faults."""

from dataclasses import replace
from random import Random

import pytest

from chirptune.profiles.events import Join, Repeat
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.regions import REGIONS
from tests.findings.situations import DAY_S, START_S, Examined, fleet, info, sends

# 44 mA at 3 V, for 14 dBm.
SENDING_W = 0.132


def bursts(days, frames, spacing_s, start_s=0):
    return [start_s + DAY_S * day + spacing_s * i for day in range(days) for i in range(frames)]


@pytest.mark.parametrize(("days", "frames", "spacing_s"), [(2, 8, 20), (5, 30, 5), (30, 9, 60)])
def test_a_daily_burst_is_so_many_messages_a_day(days, frames, spacing_s):
    examined = Examined(sends(1, 10, times_s=bursts(days, frames, spacing_s)))
    assert examined.plan.before.messages_per_day == pytest.approx(frames, rel=0.02)
    assert examined.profiles[0].longest_interval_s == pytest.approx(DAY_S, rel=0.02)
    assert examined.codes == []


def test_one_burst_in_a_log_of_a_day_is_no_steady_stream():
    examined = Examined([*sends(1, 10, times_s=bursts(1, 10, 15)), *sends(2, 10, 144)])
    assert examined.plan.before.messages_per_day == pytest.approx(10 + 144, rel=0.02)


def without_collisions(uplinks):
    """Pure ALOHA on each channel, among frames of one SF."""
    airtime_s = uplink_airtime_s(uplinks[0].sf, 10)
    uplinks = sorted(uplinks, key=lambda uplink: (uplink.frequency_hz, uplink.time_s))
    return [
        uplink
        for i, uplink in enumerate(uplinks)
        if not any(
            other is not uplink
            and other.frequency_hz == uplink.frequency_hz
            and abs(other.time_s - uplink.time_s) < airtime_s
            for other in uplinks[max(i - 1, 0) : i + 2]
        )
    ]


@pytest.mark.parametrize(("period_s", "within_s", "devices"), [(900, 4, 40), (DAY_S, 20, 100)])
def test_devices_that_send_together_are_forecast_to_collide_and_are_spread(
    period_s, within_s, devices
):
    rng = Random(1)
    sent = [
        uplink
        for device in range(devices)
        for times_s in [[period_s * i + rng.uniform(0, within_s) for i in range(50)]]
        for uplink in sends(device, 5, dr=3, times_s=times_s)
    ]
    heard = without_collisions(sent)
    examined = Examined(heard)
    before, after = examined.plan.before, examined.plan.after
    assert before.loss == pytest.approx(1 - len(heard) / len(sent), rel=0.1)
    assert before.loss_by_cause["collisions"] > 0.7 * before.loss
    assert after.loss < 0.6 * before.loss
    assert examined.codes == ["synchronised"]
    assert not any("channel" in warning for warning in examined.plan.warnings)


def copies(uplinks, count, counted=True, clock_s=0.0):
    return [
        Repeat(u.device, u.time_s + clock_s + 4 * copy, u.f_cnt if counted else None)
        for u in uplinks
        for copy in range(1, count)
    ]


@pytest.mark.parametrize("counted", [True, False], ids=["from 4.16", "before 4.16"])
@pytest.mark.parametrize("clock_s", [0.0, -7200.0, 250.0, 400.0 * DAY_S])
def test_repeats_are_counted_on_any_server_and_by_any_gateway_clock(counted, clock_s):
    uplinks = sends(1, 10, 60, clock_offset_s=clock_s)
    examined = Examined([*uplinks, *copies(uplinks, 3, counted, clock_s)])
    assert (examined.rows[0].current.nb_trans, examined.codes) == (3, [])


def test_repeats_with_neither_counter_nor_time_are_shared_among_the_uplinks():
    uplinks = sends(1, 10, 60)
    nameless = [Repeat(info(1), None, None, copy_id=number) for number in range(120)]
    assert Examined([*uplinks, *nameless]).rows[0].current.nb_trans == 3


def test_loss_from_before_the_repeats_began_is_not_the_present_loss():
    single = [uplink for uplink in sends(1, 10, 160) if uplink.f_cnt % 25 or uplink.f_cnt > 120]
    examined = Examined([*single, *copies(single[-40:], 2)])
    assert examined.plan.before.loss < 0.002


@pytest.mark.parametrize(
    ("tries", "sfs"), [(8, (8, 8, 9, 9, 10, 10, 11, 11)), (3, (8, 8, 8))], ids=["1.0.3", "1.0.4"]
)
def test_retries_that_no_ack_ends_are_costed_and_no_saving_is_promised(tries, sfs):
    uplinks = sends(1, 10, 60, dr=4, confirmed=True)
    examined = Examined([*uplinks, *copies(uplinks, tries)])
    sending_j = 144 * SENDING_W * sum(uplink_airtime_s(sf, 10) for sf in sfs)
    assert examined.plan.before.energy_j_per_day == pytest.approx(sending_j, rel=0.02)
    assert examined.plan.after.battery_j_per_day == examined.plan.before.battery_j_per_day
    assert (examined.codes, examined.rows[0].changed) == (["acks_failing"], False)


def test_a_confirmed_device_with_an_odd_retry_is_healthy():
    uplinks = sends(1, 10, confirmed=True)
    assert Examined([*uplinks, *copies(uplinks[::10], 2)]).codes == []


def rejoiner(every, join_events=True, new_address=True):
    events = []
    for uplink in sends(99, 0, dr=0):
        session, f_cnt = divmod(uplink.f_cnt, every)
        dev_addr = f"{session * new_address + 1:08x}"
        events.append(replace(uplink, f_cnt=f_cnt, dev_addr=dev_addr))
        if join_events and not f_cnt:
            events.append(Join(uplink.device, uplink.time_s - 8, dev_addr))
    return events


@pytest.mark.parametrize(
    "events", [rejoiner(1), rejoiner(6, join_events=False), rejoiner(1, new_address=False)]
)
@pytest.mark.parametrize("energy_budget", [None, 0.7])
def test_what_a_rejoining_device_wastes_is_not_taken_from_the_others(events, energy_budget):
    others = [uplink for i in range(8) for uplink in sends(i, 3 * i - 6, 40, dr=3)]
    control = Examined(others, energy_budget=energy_budget)
    examined = Examined([*others, *events], energy_budget=energy_budget)
    saved_j, control_j = (
        each.plan.before.battery_j_per_day - each.plan.after.battery_j_per_day
        for each in (examined, control)
    )
    assert saved_j == pytest.approx(control_j, abs=0.02 * control.plan.before.battery_j_per_day)
    assert energy_budget or examined.settings[:-1] == control.settings
    assert (examined.codes, examined.rows[-1].changed) == (["rejoin_loop"], False)


def test_a_device_that_joins_once_a_day_is_healthy():
    assert Examined(rejoiner(24)).codes == []


def stuck(count, skip_f_cnt_check):
    uplinks = sends(1, 10, times_s=[90 * i for i in range(count)], f_cnt=0)
    if skip_f_cnt_check:
        return uplinks
    return [uplinks[0], *(Repeat(uplink.device, uplink.time_s, 0) for uplink in uplinks[1:])]


@pytest.mark.parametrize(
    "events", [stuck(10, True), stuck(300, True), stuck(50, False), stuck(400, False)]
)
def test_a_stuck_counter_has_its_true_rate_and_no_repeats(events):
    examined = Examined(events)
    assert examined.plan.before.messages_per_day == pytest.approx(DAY_S / 90)
    assert (examined.settings[0].nb_trans, examined.codes) == (1, ["stuck_counter"])


def rejected(device, first_s, count=10):
    return [Repeat(info(device), first_s + 600 * i, i, counter_reset=True) for i in range(count)]


def test_a_device_whose_uplinks_are_rejected_is_left_alone_until_one_is_accepted():
    uplinks = sends(1, 20, dr=0)
    events = [*uplinks, *rejected(1, uplinks[-1].time_s + 600)]
    examined = Examined(events)
    assert (examined.codes, examined.rows[0].changed) == (["counter_reset"], False)
    again = replace(uplinks[0], time_s=events[-1].time_s + 600, dev_addr="0000beef")
    assert Examined([*events, again]).codes == []


def test_devices_with_no_accepted_uplink_are_diagnosed_too():
    joins = [Join(info(3), START_S + 60 * i, f"{i:08x}") for i in range(9)]
    examined = Examined([*sends(1, 10), *rejected(2, START_S), *joins, Join(info(4), START_S)])
    found = [(finding.code, finding.devices[0].name) for finding in examined.findings]
    assert found == [("counter_reset", "meter-2"), ("rejoin_loop", "meter-3")]


@pytest.mark.parametrize("sfs", [(7, 7, 7, 7, 11), (12, 7), (7, 8, 9, 10)])
def test_a_device_that_picks_its_own_dr_is_costed_by_all_of_them(sfs):
    uplinks = [replace(u, sf=(sf := sfs[u.f_cnt % len(sfs)]), dr=12 - sf) for u in sends(1, 10)]
    examined = Examined(uplinks)
    sending_j = 144 * SENDING_W * sum(uplink_airtime_s(sf, 10) for sf in sfs) / len(sfs)
    assert examined.plan.before.energy_j_per_day == pytest.approx(sending_j, rel=0.02)
    assert (examined.codes, examined.rows[0].changed) == (["own_data_rate"], False)


@pytest.mark.parametrize(("name", "dr"), [("AS923-1", 0), ("AS923-3", 2), ("AU915", 1)])
def test_uplinks_beyond_the_dwell_time_say_what_to_set(name, dr):
    uplinks = fleet([-8], region=REGIONS[name], dr=dr, payload_bytes=30)
    (finding,) = Examined(uplinks).findings
    assert finding.code == "dwell_time"
    assert "CHIRPTUNE_DWELL_TIME=false" in finding.remedy
    assert Examined(uplinks, dwell_time=False).codes == []
