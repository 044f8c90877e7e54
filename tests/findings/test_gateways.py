"""Gateways as they are in the field: noisy, saturated, half deaf, or behind a mesh."""

from dataclasses import replace
from random import Random

import pytest

from chirptune.profiles.events import Reception
from chirptune.profiles.fleet import calibrate
from chirptune.profiles.gateways import learn_gateways
from chirptune.radio.regions import EU868, US915
from tests.findings.situations import Examined, Gateway, dropping, fleet, sends

SNRS_DB = (-4, 0, 3, 7, 14, 25)


def snrs_db(examined):
    return [profile.links[0].level_dbm + 117 for profile in examined.profiles]


@pytest.mark.parametrize(
    ("noise_dbm", "codes"),
    [(-122, []), (-112, []), (-103, ["noisy_gateway"]), (-88, ["noisy_gateway"])],
)
def test_a_gateways_noise_or_rssi_offset_changes_no_plan(noise_dbm, codes):
    control = Examined(fleet(SNRS_DB, dr=3))
    noisy = Examined(fleet(SNRS_DB, dr=3, gateway=Gateway(noise_dbm=noise_dbm)))
    assert snrs_db(noisy) == pytest.approx(SNRS_DB, abs=1)
    assert (noisy.settings, noisy.codes) == (control.settings, codes)
    assert not any(profile.mobile for profile in noisy.profiles)
    assert calibrate(noisy.profiles) == noisy.profiles


def test_an_rssi_that_leaves_the_noise_out_does_not_overrate_strong_links():
    buried = [
        replace(u, receptions=(Reception("roof", round(-117 + snr_db), snr_db),))
        for u in fleet([-15, -16, -14], dr=0)
        for snr_db in [u.receptions[0].snr_db]
    ]
    assert snrs_db(Examined([*buried, *sends(9, 20)]))[-1] < 20 + 6


@pytest.mark.parametrize(("ceiling_db", "jitter_db"), [(6.0, 0.7), (9.0, 1.1), (12.5, 1.7)])
def test_a_saturated_snr_that_jitters_is_a_strong_fixed_link(ceiling_db, jitter_db):
    gateway = Gateway(snr_ceiling_db=ceiling_db, ceiling_jitter_db=jitter_db)
    strong = Examined(fleet([25, 35, 50], dr=3, gateway=gateway))
    assert snrs_db(strong) == pytest.approx([25, 35, 50], abs=1.5)
    assert learn_gateways(strong.profiles)["roof"].snr_ceiling_db == pytest.approx(
        ceiling_db, abs=0.5
    )
    assert all(each.dr == 5 and each.tx_power_index >= 3 for each in strong.settings)
    assert strong.codes == []


def test_a_middling_snr_at_a_plausible_noise_is_taken_at_its_word():
    rng = Random(1)
    uplinks = [
        replace(u, receptions=(Reception("roof", -106, rng.choice([3.0, 4.0, 5.0, 6.0, 6.0])),))
        for u in sends(1, 5)
    ]
    assert snrs_db(Examined(uplinks)) == pytest.approx([5], abs=1)


@pytest.mark.parametrize("every", [8, 30])
def test_reports_that_interference_lowered_are_not_a_weak_link(every):
    uplinks = [
        replace(u, receptions=(u.receptions[0]._replace(snr_db=-6.0),))
        if u.f_cnt % every == 3
        else u
        for u in sends(1, 28)
    ]
    examined = Examined(uplinks)
    assert snrs_db(examined) == pytest.approx([28], abs=2)
    assert (examined.settings[0].dr, examined.codes) == (5, [])


def test_with_no_snr_no_device_is_sped_up_or_turned_down():
    uplinks = [*sends(1, -15, dr=0), *sends(2, -9, dr=2), *sends(3, 15, dr=3)]
    blind = Examined(
        replace(u, receptions=(u.receptions[0]._replace(snr_db=0.0),)) for u in uplinks
    )
    for row in blind.rows:
        assert max(rung.dr for rung in row.ladder.rungs) <= row.current.dr
        assert {rung.tx_power_index for rung in row.ladder.rungs} == {0}
    assert blind.codes == ["gateway_snr_missing"]


