"""Who may use the API: whoever has the token or, with none set, this machine's own users."""

import hmac
import re

from fastapi import Request, Response
from fastapi.security import HTTPBearer
from pydantic import SecretStr
from starlette.types import ASGIApp, Receive, Scope, Send

from chirptune.web.failures import failure

BEARER = HTTPBearer(auto_error=False, description="CHIRPTUNE_API_TOKEN, where it is set.")

_LOOPBACK_HOST = re.compile(r"(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?", re.IGNORECASE)
_PROXY_HEADER = re.compile(r"forwarded|via|x-real-ip|x-forwarded-.*")


class AccessGuard:
    """Middleware, because FastAPI reads and parses a body before it runs a dependency."""

    def __init__(self, app: ASGIApp, api_token: SecretStr | None) -> None:
        self._app = app
        self._api_token = api_token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "").removeprefix(scope.get("root_path", ""))
        for_api = scope["type"] == "http" and path.startswith("/api")
        refusal = await self._refusal(Request(scope)) if for_api else None
        await (refusal or self._app)(scope, receive, send)

    async def _refusal(self, request: Request) -> Response | None:
        if self._api_token is None:
            return _refuse_outsiders(request)
        if await has_token(request, self._api_token):
            return None
        detail = "send the API token in the header 'Authorization: Bearer TOKEN'"
        return failure(401, detail, {"WWW-Authenticate": "Bearer"})


async def has_token(request: Request, token: SecretStr | None) -> bool:
    given = await BEARER(request)
    if given is None or token is None:
        return False
    sent = given.credentials.strip().encode("latin-1")
    return hmac.compare_digest(sent, token.get_secret_value().encode())


def _refuse_outsiders(request: Request) -> Response | None:
    """A proxy on this machine, or any page in a local browser, can reach loopback too."""
    headers = request.headers
    # A bare `proxy_pass` in nginx adds no header, but it speaks HTTP/1.0, as few clients do.
    if request.scope["http_version"] == "1.0" or any(map(_PROXY_HEADER.fullmatch, headers)):
        return failure(403, "to use the API through a proxy, set CHIRPTUNE_API_TOKEN")
    host = headers.get("host", "localhost")
    if not _LOOPBACK_HOST.fullmatch(host):
        detail = "without CHIRPTUNE_API_TOKEN the API answers only as localhost or 127.0.0.1"
        return failure(403, detail)
    origin = headers.get("origin")
    if origin is not None and origin.partition("://")[2].lower() != host.lower():
        return failure(403, "pages of other sites may not use the API")
    return None
