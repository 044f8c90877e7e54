"""gRPC channels with deadlines and back-off."""

import json
from pathlib import Path
from urllib.parse import urlsplit

import grpc

from chirptune.errors import InputError
from chirptune.rollout.route import RouteError

DEADLINE_S = 10.0

# gRPC retries only calls that the server has not begun to answer, within the call's deadline.
_RETRY_POLICY = {
    "maxAttempts": 3,
    "initialBackoff": "0.2s",
    "maxBackoff": "1s",
    "backoffMultiplier": 2,
    "retryableStatusCodes": ["UNAVAILABLE"],
}
# Only these are safe to repeat: a queued downlink would be sent twice.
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


def open_channel(url: str, ca_file: Path | None = None) -> grpc.Channel:
    """`url` is `http://host:port` or `https://host:port`; a bare `host:port` is plain."""
    parts = urlsplit(url if "://" in url else f"http://{url}")
    secure = parts.scheme in ("https", "grpcs")
    host = parts.hostname or ""
    target = f"{f'[{host}]' if ':' in host else host}:{parts.port or (443 if secure else 80)}"
    if not secure:
        return grpc.insecure_channel(target, _OPTIONS)
    try:
        roots = ca_file.read_bytes() if ca_file else None
    except OSError as error:
        raise InputError(f"cannot read CHIRPSTACK_CA_FILE {ca_file}: {error.strerror}") from None
    return grpc.secure_channel(target, grpc.ssl_channel_credentials(roots), _OPTIONS)


def route_error(error: grpc.RpcError) -> RouteError:
    """A failed call as something that an operator can act on."""
    match error.code():
        case grpc.StatusCode.UNAVAILABLE:
            return RouteError("cannot reach ChirpStack: check that it runs, and CHIRPSTACK_URL")
        case grpc.StatusCode.DEADLINE_EXCEEDED:
            return RouteError(f"ChirpStack did not answer within {DEADLINE_S:g} s")
        case grpc.StatusCode.UNIMPLEMENTED:
            return RouteError(
                "the server does not have this API: check CHIRPSTACK_URL and CHIRPSTACK_VERSION"
            )
        case code:
            return RouteError(f"ChirpStack answered {code.name}: {error.details()}")
