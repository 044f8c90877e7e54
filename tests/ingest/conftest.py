import pytest

from chirptune.store.database import open_database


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
