import pytest

from tests.support.loop import open_loop  # noqa: F401
from tests.support.network import VIRTUAL_FORMS, chirpstack, open_network  # noqa: F401
from tests.support.pinning import c_library, open_pinning_loop, open_v3  # noqa: F401


@pytest.fixture(params=VIRTUAL_FORMS)
def form(request):
    return request.param


@pytest.fixture
def loop(open_loop, form):  # noqa: F811
    """On the stand-in, and with `CHIRPSTACK_BIN` on the real server too."""
    return open_loop(form)


@pytest.fixture
def standin_loop(open_loop):  # noqa: F811
    """For cases that count the server's calls, or that the server plays no part in."""
    return open_loop()
