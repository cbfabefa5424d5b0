"""Checking a spec, or a change of one, before it reaches the journal."""

from collections.abc import Mapping
from typing import Any

import orjson

import sparsetap as st
from sparsetap import parse_spec

from ...errors import Conflict, Invalid
from ..journal import AnySpec
from .definition import Definition
from .stream import Stream


def parse(model: Mapping[str, Any] | str) -> AnySpec:
    try:
        return parse_spec(model)
    except ValueError as error:
        raise Invalid(f"model: {error}") from None


def start(defined: Definition) -> "st.OnlineFilter":
    try:
        return defined.create()
    except ValueError as error:
        raise Invalid(f"{'model' if defined.warm_start is None else 'warm_start'}: {error}") from None


def check_same(stream: Stream, spec: AnySpec, warm_start: object) -> None:
    """Creating a stream again must not throw away what it has learnt, nor pretend to have changed it."""
    defined = stream.defined
    if contrast(defined.spec, spec) and (difference := contrast(stream.view.spec, spec)):
        raise Conflict(
            f'stream "{stream.id}" exists with {difference}; retune it with PATCH, or delete it first'
        )
    if warm_start not in (None, defined.warm_start, defined.warm_snapshot):
        raise Conflict(
            f'stream "{stream.id}" exists, so it cannot start anew; restore a snapshot, or delete it first'
        )


def fields_of(spec: AnySpec) -> dict[str, Any]:
    """Its JSON, with the fields that it leaves out while they have their defaults."""
    return dict(spec) | spec.model_dump(mode="json")


def retuned(old: AnySpec, changes: Mapping[str, Any]) -> AnySpec:
    fields = fields_of(old)
    if fixed := [key for key in old.STRUCTURE if changes.get(key, fields[key]) != fields[key]]:
        raise Invalid(f"model: {', '.join(fixed)} cannot change while a stream runs; create a new one")
    return parse(fields | dict(changes))


def learns_taps(spec: AnySpec) -> bool:
    return spec.kind == "fir" and spec.taps == "auto"


def contrast(has: AnySpec, wanted: AnySpec, keys: tuple[str, ...] = ()) -> str:
    """How two specs differ in `keys`, or in anything: "taps 64, not 32".

    `auto` is no difference: it only fills in other fields.
    """
    ours, theirs = fields_of(has), fields_of(wanted)
    compared = ("kind",) if has.kind != wanted.kind else keys or tuple(key for key in ours if key != "auto")
    return "; ".join(
        f"{key} {orjson.dumps(ours[key]).decode()}, not {orjson.dumps(theirs[key]).decode()}"
        for key in compared
        if ours[key] != theirs[key]
    )
