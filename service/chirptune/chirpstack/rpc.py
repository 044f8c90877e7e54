"""gRPC channels with deadlines and back-off, and their failures in an operator's words."""

import json
import re
import socket
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

import grpc

from chirptune.errors import InputError
from chirptune.rollout.route import RouteError

DEADLINE_S = 10.0
_ADDRESS_DEADLINE_S = 2.0
_MOST_ADDRESSES_TRIED = 4

# gRPC retries only calls that the server has not begun to answer, within the call's deadline.
_RETRY_POLICY = {
    "maxAttempts": 3,
    "initialBackoff": "0.2s",
    "maxBackoff": "1s",
    "backoffMultiplier": 2,
    "retryableStatusCodes": ["UNAVAILABLE"],
}
# Only these calls are safe to repeat. A repeated Enqueue would send its downlink twice.
_REPEATABLE = [
    {"service": "api.DeviceService", "method": method}
    for method in ("Get", "GetActivation", "GetQueue", "Update")
] + [{"service": "api.DeviceProfileService"}]
_OPTIONS = (
    (
        "grpc.service_config",
        json.dumps({"methodConfig": [{"name": _REPEATABLE, "retryPolicy": _RETRY_POLICY}]}),
    ),
    ("grpc.initial_reconnect_backoff_ms", 500),
    ("grpc.max_reconnect_backoff_ms", 5_000),
)

_GRPC_PROXY = (
    "a proxy before ChirpStack must speak HTTP/2 and pass gRPC on (in nginx, `http2` and "
    "`grpc_pass`); or point CHIRPSTACK_URL at ChirpStack's own port"
)
# gRPC gives one status code to all of these, and tells them apart only in its own words.
_CONNECTION_FAULTS = {
    r"peer name|hostname verification": (
        "ChirpStack's certificate is for another host name: use that name in CHIRPSTACK_URL"
    ),
    r"certificate.verify.failed": (
        "ChirpStack's certificate is not trusted, or has expired: "
        "set CHIRPSTACK_CA_FILE to the certificate of its issuer"
    ),
    r"wrong.version.number": "the server does not speak TLS: use http:// in CHIRPSTACK_URL",
    r"alpn|no.application.protocol": f"the server speaks only HTTP/1.1: {_GRPC_PROXY}",
    r"http1\.x|failed parsing http/2": (
        f"the server speaks only HTTP/1.1, or wants https:// in CHIRPSTACK_URL: {_GRPC_PROXY}"
    ),
    r"http2 header with status: 50[234]": (
        f"the proxy gets no answer from ChirpStack: check that it runs, and note that {_GRPC_PROXY}"
    ),
    r"http2 header with status|content-type": (
        f"the server answers with a web page, not gRPC: {_GRPC_PROXY}"
    ),
}


class UnreachableError(RouteError):
    """No connection was made, and gRPC has not said why."""


def open_channel(url: str, ca_file: Path | None = None, ip_address: str = "") -> grpc.Channel:
    """`url` is `http://host:port` or `https://host:port`; a bare `host:port` is plain."""
    parts = _split(url)
    secure = parts.scheme in ("https", "grpcs")
    host = ip_address or parts.hostname or ""
    target = f"{f'[{host}]' if ':' in host else host}:{parts.port or (443 if secure else 80)}"
    if not secure:
        return grpc.insecure_channel(target, _OPTIONS)
    try:
        roots = ca_file.read_bytes() if ca_file else None
    except OSError as error:
        raise InputError(f"cannot read CHIRPSTACK_CA_FILE {ca_file}: {error.strerror}") from None
    name = [("grpc.ssl_target_name_override", parts.hostname)] if ip_address else []
    return grpc.secure_channel(target, grpc.ssl_channel_credentials(roots), [*_OPTIONS, *name])


def route_error(error: grpc.RpcError) -> RouteError:
    """A failed call as something that an operator can act on."""
    for symptom, message in _CONNECTION_FAULTS.items():
        if re.search(symptom, error.details() or "", re.IGNORECASE):
            return RouteError(message)
    match error.code():
        case grpc.StatusCode.UNAVAILABLE:
            return UnreachableError(
                "cannot reach ChirpStack: check that it runs, and CHIRPSTACK_URL"
            )
        case grpc.StatusCode.DEADLINE_EXCEEDED:
            return RouteError(f"ChirpStack did not answer within {DEADLINE_S:g} s")
        case grpc.StatusCode.UNIMPLEMENTED:
            return RouteError(
                "the server does not have this API: check CHIRPSTACK_URL and CHIRPSTACK_VERSION"
            )
        case code:
            return RouteError(f"ChirpStack answered {code.name}: {error.details()}")


def explain(error: Exception, url: str, ca_file: Path | None) -> str:
    """The error's message, or a more telling one from another of the host's addresses.

    gRPC reports only the last address that it tried. A refused IPv6 connection would thus hide
    the untrusted certificate at the IPv4 address.
    """
    addresses = _ip_addresses(url) if isinstance(error, UnreachableError) else []
    for address in addresses[:_MOST_ADDRESSES_TRIED]:
        with open_channel(url, ca_file, address) as channel:
            get_version: grpc.UnaryUnaryMultiCallable[bytes, bytes]
            get_version = channel.unary_unary("/api.InternalService/GetVersion")
            try:
                get_version(b"", _ADDRESS_DEADLINE_S)
            except grpc.RpcError as failure:
                cause = route_error(failure)
                unavailable = failure.code() is grpc.StatusCode.UNAVAILABLE
                if unavailable and not isinstance(cause, UnreachableError):
                    return str(cause)
    return str(error)


def _ip_addresses(url: str) -> list[str]:
    try:
        found = socket.getaddrinfo(_split(url).hostname, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return list(dict.fromkeys(str(address[0]) for *_, address in found))


def _split(url: str) -> SplitResult:
    return urlsplit(url if "://" in url else f"http://{url}")
