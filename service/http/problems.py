"""Every error as an RFC 9457 problem document."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from api_schemas.errors import Problem
from gfmartini.errors import InputError
from service.jobs import errors

MEDIA_TYPE = "application/problem+json"

_STATUS_OF: dict[type[Exception], int] = {
    errors.JobNotFoundError: 404,
    errors.RegionNotFoundError: 404,
    errors.ProtocolNotFoundError: 404,
    errors.ConflictError: 409,
    errors.UploadTooLargeError: 413,
    InputError: 422,
    errors.QueueFullError: 429,
    errors.RetryLaterError: 503,
    errors.StorageError: 507,
}
_ROUTING_DETAILS = {
    "Not Found": "There is nothing at this address. /docs lists the routes.",
    "Method Not Allowed": "This address does not take that method. /docs lists the routes.",
}
_MOST_FAULTS_SHOWN = 5


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    document = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    # Unlike pydantic, json can write the lone surrogate that a quoted name may hold.
    return Response(json.dumps(document.model_dump()), status, headers, MEDIA_TYPE)


def answer_errors_with_problems(app: FastAPI) -> None:
    for kind in _STATUS_OF:
        app.exception_handler(kind)(_refused)
    app.exception_handler(HTTPException)(_http_error)
    app.exception_handler(RequestValidationError)(_invalid)
    app.exception_handler(Exception)(_crashed)


async def _refused(_: Request, error: Exception) -> Response:
    status = next(status for kind, status in _STATUS_OF.items() if isinstance(error, kind))
    if isinstance(error, errors.RetryLaterError):
        return problem(status, str(error), {"Retry-After": str(error.retry_after_s)})
    return problem(status, str(error))


async def _http_error(request: Request, error: HTTPException) -> Response:
    headers = dict(error.headers or {})
    if error.status_code == 405:  # the router names only the methods of the path's first route
        path = getattr(request.scope.get("route"), "path", None)
        if methods := request.app.openapi()["paths"].get(path):
            headers["Allow"] = ", ".join(sorted(methods)).upper()
    return problem(error.status_code, _ROUTING_DETAILS.get(error.detail, error.detail), headers)


async def _invalid(_: Request, error: RequestValidationError) -> Response:
    faults = "; ".join(_describe(fault) for fault in error.errors()[:_MOST_FAULTS_SHOWN])
    return problem(422, f"The request is not valid: {faults}. /docs lists what it takes.")


def _describe(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "json_invalid" or fault["loc"] == ("body",):
        return "the body must be a JSON object, sent as application/json"
    name = ".".join(str(key)[:80] for key in fault["loc"][1:]) or fault["loc"][0]
    if fault["type"] == "extra_forbidden":
        return f"{name!r} is not known"
    return f"{name}: {fault['msg'].removeprefix('Value error, ')}"


async def _crashed(_: Request, __: Exception) -> Response:
    """The server logs the traceback after this answer."""
    return problem(500, "The server met an error of its own. Its log has the cause.")
