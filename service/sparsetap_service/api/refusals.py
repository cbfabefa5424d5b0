"""Every failure becomes `{"error": "the cause"}`."""

import json
import logging
from collections.abc import Mapping
from typing import Any, cast

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection

from sparsetap.specs import explain

from ..errors import Invalid, ServiceError, Unavailable
from .schemas import Error

log = logging.getLogger(__name__)

REJECTIONS = (400, 409, 413, 422)
"""The statuses that are logged. A 404 is an ordinary answer, and a 503 is logged where it is caused."""
MAX_LENGTH = 1000
"""Characters of an error, which may repeat parts of a request."""

DOCUMENTED: dict[int | str, dict[str, Any]] = {
    status: {"model": Error, "description": text}
    for status, text in {
        400: "The body cannot be read",
        401: "The token is missing or wrong",
        403: "The token may only read, or the call comes from another site",
        404: "There is no such stream or snapshot",
        409: "It does not fit the stream's state, or would pass a limit",
        413: "The body is too large",
        422: "The request is malformed; the error names the field",
        503: "The service is starting, is stopping or cannot use its disk; try again",
    }.items()
}


def refusal(status: int, text: str, headers: Mapping[str, str] | None = None) -> Response:
    if status == Unavailable.status:
        headers = {"Retry-After": "1"}
    # The standard encoder, because it can escape the broken Unicode that a request may hold.
    return Response(json.dumps({"error": text[:MAX_LENGTH]}), status, headers, "application/json")


def describe(call: HTTPConnection) -> str:
    """For the log. It leaves out the query, which may hold a token."""
    sender = call.client.host if call.client else "an unknown address"
    return f"{call.scope.get('method', 'WebSocket')} {call.scope['path']} from {sender}"


def _refuse(
    call: HTTPConnection, status: int, text: str, headers: Mapping[str, str] | None = None
) -> Response:
    if status in REJECTIONS:
        log.warning("rejected %s: %s", describe(call), text)
    return refusal(status, text, headers)


def install(app: FastAPI) -> None:
    @app.exception_handler(ServiceError)
    async def refused(request: Request, error: ServiceError) -> Response:
        return _refuse(request, error.status, str(error))

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        if first["type"] == "json_invalid":
            text = f"the body is not valid JSON: {first['ctx']['error']} at character {first['loc'][-1]}"
        elif tuple(first["loc"]) == ("body",) and not isinstance(first.get("input"), dict):
            text = "the body must be a JSON object; /docs has examples"
        else:
            text = explain(cast(ValidationError, error), skip=1)
        return _refuse(request, Invalid.status, text)

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        texts = {
            400: "the body is not valid JSON: it is nested too deeply, or is not UTF-8",
            404: f"there is no route {request.url.path}; /docs lists them",
            405: f"{request.url.path} does not take {request.method}",
        }
        return _refuse(request, error.status_code, texts.get(error.status_code, error.detail), error.headers)

    @app.exception_handler(ClientDisconnect)
    async def abandoned(_: Request, __: ClientDisconnect) -> Response:
        return refusal(400, "the connection ended before the body did")

    @app.exception_handler(Exception)
    async def failed(_: Request, error: Exception) -> Response:
        return refusal(500, f"the service failed with {type(error).__name__}; its log has the details")
