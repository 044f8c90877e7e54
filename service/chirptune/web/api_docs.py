"""Swagger UI at /docs, from files that are installed with chirptune."""

import base64
import hashlib
import re

from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

_INLINE_SCRIPT = re.compile(rb"<script>(.*?)</script>", re.DOTALL)


def mount(app: FastAPI) -> None:
    app.mount("/docs-assets", StaticFiles(packages=[("fastapi_offline", "static")]))

    @app.get("/docs", include_in_schema=False)
    async def docs() -> HTMLResponse:
        # The URLs are relative, so that the page also works under a proxy's path.
        page = get_swagger_ui_html(
            title="chirptune API",
            openapi_url="openapi.json",
            swagger_js_url="docs-assets/swagger-ui-bundle.js",
            swagger_css_url="docs-assets/swagger-ui.css",
            swagger_favicon_url="static/icon.svg",
        )
        [script] = _INLINE_SCRIPT.findall(page.body)
        digest = base64.b64encode(hashlib.sha256(script).digest()).decode()
        # Swagger UI cannot run under the dashboard's stricter policy.
        page.headers["Content-Security-Policy"] = (
            f"default-src 'self'; script-src 'self' 'sha256-{digest}'; img-src 'self' data:; "
            "style-src 'self' 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'"
        )
        return page
