from tests.support.network import chirpstack  # noqa: F401
