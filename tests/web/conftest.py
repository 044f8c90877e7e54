import pytest

from tests.support.loop import open_loop  # noqa: F401
from tests.support.network import open_network  # noqa: F401
from tests.support.sites import Site
from tests.web.browsing import browser, visit  # noqa: F401


@pytest.fixture
def open_site(request, tmp_path):

    def open_(database_url=f"sqlite:///{tmp_path}/site.db", **settings):
        site = Site.on(database_url, **settings)
        request.addfinalizer(site.context.engine.dispose)
        return site

    return open_


@pytest.fixture
def site(open_site, database_url):
    """On SQLite and on Postgres."""
    return open_site(database_url)


@pytest.fixture
def sqlite_site(open_site):
    """For what no query takes part in."""
    return open_site()
