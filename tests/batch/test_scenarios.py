import numpy as np
import pytest

from chirptune.errors import InputError
from chirptune.profiles.events import Repeat, Uplink
from chirptune.radio.settings import RadioSettings
from chirptune_sim.batch import experiment
from chirptune_sim.batch.engine import Simulation
from chirptune_sim.batch.field import FieldTrial
from chirptune_sim.batch.log import record_log
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.scenarios import load_scenario, scenario_names

TEXT = """\
devices = 400
radius_m = 1000

[[traffic]]
share = 3
period_s = 600
payload_bytes = 10

[[traffic]]
period_s = 60
payload_bytes = 20
"""


@pytest.fixture
def written(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "mine.toml"
        path.write_bytes(text.encode(encoding))
        return load_scenario(str(path))

    return load


@pytest.mark.parametrize("name", scenario_names())
def test_every_built_in_scenario_runs(name):
    scenario = load_scenario(name).varied(devices=100, days=1, warm_up_days=1)
    assert experiment.simulate(scenario, "chirpstack-adr").der > 0.7


def test_a_file_from_windows_reads_as_a_clean_one(written):
    assert written(TEXT.replace("\n", "\r\n"), "utf-16") == written(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("radius_m", "radius", r"unknown key radius \(radius_m\?\)"),
        ("share", "shares", r"mine.toml: unknown key traffic.1.shares \(share\?\)$"),
        ("share = 3", "gateways = 3", r"gateways belongs above the first \[\[traffic\]\]"),
        ("devices = 400", "", "devices is missing"),
        ("400", "true", "devices: input should be a valid integer"),
        ("400", "4_000_000", "devices: input should be less than or equal to 200000"),
        ("1000", "nan", "radius_m: input should be a finite number"),
        ("1000", '1000\nregion = "EU999"', "unknown region 'EU999'"),
        ("1000", "1000\nchannels_hz = [915000000]", "outside the EU868 band"),
        ("bytes = 20", "bytes = 250", "no EU868 data rate carries 250 bytes"),
    ],
)
def test_a_bad_key_or_value_is_named(written, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        written(TEXT.replace(old, new))


def test_an_unknown_name_is_answered_with_the_known_ones():
    with pytest.raises(InputError, match=r"unknown scenario 'citty'.*city"):
        load_scenario("citty")


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"devices": 100_000, "days": 3000}, "fewer devices or days"),
        ({"devices": 200_000, "days": 0.001}, "messages a second"),
        ({"devices": 10_000, "log_messages": 10_000}, "a log is limited"),
        ({"radius_m": 1_000_000}, "reach almost none of the area"),
    ],
)
def test_a_hopeless_run_is_refused(written, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        experiment.simulate(written(TEXT).varied(**changes), "approx")


def test_a_fleet_has_the_shares_and_the_path_loss_asked_for(written):
    fleet = build_fleet(written(TEXT).varied(devices=4000, shadowing_db=0, gateway_noise_db=0))
    assert np.sum(fleet.period_s == 600) == np.sum(fleet.payload_bytes == 10) == 3000
    # Half of a disc lies within 0.707 of its radius.
    median_dbm = 14 - 120.5 - 37.6 * np.log10(0.5**0.5)
    assert np.median(fleet.links.level_dbm) == pytest.approx(median_dbm, abs=0.4)


def test_devices_stand_only_where_a_rate_that_fits_their_payload_reaches(written):
    scenario = written(TEXT).varied(region="US915", radius_m=10_000)
    # With room for MAC answers, even 10 bytes need SF9, whose sensitivity is -129.5 dBm.
    assert build_fleet(scenario).links.best_level_dbm.min() >= -129.5 + 3
    assert build_fleet(scenario.varied(covered_only=False)).links.best_level_dbm.min() < -137


def test_a_log_has_an_uplink_for_each_message_and_a_repeat_for_each_later_copy(fleet_of):
    fleet = fleet_of([[-117, -90, -140]], downlinks=False)
    log = record_log(Simulation(fleet, [RadioSettings(5, 0, 2)], 0), 10)
    ((_, events),) = log.by_device()
    assert [(type(event), event.f_cnt) for event in events[:4]] == [
        (Uplink, 0),
        (Repeat, 0),
        (Uplink, 1),
        (Repeat, 1),
    ]
    assert [report[1:] for report in events[0].receptions] == [(-90, 10), (-114, 0)]


def test_profiles_learned_from_a_log_are_near_the_truth(written):
    trial = FieldTrial(written(TEXT).varied(devices=30, drift_db=0, log_under_adr=False))
    fleet, profiles = trial.fleet, trial.request.profiles
    levels_dbm = [profile.links[0].level_dbm for profile in profiles]
    assert levels_dbm == pytest.approx(fleet.links.best_level_dbm, abs=1.5)
    assert [profile.period_s for profile in profiles] == pytest.approx(fleet.period_s, rel=0.5)
