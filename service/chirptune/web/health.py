"""What supervisors and Prometheus ask. These routes need no token."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel
from sqlalchemy import select

from chirptune.store.database import describe_failure, facts
from chirptune.web.failures import DATABASE_FAILURES

router = APIRouter(tags=["health"])


class Readiness(BaseModel):
    ready: bool
    problems: list[str]


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process answers. It says nothing of the broker, the database or ChirpStack."""
    return {"status": "ok"}


@router.get("/readyz", responses={503: {"model": Readiness}})
def readyz(request: Request, response: Response) -> Readiness:
    """503, and what is wrong, unless this worker can do all of its work."""
    engine = request.app.state.context.engine
    problems = list(request.app.state.problems())
    try:
        with engine.connect() as connection:
            connection.execute(select(facts).limit(1))
    except DATABASE_FAILURES as error:
        problems.insert(0, describe_failure(engine, error))
    response.status_code = 503 if problems else 200
    return Readiness(ready=not problems, problems=list(dict.fromkeys(problems)))


@router.get("/metrics", response_class=Response)
def metrics(request: Request) -> Response:
    """Prometheus metrics of ingest, plans and rollouts."""
    return Response(generate_latest(request.app.state.registry), media_type=CONTENT_TYPE_LATEST)
