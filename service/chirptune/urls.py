"""URLs as people write them. They may hold passwords, so no error quotes one."""

import ipaddress
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from chirptune.errors import InputError

_MQTT_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883, "tls": 8883}
_HOST = re.compile(r"[\w.:%-]+")
_PASSWORD = re.compile(r"(?P<before>[\w+]+://[^:/]*:)(?P<password>.*)(?P<after>@[^@]*)")


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_mqtt_url(url: str) -> Broker:
    url = _with_scheme(url, "mqtt")
    scheme, host, port = _address(url)
    if scheme not in _MQTT_PORTS or not _HOST.fullmatch(host):
        raise InputError("expected mqtt://[user:password@]host[:port], or mqtts:// for TLS")
    parts = urlsplit(_with_password_escaped(url))
    return Broker(
        host,
        port or _MQTT_PORTS[scheme],
        tls=scheme not in ("mqtt", "tcp"),
        username=unquote(parts.username) if parts.username else None,
        password=unquote(parts.password) if parts.password else None,
    )


def grpc_url(url: str) -> str:
    url = _with_scheme(url, "http")
    scheme, host, _ = _address(url)
    if scheme not in ("http", "https", "grpc", "grpcs") or not _HOST.fullmatch(host):
        raise InputError("expected http://host:port, or https:// for TLS")
    if "@" in url:
        raise InputError("it takes no user or password; the API key goes in chirpstack_token")
    return url


def sqlalchemy_url(url: str) -> str:
    """The URL with the driver that chirptune ships, whichever it named."""
    scheme, _, rest = url.strip().partition("://")
    family = scheme.lower().partition("+")[0]
    if family in ("postgres", "postgresql") and rest:
        _address(url)
        return _with_password_escaped(f"postgresql+psycopg://{rest}")
    if family in ("sqlite", "sqlite3") and rest.startswith("/") and rest not in ("/", "/:memory:"):
        return f"sqlite://{rest}"
    raise InputError("expected postgresql://user:password@host/database or sqlite:///file.db")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _with_scheme(url: str, default: str) -> str:
    return url if "://" in url else f"{default}://{url}"


def _address(url: str) -> tuple[str, str, int | None]:
    try:
        parts = urlsplit(_with_password_escaped(url))
        return parts.scheme, parts.hostname or "", parts.port
    except ValueError:
        raise InputError("its host or port is not valid") from None


def _with_password_escaped(url: str) -> str:
    """People paste passwords with `@`, `/` and `#` as they are."""
    match = _PASSWORD.fullmatch(url.strip())
    if match is None:
        return url.strip()
    return match["before"] + quote(match["password"], safe="%") + match["after"]
