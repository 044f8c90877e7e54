import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptune.radio.airtime import SPREADING_FACTORS, airtime_s
from chirptune.radio.energy import tx_energy_j
from chirptune.radio.link_budget import gateway_report, signal_level_dbm
from chirptune.radio.mac import LinkAdrAns, LinkAdrReq


def test_a_20_byte_frame_takes_what_semtechs_formula_gives():
    expected_ms = [56.576, 102.912, 185.344, 370.688, 741.376, 1318.912]
    assert [1000 * airtime_s(sf, 20) for sf in SPREADING_FACTORS] == pytest.approx(expected_ms)


def test_a_one_percent_band_carries_31_sf12_requests_an_hour():
    assert 36 // airtime_s(12, 17, crc=False) == 31


def test_energy_is_airtime_times_current_times_voltage():
    assert tx_energy_j(2.0, 14) == pytest.approx(2.0 * 0.044 * 3)


@given(st.floats(-137, -40))
def test_a_report_gives_back_its_level_from_below_the_noise_to_past_the_snr_ceiling(level_dbm):
    # RSSI is rounded to 1 dB, and an SNR stuck at 10 dB takes 0.4 dB of it for noise.
    assert -0.92 <= signal_level_dbm(*gateway_report(level_dbm)) - level_dbm <= 0.5


def test_a_weak_link_is_judged_by_snr_however_loud_the_noise():
    assert signal_level_dbm(-95, -5.0) == signal_level_dbm(-116, -5.0) == -122.0


def test_link_adr_commands_have_the_specifications_layout():
    request = LinkAdrReq(dr=5, tx_power_index=2, ch_mask=0x0107, ch_mask_cntl=6, nb_trans=3)
    assert request.to_bytes() == bytes.fromhex("0352070163")
    assert LinkAdrReq.from_bytes(bytes.fromhex("0352070163")) == request
    assert LinkAdrAns(tx_power_ack=False).to_bytes() == bytes.fromhex("0303")
    assert LinkAdrAns.from_bytes(bytes.fromhex("0306")) == LinkAdrAns(ch_mask_ack=False)
