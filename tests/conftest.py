"""Fixtures for every folder: real servers, and the same tests on SQLite and Postgres."""

import gc
import os
from itertools import count

import pytest
from hypothesis import HealthCheck, settings

from chirptune.store.database import open_database
from tests.support.servers import Mosquitto, Postgres

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
# By default the collector spends a tenth of the run walking the imported modules.
gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_the_shell():
    """A developer's own settings must not point a test at a real network."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.upper().startswith("CHIRPTUNE_"):
                patch.delenv(name)
        yield


@pytest.fixture(autouse=True)
def _same_dev_euis_in_any_order(monkeypatch):
    """The planner draws by DevEUI, so a test's devices must not depend on the tests before it."""
    monkeypatch.setattr("tests.support.profiles._serial", count(1000))


@pytest.fixture(scope="session")
def postgres():
    """One for each pytest process. A test that stops it uses `stopped()`."""
    with Postgres() as server:
        yield server


@pytest.fixture
def mosquitto():
    """One for each test, because a broker remembers sessions."""
    with Mosquitto() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    """An empty database."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'chirptune.db'}"
    return request.getfixturevalue("postgres").create_database()


def _opened(url):
    engine = open_database(url)
    yield engine
    engine.dispose()


@pytest.fixture
def engine(database_url):
    yield from _opened(database_url)


@pytest.fixture
def sqlite_engine(tmp_path):
    yield from _opened(f"sqlite:///{tmp_path / 'only.db'}")


@pytest.fixture
def postgres_engine(postgres):
    yield from _opened(postgres.create_database())
