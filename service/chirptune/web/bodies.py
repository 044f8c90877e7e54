"""The limits on a request's body, enforced before any route parses it."""

import json
from typing import NoReturn

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from chirptune.text_files import nests_deeper
from chirptune.web.failures import failure

LARGEST_BODY_BYTES = 16_384
DEEPEST_NESTING = 8


class BodyGuard:
    """Every body is read as JSON, whatever its Content-Type, so that a plain `curl -d` works."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        try:
            body = _as_clean_json(await _read(Request(scope, receive)))
        except HTTPException as refusal:
            await failure(refusal.status_code, refusal.detail)(scope, receive, send)
            return
        except ClientDisconnect:
            return
        MutableHeaders(scope=scope)["content-type"] = "application/json"
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send)


async def _read(request: Request) -> bytes:
    too_large = HTTPException(413, f"the body is larger than {LARGEST_BODY_BYTES} bytes")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and float(declared) > LARGEST_BODY_BYTES:
        raise too_large
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > LARGEST_BODY_BYTES:
            raise too_large
    return body


def _as_clean_json(body: bytes) -> bytes:
    if not body.strip():
        return b""
    try:
        text = body.decode(json.detect_encoding(body))
        if nests_deeper(text.encode(), DEEPEST_NESTING):
            raise HTTPException(400, f"the body is nested more than {DEEPEST_NESTING} deep")
        value = json.loads(text, parse_constant=_refuse_constant)
        # Half of a surrogate pair gets through the parser, and fails here.
        return json.dumps(value, ensure_ascii=False).encode()
    except ValueError as error:
        raise HTTPException(400, f"the body is not valid JSON: {error}") from None


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")
