"""The web application. Routes only read and write the store; the leader does the work."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager, asynccontextmanager

from fastapi import FastAPI
from prometheus_client import CollectorRegistry

from chirptune import __version__
from chirptune.runtime.context import Context
from chirptune.web import health
from chirptune.web.access import AccessGuard
from chirptune.web.api import plans
from chirptune.web.bodies import BodyGuard
from chirptune.web.failures import handle_failures


def create_app(
    context: Context,
    registry: CollectorRegistry,
    problems: Callable[[], list[str]],
    running: Callable[[], AbstractContextManager[None]],
) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with running():
            yield

    # The usual documentation pages load their scripts from the internet.
    app = FastAPI(
        title="chirptune", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.state.context = context
    app.state.registry = registry
    app.state.problems = problems
    app.include_router(health.router)
    app.include_router(plans.router, prefix="/api/v1")
    handle_failures(app, context.engine)
    app.add_middleware(BodyGuard)
    app.add_middleware(AccessGuard, api_token=context.settings.api_token)
    return app
