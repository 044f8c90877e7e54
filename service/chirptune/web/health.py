"""What supervisors and Prometheus ask. These routes need no token."""

import re
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field
from sqlalchemy import select

from chirptune.settings import Settings
from chirptune.store.database import describe_failure, facts
from chirptune.urls import parse_mqtt_url
from chirptune.web.access import has_token
from chirptune.web.failures import DATABASE_FAILURES

router = APIRouter(tags=["health"])

# After these words comes another program's own text, which may name any host, user or file.
_QUOTED_FAILURE = re.compile(r"(cannot use the database|ChirpStack answered \w+).*", re.DOTALL)
_IP_ADDRESS = r"\d+(\.\d+){3}|\[[\da-f:.]+\]"


class Readiness(BaseModel):
    ready: bool
    problems: list[str]
    warnings: list[str] = Field([], description="Faults of the set-up that stop no worker.")


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process answers. It says nothing of the broker, the database or ChirpStack."""
    return {"status": "ok"}


async def _has_token(request: Request) -> bool:
    return await has_token(request, request.app.state.context.settings.api_token)


@router.get("/readyz", responses={503: {"model": Readiness}}, response_model_exclude_defaults=True)
def readyz(
    request: Request, response: Response, trusted: Annotated[bool, Depends(_has_token)]
) -> Readiness:
    """503, and what is wrong, unless this worker can do all of its work.

    Addresses and other servers' own words are shown only to a caller with the API token.
    """
    engine, settings = request.app.state.context.engine, request.app.state.context.settings
    problems = list(request.app.state.problems())
    try:
        with engine.connect() as connection:
            connection.execute(select(facts).limit(1))
    except DATABASE_FAILURES as error:
        problems.insert(0, describe_failure(engine, error))
    response.status_code = 503 if problems else 200
    if not trusted:
        problems = [_without_addresses(problem, settings) for problem in problems]
    return Readiness(
        ready=not problems,
        problems=list(dict.fromkeys(problems)),
        warnings=request.app.state.warnings(),
    )


def _without_addresses(problem: str, settings: Settings) -> str:
    problem = _QUOTED_FAILURE.sub(r"\1: the log says why", problem)
    problem = re.sub(r"(?<=the broker) at \S+", "", problem)
    # A certificate's error names its host in quotes.
    broker_host = parse_mqtt_url(settings.mqtt_url.get_secret_value()).host
    return re.sub(rf"'{re.escape(broker_host)}'|({_IP_ADDRESS})(:\d+)?", "its address", problem)


@router.get("/metrics", response_class=Response)
def metrics(request: Request) -> Response:
    """Prometheus metrics of ingest, plans and rollouts."""
    return Response(generate_latest(request.app.state.registry), media_type=CONTENT_TYPE_LATEST)
