"""Who may use the service: whoever has the token or, with none set, this machine's own users."""

import hmac
import re

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from chirptune.web.failures import failure

_LOOPBACK_HOST = re.compile(r"(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?", re.IGNORECASE)


class AccessGuard:
    """It stands before the router, so that no route can be added without it."""

    def __init__(self, app: ASGIApp, api_token: SecretStr | None) -> None:
        self._app = app
        self._api_token = api_token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        for_api = scope["path"].removeprefix(scope.get("root_path", "")).startswith("/api")
        if self._api_token is None:
            return _refuse_other_sites(headers) if for_api else None
        if for_api and not _bears(headers, self._api_token):
            detail = "send the API token in the header 'Authorization: Bearer TOKEN'"
            return failure(401, detail, {"WWW-Authenticate": "Bearer"})
        return None


def _bears(headers: Headers, token: SecretStr) -> bool:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    matches = hmac.compare_digest(
        given.strip().encode("latin-1"), token.get_secret_value().encode()
    )
    return matches and scheme.lower() == "bearer"


def _refuse_other_sites(headers: Headers) -> Response | None:
    """Any page in a local browser can post to loopback, or point its own name at it and read."""
    host = headers.get("host", "localhost")
    if not _LOOPBACK_HOST.fullmatch(host):
        detail = "without CHIRPTUNE_API_TOKEN the API answers only as localhost or 127.0.0.1"
        return failure(403, detail)
    origin = headers.get("origin")
    if origin is not None and origin.partition("://")[2].lower() != host.lower():
        return failure(403, "pages of other sites may not use the API")
    return None
