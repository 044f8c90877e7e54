"""The web application. Routes only read and write the store; the leader does the work."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager, asynccontextmanager

from fastapi import Depends, FastAPI
from prometheus_client import CollectorRegistry

from chirptune import __version__
from chirptune.chirpstack.v4.gateway_names import GatewayNames
from chirptune.runtime.context import Context
from chirptune.web import api_docs, dashboard, health
from chirptune.web.access import BEARER, AccessGuard
from chirptune.web.api import devices, gateways, overrides, overview, plans
from chirptune.web.bodies import BodyGuard
from chirptune.web.failures import API_FAILURES, handle_failures
from chirptune.web.fleet_report import FindingMetrics, cached_fleet_report


def create_app(
    context: Context,
    registry: CollectorRegistry,
    problems: Callable[[], list[str]],
    running: Callable[[], AbstractContextManager[None]],
    warnings: Callable[[], list[str]] = list,
) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with running():
            yield

    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(
        title="chirptune",
        version=__version__,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    app.state.registry = registry
    app.state.gateway_names = GatewayNames(context.settings)
    app.state.problems = problems
    app.state.fleet_report = cached_fleet_report(context)
    registry.register(FindingMetrics(app.state.fleet_report))
    app.state.warnings = warnings
    app.include_router(health.router)
    for part in (plans, devices, overrides, gateways, overview):
        app.include_router(
            part.router, prefix="/api/v1", dependencies=[Depends(BEARER)], responses=API_FAILURES
        )
    dashboard.mount(app)
    api_docs.mount(app)
    handle_failures(app, context.engine)
    app.add_middleware(BodyGuard)
    app.add_middleware(AccessGuard, api_token=context.settings.api_token)
    app.add_middleware(dashboard.SafeHeaders)
    return app