def test_a_gateway_that_has_heard_one_channel_and_one_sf_keeps_its_devices_on_that_sf():
    single = Examined(fleet([8, 15, 25], dr=2, hz=[868_300_000]))
    assert [each.dr for each in single.settings] == [2, 2, 2]
    assert single.codes == ["single_channel_gateway"]


def test_one_channel_with_several_sfs_holds_no_dr():
    hz = [868_300_000]
    single = Examined([*sends(1, 20, dr=2, hz=hz), *sends(2, 20, dr=3, hz=hz)])
    assert [each.dr for each in single.settings] == [5, 5]


@pytest.mark.parametrize(
    ("region", "dr", "dead_hz"),
    [(EU868, 5, {867_500_000}), (EU868, 5, {868_100_000, 868_300_000}), (US915, 3, {904_300_000})],
)
def test_a_dead_channel_is_named_and_forecast_and_nobody_is_pinned_to_it(region, dr, dead_hz):
    sent = fleet([12] * 4, 150, region=region, dr=dr)
    heard = [uplink for uplink in sent if uplink.frequency_hz not in dead_hz]
    jammed = Examined(heard, pin_channels=True)
    assert jammed.codes == ["dead_channel"]
    assert all(f"{hz / 1e6:g}" in jammed.findings[0].summary for hz in dead_hz)
    assert jammed.plan.before.loss == pytest.approx(1 - len(heard) / len(sent), rel=0.1)
    assert not any(dead_hz.intersection(each.channels_hz or ()) for each in jammed.settings)


def test_loss_beyond_a_dead_channels_share_is_reported_too():
    heard = [u for u in dropping(0.4, fleet([12] * 4, 250)) if u.frequency_hz != 867_500_000]
    assert sorted(Examined(heard).codes) == ["dead_channel", "unexplained_loss"]


def test_channels_that_devices_do_not_have_are_not_dead():
    assert Examined(fleet([12] * 4, hz=EU868.channels_hz[:5])).codes == []


def test_the_500_khz_channel_is_not_dead_for_being_seldom_used():
    wide = {"dr": 4, "sf": 8, "bandwidth_hz": 500_000, "frequency_hz": 904_600_000}
    sent = dropping(0.05, fleet([12] * 4, 150, region=US915, dr=3))
    assert Examined(replace(u, **wide) if u.f_cnt == 0 else u for u in sent).codes == []


def test_only_the_relay_that_drops_frames_is_blamed_and_forecast_to():
    lossy = dropping(0.3, fleet([12] * 3, gateway=Gateway("relay-0a0b0c0d")))
    mesh = Examined([*lossy, *fleet([12] * 3, first=4, gateway=Gateway("relay-01020304"))])
    (finding,) = mesh.findings
    assert (finding.code, finding.gateways[0].id) == ("unexplained_loss", "relay-0a0b0c0d")
    assert [row.loss_before for row in mesh.rows] == pytest.approx([0.3] * 3 + [0] * 3, abs=0.06)


@pytest.mark.parametrize("config_ids", [("us915_1", "us915_0"), ("", "")])
def test_devices_on_another_sub_band_take_no_load_off_the_rest(config_ids):
    here, there = (
        fleet(
            [8] * count,
            30,
            first,
            region=US915,
            dr=2,
            hz=hz,
            gateway=Gateway(str(first)),
            region_config_id=config_id,
        )
        for count, first, hz, config_id in zip(
            (12, 3),
            (1, 50),
            (US915.default_channels_hz[8:16], US915.default_channels_hz[:8]),
            config_ids,
            strict=True,
        )
    )
    both = Examined([*here, *there])
    assert both.plan == Examined(here).plan
    assert (len(both.plans), both.codes) == (2, [])


def test_a_chance_reception_by_a_far_gateway_is_no_link_to_count_on():
    stray = Reception("far", -95, 10.0)
    uplinks = [
        replace(u, receptions=(*u.receptions, stray)) if u.f_cnt in (40, 95) else u
        for u in sends(1, -10, dr=0)
    ]
    assert [link.gateway_id for link in Examined(uplinks).profiles[0].links] == ["roof"]


def test_a_fixed_device_whose_gateways_each_forward_a_few_frames_is_not_mobile():
    rng = Random(1)
    uplinks = [
        replace(u, receptions=(u.receptions[0]._replace(gateway_id=rng.choice("abcd")),))
        for u in sends(1, 2, dr=0)
    ]
    assert not Examined(uplinks).profiles[0].mobile
