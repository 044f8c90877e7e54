"""docker-compose.yml against the files and the program that it uses."""

import re
import shlex
from pathlib import Path

import pytest
import typer.main
import yaml

from chirptune.cli.main import app
from chirptune.settings import load_settings

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def chirptune_arguments(service):
    words = shlex.split(SERVICES[service]["entrypoint"][-1])
    return words[words.index("chirptune") + 1 :]


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_pulled_images_are_pinned():
    images = {service["image"] for service in SERVICES.values()} - {"chirptune-demo"}
    images |= set(re.findall(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE))
    assert [image for image in images if not re.search(r":\d+\.\d+", image)] == []


def test_mounted_files_exist():
    volumes = [volume for service in SERVICES.values() for volume in service.get("volumes", ())]
    sources = [volume.split(":")[0] for volume in volumes if volume.startswith("./")]
    assert sources
    assert [source for source in sources if not (ROOT / source).exists()] == []


def test_chirpstack_is_given_every_variable_that_its_configuration_names():
    text = "".join(path.read_text() for path in (ROOT / "deploy" / "chirpstack").glob("*.toml"))
    assert set(re.findall(r"\$(\w+)", text)) == set(SERVICES["chirpstack"]["environment"])


@pytest.mark.parametrize("service", ["chirptune", "devices"])
def test_the_commands_flags_exist(service):
    name, *flags = chirptune_arguments(service)
    typer.main.get_command(app).commands[name].make_context(name, flags)


def test_the_service_keeps_the_same_time_as_the_devices(monkeypatch):
    for name, value in SERVICES["chirptune"]["environment"].items():
        monkeypatch.setenv(name, value)
    flags = chirptune_arguments("devices")
    assert load_settings().clock_speed == float(flags[flags.index("--speed") + 1])
