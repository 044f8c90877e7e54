from contextlib import ExitStack

import pytest

from chirptune.radio.regions import EU868
from tests.channels.c_handler import compile_handler
from tests.channels.v3_network import LockStepV3Network, VirtualV3Network
from tests.channels.v3_server import ChirpStackV3
from tests.support.network import chirpstack, open_network  # noqa: F401


@pytest.fixture(scope="session")
def c_library(tmp_path_factory):
    return compile_handler(tmp_path_factory.mktemp("device"))


@pytest.fixture
def open_v3(request):
    def open_(form, mode, region=EU868, frame_log_length=10):
        postgres = None if form == "virtual" else request.getfixturevalue("postgres")
        cleanup = ExitStack()
        request.node.addfinalizer(cleanup.close)
        if postgres is None:
            return VirtualV3Network(cleanup, region, mode, frame_log_length)
        server = cleanup.enter_context(ChirpStackV3(postgres, region, mode, frame_log_length))
        return LockStepV3Network(cleanup, region, server)

    return open_
