"""Chromium on a site that is served on loopback."""

import shutil
import socket
import threading
from contextlib import ExitStack, contextmanager

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from tests.support.servers import HOST, unavailable, wait_until

_PATIENCE_MS = 60_000
_BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if path is None:
        unavailable("chromium is not on PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def served(app):
    server = uvicorn.Server(uvicorn.Config(app, log_config=None))
    with socket.create_server((HOST, 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            wait_until(lambda: server.started, "the web server")
            yield f"http://{HOST}:{listener.getsockname()[1]}/"
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def visit(browser):
    """Opens a page. The test fails on any script error, breach of the CSP or outside request."""
    faults = []

    def note_error(message):
        # Chromium logs every 4xx too, and some tests ask for one.
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    def open_(site, fragment="", **device):
        url = cleanup.enter_context(served(site.app))
        page = cleanup.enter_context(browser.new_context(base_url=url, **device)).new_page()
        page.set_default_timeout(_PATIENCE_MS)
        page.on("pageerror", faults.append)
        page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
        page.on("console", note_error)
        page.goto(f"/{fragment}")
        return page

    with ExitStack() as cleanup:
        yield open_
    assert not faults, faults
