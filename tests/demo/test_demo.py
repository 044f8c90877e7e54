"""`chirptune demo` as a user runs it, with a small fleet."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from chirptune.cli.main import app
from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.regions import EU868
from chirptune_sim.demo.town import build_town
from tests.support.chirpstack import CHIRPSTACK_BIN
from tests.support.network import open_network  # noqa: F401

CHIRPTUNE = Path(sys.executable).with_name("chirptune")


def run_demo(*flags, **environment):
    # On so quiet a network `joint` may rightly change nothing.
    command = [CHIRPTUNE, "demo", "--devices", "10", "--policy", "min-airtime", *flags]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    print(done.stdout)
    obeying, changed = map(int, re.search(r"(\d+) of (\d+) devices really", done.stdout).groups())
    assert obeying > changed / 2
    assert re.search(r"Delivery +[\d.]+% +[\d.]+%", done.stdout)
    # RX2 alone stays open for 197 ms at SF12, drawing 10.8 mA at 3 V.
    assert float(re.search(r"of which listening +([\d.]+) mJ", done.stdout)[1]) > 6


@pytest.mark.timeout(900)
def test_the_demo_changes_devices_and_ignores_the_shells_settings(tmp_path):
    database = tmp_path / "production.db"
    run_demo("--speed", "700", CHIRPTUNE_DATABASE_URL=f"sqlite:///{database}")
    assert not database.exists()


if CHIRPSTACK_BIN:

    @pytest.mark.timeout(900)
    def test_the_demo_runs_on_a_real_chirpstack(chirpstack):
        servers = ["--chirpstack-url", chirpstack.url, "--mqtt-url", chirpstack.mosquitto.url]
        run_demo(*servers, "--speed", "200", CHIRPTUNE_CHIRPSTACK_TOKEN=chirpstack.token)


def test_no_device_of_the_town_starts_beyond_its_duty_cycle():
    for device in build_town(200).devices.values():
        airtime_s = uplink_airtime_s(EU868.sf(device.settings.dr), device.payload_bytes)
        assert airtime_s / device.period_s <= EU868.duty_cycle()


def refusal(*flags, **environment):
    result = CliRunner().invoke(app, ["demo", *flags], env=environment)
    assert result.exit_code == 2, result.output
    return result.stderr


def test_bad_flags_are_refused_before_anything_starts():
    assert "joint" in refusal("--policy", "best")
    assert "--mqtt-url" in refusal("--chirpstack-url", "http://127.0.0.1:1")


def test_a_missing_extra_is_named(monkeypatch):
    for module in ("network", "service"):
        monkeypatch.delitem(sys.modules, f"chirptune_sim.demo.{module}", raising=False)
    monkeypatch.setitem(sys.modules, "httpx", None)
    assert "[demo] extra" in refusal()


def test_a_server_that_cannot_run_the_demo_is_explained(open_network):  # noqa: F811
    network = open_network("lapse", plugins=[])
    flags = ["--chirpstack-url", network.api_url, "--mqtt-url", network.mqtt_url]
    assert "global" in refusal(*flags, CHIRPTUNE_CHIRPSTACK_TOKEN="wrong")
    assert "chirptune plugin" in refusal(*flags, CHIRPTUNE_CHIRPSTACK_TOKEN=network.api_token)
    assert network.api_calls["DeviceService.Create"] == 0
