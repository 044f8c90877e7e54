import json
import re

import pytest
from typer.testing import CliRunner

from chirptune.cli.main import app
from chirptune.runtime.doctor.watch import SetupWatch
from chirptune.settings import Settings
from tests.support.network import VIRTUAL_FORMS, chirpstack, open_network  # noqa: F401
from tests.support.servers import free_port


class Report:
    def __init__(self, result):
        self.status, self.text = result.exit_code, result.output
        self.lines = re.findall(r"^(ok|warn|FAIL|skip) +(.{16})(.*)$", result.stdout, re.MULTILINE)

    def said(self, verdict, subject):
        """All the messages with this verdict on this subject."""
        return "\n".join(m for v, s, m in self.lines if (v, s.strip()) == (verdict, subject))


@pytest.fixture
def doctor(tmp_path):
    """Runs the command. Unless told otherwise, there is no broker and no database yet."""

    def usual():
        return {
            "database_url": f"sqlite:///{tmp_path}/chirptune.db",
            "mqtt_url": f"mqtt://127.0.0.1:{free_port()}",
        }

    def run(wait=0, **settings):
        config = tmp_path / "chirptune.toml"
        config.write_text(
            "".join(f"{k} = {json.dumps(v)}\n" for k, v in (usual() | settings).items())
        )
        arguments = ["doctor", "--config", str(config), "--wait", str(wait)]
        return Report(CliRunner().invoke(app, arguments, catch_exceptions=False))

    def readyz_warnings(**settings):
        watch = SetupWatch(Settings(**usual() | settings))
        watch.check()
        return "\n".join(watch.warnings)

    run.readyz_warnings = readyz_warnings
    return run


@pytest.fixture(params=VIRTUAL_FORMS)
def net(request, open_network):  # noqa: F811
    """The stand-in, and with `CHIRPSTACK_BIN` the real server too."""
    return open_network(request.param)
