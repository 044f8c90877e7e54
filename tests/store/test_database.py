"""Opening the database."""

import importlib
import pkgutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import select

from chirptune import store
from chirptune.errors import InputError
from chirptune.store.database import DatabaseUnavailableError, facts, metadata, open_database
from tests.support.servers import HOST


def test_the_migrations_make_the_tables_that_the_code_expects(engine):
    for module in pkgutil.walk_packages(store.__path__, "chirptune.store."):
        importlib.import_module(module.name)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_workers_may_open_a_new_database_at_once(database_url):
    def stored_facts(_):
        engine = open_database(database_url)
        with engine.connect() as connection:
            rows = connection.execute(select(facts)).all()
        engine.dispose()
        return rows

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(stored_facts, range(4))) == [[("clock_speed", "1.0")]] * 4


def test_a_database_of_a_newer_release_or_another_clock_is_refused(database_url, engine):
    with pytest.raises(InputError, match="clock_speed 1, not 60"):
        open_database(database_url, clock_speed=60)
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="revision 9999, from a newer chirptune"):
        open_database(database_url)


@pytest.mark.parametrize("scheme", ["postgres", "postgresql+psycopg2"])
def test_urls_as_people_write_them(postgres, scheme):
    name = postgres.create_database().rpartition("/")[2]
    engine = open_database(
        f"{scheme}://postgres:p@ss/w%20rd@{HOST}:{postgres.port}/{name}?sslmode=disable"
    )
    engine.dispose()
    assert (engine.url.password, engine.url.database) == ("p@ss/w rd", name)


def test_a_failure_names_its_cause_and_no_password(postgres, tmp_path):
    with pytest.raises(DatabaseUnavailableError, match='"absent" does not exist') as caught:
        open_database(f"postgresql://postgres:hunter@2@{HOST}:{postgres.port}/absent")
    assert "hunter" not in str(caught.value)
    (tmp_path / "notes.db").write_text("These are no tables. " * 50)
    with pytest.raises(InputError, match=r"notes\.db: file is not a database"):
        open_database(f"sqlite:///{tmp_path}/notes.db")
