"""Every failure is answered as `{"detail": "one sentence for a person"}`."""

import logging
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from sqlalchemy import Engine, exc

from chirptune.errors import InputError
from chirptune.store.database import describe_failure
from chirptune.store.plans import PlanConflictError

_log = logging.getLogger(__name__)

DATABASE_FAILURES = (exc.DBAPIError, exc.TimeoutError)

_MOST_PROBLEMS_NAMED = 10


class Failure(BaseModel):
    detail: str


API_FAILURES: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Failure, "description": "The request is refused, and `detail` says why."},
    503: {"model": Failure, "description": "The database is down."},
}


def failure(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    return JSONResponse({"detail": detail}, status, headers)


def handle_failures(app: FastAPI, engine: Engine) -> None:
    def invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        return failure(422, "; ".join(map(describe_problem, error.errors()[:_MOST_PROBLEMS_NAMED])))

    def bad_input(_: Request, error: Exception) -> JSONResponse:
        return failure(422, str(error))

    def conflict(_: Request, error: Exception) -> JSONResponse:
        return failure(409, str(error))

    def database_down(_: Request, error: Exception) -> JSONResponse:
        cause = describe_failure(engine, error)
        _log.warning("%s", cause)
        return failure(503, cause, {"Retry-After": "5"})

    app.exception_handler(RequestValidationError)(invalid)
    app.add_exception_handler(InputError, bad_input)
    app.add_exception_handler(PlanConflictError, conflict)
    for kind in DATABASE_FAILURES:
        app.add_exception_handler(kind, database_down)


def describe_problem(problem: Mapping[str, Any]) -> str:
    """One of pydantic's errors, by the name of its field and without its input."""
    field = ".".join(str(part) for part in problem["loc"][1:])
    message: str = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if problem["type"] == "extra_forbidden":
        message = "there is no such field"
    if problem["loc"] == ("body",) and problem["type"] != "value_error":
        message = "the body must be a JSON object"
    return f"{field}: {message}" if field else message
