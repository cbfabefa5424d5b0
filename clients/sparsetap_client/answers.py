"""Reading what a service says, whichever way it came."""

import json
from collections.abc import Mapping
from typing import Any

from .errors import NotFound, Refused, Unreachable
from .wire import Outputs, WireError, decode_outputs

Json = dict[str, Any]


def parse_answer(payload: str | bytes | bytearray, status: int | None = None) -> Json:
    """The answer as an object. Raises `Refused` if it is an error, or not something a service would say."""
    try:
        answer = json.loads(payload)
    except ValueError:
        answer = None
    if isinstance(answer, dict):
        if "error" in answer and (status == 503 or answer.get("retry")):
            raise Unreachable(str(answer["error"]))
        if "error" in answer and not (status and status < 300):
            raise (NotFound if status == 404 else Refused)(str(answer["error"]), status)
        if status is None or status < 300:
            return answer
    said = f"HTTP status {status}" if status else "a message"
    raise Refused(f"got {said} that is not a sparsetap service's answer; check the address", status)


def parse_outputs(payload: str | bytes, status: int | None = None) -> Outputs:
    """An answer that should be a binary message of outputs. Errors come as JSON."""
    if isinstance(payload, str) or (status or 0) >= 300 or payload.startswith(b"{"):
        parse_answer(payload, status)
        raise Refused("the samples were stored, but this service gives no predictions; upgrade it", status)
    try:
        return decode_outputs(payload)
    except WireError as error:
        raise Refused(str(error), status) from None


def columns_of(spec: Mapping[str, Any]) -> int:
    """The width of a row of samples for a model: its inputs and the output."""
    return int(spec.get("inputs", 1)) + 1


def dtype_of(spec: Mapping[str, Any]) -> type:
    return complex if spec.get("complex") else float


def parse_export(payload: bytes, status: int) -> str:
    if status >= 300:
        parse_answer(payload, status)
    return payload.decode()
