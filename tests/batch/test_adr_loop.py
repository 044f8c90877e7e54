"""ADR as a closed loop. Levels of -117 dBm are an SNR of 0 dB."""

import itertools

import numpy as np
import pytest

from chirptune.radio.regions import US915
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch.engine import DAY_S, Adr, Simulation, run
from chirptune_sim.batch.kernel.records import DOWNLINK


def trace(fleet, settings, duration_s, adr=Adr.CHIRPSTACK):
    rows = np.concatenate(list(Simulation(fleet, settings, 0, adr).trace(duration_s)))
    return rows[rows["fate"] != DOWNLINK], rows[rows["fate"] == DOWNLINK]


def steps(uplinks):
    """Each (DR, power index) in turn, with how many messages were sent with it."""
    messages = np.unique(uplinks[["f_cnt", "dr", "tx_power_index"]]).tolist()
    return [(key, len(list(run))) for key, run in itertools.groupby(m[1:] for m in messages)]


def test_a_strong_link_gains_speed_first_and_then_sheds_power(fleet_of):
    # SNR saturates at 10 dB: 20 dB spare at SF12 is six steps, 7.5 dB at SF7 is two.
    uplinks, _ = trace(fleet_of([-80]), [RadioSettings(0)], DAY_S)
    assert [key for key, _ in steps(uplinks)] == [(0, 0), (5, 1), (5, 3), (5, 5), (5, 7)]


def test_adr_stops_with_less_than_a_step_above_its_margin(fleet_of):
    # SNR -2 dB leaves 8 dB spare at SF12, 3 dB at SF10 and 0.5 dB at SF9.
    result = run(fleet_of([-119]), [RadioSettings(0)], days=1, adr=Adr.CHIRPSTACK)
    assert result.settings == (RadioSettings(3),)


def test_power_comes_back_only_after_a_full_history(fleet_of):
    uplinks, _ = trace(fleet_of([-113]), [RadioSettings(5, 4)], DAY_S)
    assert steps(uplinks)[0] == ((5, 4), 20)
    assert steps(uplinks)[1][0] == (5, 2)


def test_a_device_with_adr_off_is_left_alone(fleet_of):
    result = run(fleet_of([-80], adr=False), [RadioSettings(0)], days=1, adr=Adr.CHIRPSTACK)
    assert (result.settings, result.downlinks) == ((RadioSettings(0),), 0)


def test_an_unanswered_device_takes_full_power_and_then_a_step_slower_every_32(fleet_of):
    uplinks, _ = trace(fleet_of([-131]), [RadioSettings(5, 3)], 3 * DAY_S)
    keys, counts = zip(*steps(uplinks), strict=True)
    assert keys == ((5, 3), (5, 0), (4, 0), (3, 0), (2, 0))
    assert counts[1:4] == (32, 32, 32)


def test_raised_nb_trans_falls_again_at_once_because_the_history_was_cleared(fleet_of):
    uplinks, _ = trace(fleet_of([-123], spread_db=2.0), [RadioSettings(5)], 20 * DAY_S)
    assert set(uplinks["nb_trans"].tolist()) == {1, 2, 3}
    assert np.mean(uplinks["nb_trans"] > 1) < 0.2


def test_fixed_settings_still_cost_a_downlink_after_every_64_messages(fleet_of):
    uplinks, downlinks = trace(fleet_of([-90]), [RadioSettings(5, 0, 2)], 5 * DAY_S, Adr.NONE)
    assert set(np.diff(downlinks["f_cnt"]).tolist()) == {65}
    # The answer comes in RX1, and spares the device its repeat.
    answered = uplinks[np.isin(uplinks["f_cnt"], downlinks["f_cnt"])]
    assert downlinks["start_s"] - answered["end_s"] == pytest.approx(1.0)


def test_a_gateway_answers_only_within_its_duty_cycle(fleet_of):
    # Each device is owed a LinkADRReq. Two RX1 bands give 1% each, and RX2 gives 10%.
    fleet = fleet_of(np.linspace(-110, -70, 3000), period_s=3600.0)
    _, downlinks = trace(fleet, [RadioSettings(0)] * 3000, 7200)
    sending_s = np.sum(downlinks["end_s"] - downlinks["start_s"])
    assert 0.1 * 7200 < sending_s <= 0.12 * 7200
    assert (downlinks["start_s"][1:] >= downlinks["end_s"][:-1]).all()


def test_us915_answers_at_500_khz(fleet_of):
    _, downlinks = trace(fleet_of([-90], region=US915), [RadioSettings(0)], 3600)
    # 17 bytes without CRC at SF10 are 40.25 symbols.
    assert downlinks[0]["end_s"] - downlinks[0]["start_s"] == pytest.approx(40.25 * 1024 / 500e3)


def test_the_papers_adr_acts_on_20_frames_in_steps_of_3_db(fleet_of):
    fleet = fleet_of([-107], paper=True, downlinks=False, duty_cycle=False)
    uplinks, _ = trace(fleet, [RadioSettings(0)], DAY_S, Adr.PAPER)
    assert steps(uplinks)[:2] == [((0, 0), 20), ((5, 1), 20)]
    assert uplinks[-1]["level_dbm"] == -107 - 2 * 3
