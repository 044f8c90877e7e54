"""Fixtures for channel pinning: the C handler, v3 servers, and a loop on either version."""

from contextlib import ExitStack

import pytest

from chirptune.radio.regions import EU868
from tests.support.c_handler import compile_handler
from tests.support.pinning_loop import PinningLoop
from tests.support.v3_network import LockStepV3Network, VirtualV3Network
from tests.support.v3_server import ChirpStackV3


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


@pytest.fixture
def open_pinning_loop(request, open_v3, open_network, tmp_path):
    """`server` is "v4", or the mode of a v3. Its devices speak whatever the route needs."""

    def open_(server, form, region=EU868, **settings):
        if server == "v4":
            network = open_network(form, region)
        else:
            network = open_v3(form, server, region)
            # v3's events name no region, and its API no channels.
            listed = {"region": region.name, "channels_hz": {region.name: list(region.channels_hz)}}
            settings = {"chirpstack_version": 3, "v3_mode": server} | listed | settings
        loop = PinningLoop(network, f"sqlite:///{tmp_path}/chirptune.db", **settings)
        request.node.addfinalizer(loop.stop)
        return loop

    return open_
