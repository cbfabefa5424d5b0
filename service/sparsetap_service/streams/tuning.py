"""Checking a spec, or a change of one, before it reaches the journal."""

from collections.abc import Mapping
from typing import Any

import orjson

from sparsetap import parse_spec

from ..errors import Invalid
from .journal import AnySpec


def parse(model: Mapping[str, Any]) -> AnySpec:
    try:
        return parse_spec(model)
    except ValueError as error:
        raise Invalid(f"model: {error}") from None


def retuned(old: AnySpec, changes: Mapping[str, Any]) -> AnySpec:
    fields = old.model_dump(mode="json")
    if fixed := [key for key in old.STRUCTURE if changes.get(key, fields[key]) != fields[key]]:
        raise Invalid(f"model: {', '.join(fixed)} cannot change while a stream runs; create a new one")
    return parse(fields | dict(changes))


def contrast(has: AnySpec, wanted: AnySpec, keys: tuple[str, ...] = ()) -> str:
    """How two specs differ in `keys`, or in anything: "taps 64, not 32"."""
    ours, theirs = has.model_dump(mode="json"), wanted.model_dump(mode="json")
    compared = ("kind",) if has.kind != wanted.kind else keys or tuple(ours)
    return "; ".join(
        f"{key} {orjson.dumps(ours[key]).decode()}, not {orjson.dumps(theirs[key]).decode()}"
        for key in compared
        if ours[key] != theirs[key]
    )
