from tests.support.network import chirpstack, open_network  # noqa: F401
from tests.support.pinning import c_library, open_pinning_loop, open_v3  # noqa: F401
