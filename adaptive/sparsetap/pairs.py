"""Complex numbers in JSON, where each is a pair `[re, im]`."""

import cmath
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema


def to_json(value: Any) -> Any:
    """A number, or a mapping or sequence of them at any depth, with each complex one as a pair."""
    if isinstance(value, complex):
        return [float(value.real), float(value.imag)]
    if isinstance(value, Mapping):
        return {name: to_json(part) for name, part in value.items()}
    return [*map(to_json, value)] if isinstance(value, list | tuple) else value


def _from_pair(value: object) -> complex:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if isinstance(value, list | tuple) and is_pair and {*map(type, value)} <= {int, float}:
        try:
            value = complex(*value)
        except OverflowError:
            raise ValueError("a pair within the range of floats") from None
    if not (isinstance(value, complex) and cmath.isfinite(value)):
        raise ValueError("a pair [re, im] of finite numbers")
    return value


_PAIR = {
    "type": "array",
    "items": {"type": "number"},
    "minItems": 2,
    "maxItems": 2,
    "description": "[re, im]",
}
Pair = Annotated[Any, PlainValidator(_from_pair), PlainSerializer(to_json), WithJsonSchema(_PAIR)]
Number = float | Pair
"""For a pydantic field that is real or complex."""
