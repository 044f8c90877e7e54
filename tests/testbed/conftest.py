import pytest

from tests.support.network import VIRTUAL_FORMS, chirpstack, open_network  # noqa: F401


@pytest.fixture(params=VIRTUAL_FORMS)
def form(request):
    return request.param


@pytest.fixture
def network(open_network, form):  # noqa: F811
    return open_network(form)
