"""ChirpStack behind a real nginx, set up rightly and wrongly."""

import subprocess
from contextlib import ExitStack, closing

import pytest

from chirptune.chirpstack.routes import Routes
from chirptune.clock import Clock
from chirptune.runtime.server_health import ServerHealth
from chirptune.settings import Settings
from tests.support.chirpstack import CHIRPSTACK_BIN
from tests.support.servers import HOST, Nginx, free_port

GRPC = "location / {{ grpc_pass grpc://{server}; }}"
WEB = "location / {{ proxy_pass http://{server}; }}"
UNDER_A_PATH = "location /lora/ {{ grpc_pass grpc://{server}; }} location / {{ return 404; }}"
PASSWORD = "location / {{ return 401; }}"


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """Self-signed for localhost, with its key in the same file."""
    path = tmp_path_factory.mktemp("tls") / "localhost.pem"
    options = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    command = ["openssl", "req", *options.split(), "-keyout", "-", "-out", "-"]
    path.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    return path


@pytest.fixture
def proxied(net, certificate):
    """Starts nginx before ChirpStack, and gives chirptune's settings for it."""

    def start(listen, location, url, trusted=False, server=None):
        location = location.format(server=server or net.api_url.removeprefix("http://"))
        proxy = Nginx(listen, f"ssl_certificate tls.pem; ssl_certificate_key tls.pem; {location}")
        (proxy.folder / "tls.pem").write_bytes(certificate.read_bytes())
        cleanup.enter_context(proxy)
        settings = {"chirpstack_url": url.format(proxy.port), "chirpstack_token": net.api_token}
        return settings | ({"chirpstack_ca_file": str(certificate)} if trusted else {})

    with ExitStack() as cleanup:
        yield start


def readyz_problem(settings):
    with closing(Routes(settings["chirpstack_url"], Settings(**settings), Clock())) as routes:
        health = ServerHealth(routes, Clock())
        health.probe_if_due()
        return health.problem


def test_a_grpc_proxy_with_a_trusted_certificate_works(doctor, proxied):
    settings = proxied("ssl http2", GRPC, "https://localhost:{}", trusted=True)

    assert doctor(**settings).said("ok", "plugin")
    assert readyz_problem(settings) is None


@pytest.mark.parametrize(
    ("listen", "location", "url", "trusted", "words"),
    [
        ("ssl http2", GRPC, "https://localhost:{}", False, "CHIRPSTACK_CA_FILE"),
        ("ssl http2", GRPC, "https://127.0.0.1:{}", True, "another host name"),
        ("ssl http2", GRPC, "http://localhost:{}", False, "wants https://"),
        ("", WEB, "https://localhost:{}", True, "use http://"),
        ("", WEB, "http://localhost:{}", False, "only HTTP/1.1"),
        ("ssl", WEB, "https://localhost:{}", True, "only HTTP/1.1"),
        ("http2", UNDER_A_PATH, "http://localhost:{}/lora", False, "not gRPC"),
        ("http2", PASSWORD, "http://localhost:{}", False, "not gRPC"),
    ],
)
def test_a_fault_of_the_proxy_is_named(doctor, proxied, listen, location, url, trusted, words):
    settings = proxied(listen, location, url, trusted)

    assert words in doctor(**settings).said("FAIL", "ChirpStack")
    assert words in readyz_problem(settings)


def test_a_server_that_is_down_behind_its_proxy_is_named(proxied):
    settings = proxied("http2", GRPC, "http://localhost:{}", server=f"{HOST}:{free_port()}")

    assert "the proxy gets no answer" in readyz_problem(settings)


def test_a_path_in_the_url_is_ignored_with_a_warning(doctor, net):
    settings = {"chirpstack_url": f"{net.api_url}/api", "chirpstack_token": net.api_token}

    report = doctor(**settings)

    assert report.said("ok", "plugin")
    assert "path in CHIRPSTACK_URL" in report.said("warn", "ChirpStack")
    assert "path in CHIRPSTACK_URL" in doctor.readyz_warnings(**settings)


if CHIRPSTACK_BIN:
    # The stand-in does not speak HTTP/1, so nginx would wait for it until our deadline.
    @pytest.mark.parametrize("net", ["lock-step"], indirect=True)
    def test_a_proxy_that_passes_http_2_on_as_http_1_is_named(doctor, proxied):
        settings = proxied("ssl http2", WEB, "https://localhost:{}", trusted=True)

        assert "grpc_pass" in doctor(**settings).said("FAIL", "ChirpStack")
