"""A replay follows the link budget and LoRaWAN, and a plan sees nothing of its own future."""

import json

import pytest
from typer.testing import CliRunner

from chirptune.backtest import run_backtest
from chirptune.backtest.frames import LoggedFrame
from chirptune.backtest.replay import Trace, chirpstack_adr, replay
from chirptune.cli.main import app
from chirptune.planning.planner import make_plan
from chirptune.planning.request import PlanRequest
from chirptune.profiles.events import DeviceInfo, Reception, Uplink
from chirptune.profiles.timeline import Message
from chirptune.radio.regions import region_named
from tests.support.samples import PERIOD_S, START_S, decoded, fleet, v4_up

EU868 = region_named("EU868")


def frame(f_cnt, snr_db, rssi_dbm=-115, dr=5):
    reports = (Reception("gateway", rssi_dbm, snr_db),)
    uplink = Uplink(DeviceInfo("01"), None, f_cnt, dr, 868_100_000, 7, reports)
    return LoggedFrame.of(Message(uplink, reports, False), EU868, {})


def trace(snrs_db, settings=(5, 0, 1)):
    frames = [frame(f_cnt, snr_db, dr=settings[0]) for f_cnt, snr_db in enumerate(snrs_db)]
    return Trace(EU868, "sx127x", settings, False, [], frames)


def ask_once(settings):
    asked = iter([settings])
    return lambda state, history: next(asked, state[:3])


@pytest.mark.parametrize(
    ("logged", "sf", "gain_db", "snr_db"),
    [
        (frame(1, -3), 7, -4, -7),
        (frame(1, -3), 7, -6, None),
        (frame(1, -3), 8, -6, -9),
        (frame(1, -9), 7, 0, -9),
        (frame(1, -9, dr=4), 7, 0, None),
        # 37 dB above the noise, so 14 dB less still saturates the SNR.
        (frame(1, 10, rssi_dbm=-80), 7, -14, 10),
    ],
)
def test_a_frame_is_heard_while_it_clears_the_floor_of_its_sf(logged, sf, gain_db, snr_db):
    heard = logged.heard_as(sf, gain_db)
    assert (heard and heard.snr_db) == snr_db


def test_the_battery_pays_for_sending_both_windows_and_the_downlink_of_adr_ack_req():
    sending_j, windows_j = 0.056576 * 0.044 * 3, (0.024576 + 0.196608) * 0.0108 * 3
    downlink_j = 0.041216 * 0.0108 * 3
    outcome = replay(trace([0] * 65), ask_once((5, 0, 1)))
    assert outcome.battery_j == pytest.approx(65 * sending_j + 64 * windows_j + downlink_j)


def test_a_device_that_is_turned_down_too_far_is_lost_until_its_back_off():
    outcome = replay(trace([0] * 200), ask_once((5, 4, 1)))
    assert (outcome.lost, outcome.longest_gap) == (64 + 32, 64 + 32)


def test_a_back_off_that_the_log_shows_happens_in_the_replay_too():
    frames = [frame(n, -6) for n in range(5)] + [frame(n, -9, dr=4) for n in range(5, 20)]
    assert replay(Trace(EU868, "sx127x", (5, 0, 1), False, [], frames), chirpstack_adr).lost == 0


def test_a_repeat_saves_a_message_whose_first_copy_fades():
    snrs_db = [0, 0, -6, 0, -6, -6, 0]
    assert [replay(trace(snrs_db), ask_once((5, 1, n))).lost for n in (1, 2, 3)] == [3, 1, 0]


def test_adr_speeds_a_device_up_on_one_lucky_frame():
    outcome = replay(trace([-14] * 5 + [2] + [-14] * 30, settings=(0, 0, 1)), chirpstack_adr)
    assert (outcome.link_adr_reqs, outcome.lost) == (1, 30)


def test_each_period_is_planned_from_the_frames_before_it_alone():
    planned_at = []

    def plan(profiles):
        planned_at.append(profiles[0].session.f_cnt)
        request = PlanRequest(EU868, profiles)
        return [(request, make_plan(request, "approx"))]

    events = decoded(fleet(devices=1, uplinks=450, lost=range(210, 220)))
    result = run_backtest([events], plan, 100 * PERIOD_S, None)
    assert planned_at == [199, 299, 399]
    assert (result.arrived, result.missing) == (240, 10)
    # Gaps among the learned and the replayed messages: 0 and 10%, then twice 10 in 210 and 0.
    assert result.counter_errors == pytest.approx(0.1 + 2 * 10 / 210)


def backtest(tmp_path, events, *options):
    path = tmp_path / "events.json"
    path.write_text(json.dumps(events))
    return CliRunner().invoke(app, ["backtest", str(path), "--policy", "approx", *options])


def test_the_command_compares_both_and_says_what_it_cannot_show(tmp_path):
    rejoined = [v4_up(0, n, START_S + (80 + n) * PERIOD_S, devAddr="02000001") for n in range(4)]
    events = [*fleet(devices=1, uplinks=80), *rejoined]
    document = json.loads(backtest(tmp_path, events, "--json").stdout)
    assert (document["devices"], document["messages"], document["missing"]) == (1, 38, 0)
    assert document["adr"].keys() == {"lost", "longest_gap", "battery_j", "link_adr_reqs"}
    printed = backtest(tmp_path, events).stdout
    assert "ChirpStack's ADR" in printed
    assert "What a replay cannot show" in printed


def test_a_log_too_short_to_replay_is_told_so(tmp_path):
    result = backtest(tmp_path, fleet(devices=1, uplinks=15))
    assert (result.exit_code, "nothing to replay" in result.stderr) == (2, True)
