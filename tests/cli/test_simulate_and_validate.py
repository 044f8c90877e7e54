import json

import pytest
from typer.testing import CliRunner

from chirptune.chirpstack.logs import read_log
from chirptune.cli.main import app
from chirptune.profiles.fleet import calibrate
from chirptune_sim.batch import experiment
from chirptune_sim.batch.field import FieldTrial
from chirptune_sim.scenarios import load_scenario

SMALL = ("--devices", "8", "--days", "2")


def chirptune(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def json_of(*arguments):
    result = chirptune(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("scenario", ["paper-99m", "us-suburb"])
@pytest.mark.parametrize("policy", experiment.POLICIES)
def test_every_policy_runs_on_each_kind_of_scenario(scenario, policy):
    figures = json_of("simulate", "--scenario", scenario, "--policy", policy, *SMALL)
    assert figures["sent"] == figures["received"] + sum(figures["lost"].values())
    assert figures["collisions"] == figures["lost"]["collision"]
    assert figures["der"] == figures["received"] / figures["sent"] > 0.9
    assert figures["energy_j"] > 0


@pytest.mark.parametrize("scenario", ["paper-99m", "village"])
def test_the_seed_decides_the_output(scenario):
    command = ("simulate", "--scenario", scenario, "--policy", "random", *SMALL, "--seed")
    first, again, other = (chirptune(*command, seed).stdout for seed in (1, 1, 2))
    assert "Messages sent" in first
    assert first == again != other


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("--policy", "best"), "chirpstack-adr"),
        (("--devices", "0"), "devices"),
        (("--devices", "1000000000"), "200000"),
        (("--days", "nan"), "days"),
        (("--days", "1e-9"), "no device sent a message"),
        (("--days", "1e9"), "3660"),
    ],
)
def test_bad_options_are_refused_with_their_cause(options, complaint):
    result = chirptune("simulate", "--scenario", "paper-99m", "--policy", "approx", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr


@pytest.mark.parametrize("name", ["city", "us-farms"])
def test_a_saved_log_teaches_what_the_simulated_one_does(tmp_path, name):
    path = tmp_path / "events.jsonl"
    json_of("simulate", "--scenario", name, "--policy", "approx", *SMALL, "--log", path)
    scenario = load_scenario(name).varied(devices=8)
    direct = FieldTrial(scenario).request.profiles
    log = read_log(path)
    saved = sorted(calibrate(log.profiles), key=lambda profile: profile.dev_eui)
    assert not log.skipped
    assert [(p.dev_eui, p.links, p.loss) for p in saved] == [
        (p.dev_eui, p.links, p.loss) for p in direct
    ]


def test_validate_finds_the_loss_of_a_logged_fleet_and_judges_a_plan(tmp_path):
    scenario, path = tmp_path / "crowd.toml", tmp_path / "events.jsonl"
    scenario.write_text(
        "devices = 150\nradius_m = 800\nwarm_up_days = 0.2\nsettling_days = 0\n"
        "[[traffic]]\nperiod_s = 20\npayload_bytes = 20"
    )
    json_of("simulate", "--scenario", scenario, "--policy", "approx", "--days", 0.01, "--log", path)
    (region,) = json_of("validate", path, "--policy", "min-airtime", "--pin-channels")["regions"]
    assert region["current"]["loss"]["mean"] == pytest.approx(region["observed_loss"], rel=0.2)
    # Eight channels' traffic on one.
    assert region["planned"]["loss"]["low"] > 1.8 * region["current"]["loss"]["high"]
    assert not region["better"]


def test_validate_tells_a_person_its_verdict(tmp_path):
    scenario, path = tmp_path / "near.toml", tmp_path / "events.jsonl"
    traffic = "[[traffic]]\nperiod_s = 600\npayload_bytes = 20"
    scenario.write_text(f"devices = 8\nradius_m = 500\nlog_under_adr = false\n{traffic}")
    json_of("simulate", "--scenario", scenario, "--policy", "approx", "--log", path)
    # The same fleet as if it had been left on SF12, which a plan can only improve.
    slow = path.read_text().replace('"dr":5', '"dr":0').replace('Factor":7', 'Factor":12')
    path.write_text(slow)
    output = chirptune("validate", path, "--policy", "min-airtime").stdout
    assert "Observed" in output
    assert "The plan is better." in output
