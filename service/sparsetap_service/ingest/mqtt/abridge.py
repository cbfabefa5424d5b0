"""A smaller form of a model's JSON, for a broker that does not take the whole. It still reads as a model."""

from typing import Any

import orjson

from ...streams.excerpts import strengths

DIGITS = 6
"""Significant digits of a coefficient. Their rounding is 100 dB below it."""
NOTICE = "This copy is abridged to fit the broker's largest packet; read the whole model over HTTP."


def abridge(payload: bytes, room: int) -> bytes | None:
    """The model without its uncertainties, with as many of its strongest terms as fit `room` bytes, rounded."""
    if not payload:
        return None
    model = orjson.loads(payload)
    terms, strength = model["terms"], strengths(model)
    for uncertainty in ("errors", "confidence", "covariance"):
        model.pop(uncertainty, None)
    model |= {"terms": {}, "omitted_terms": len(terms), "notices": model["notices"] | {"abridged": NOTICE}}
    if (room := room - len(orjson.dumps(model))) < 0:
        return None

    kept = {}
    for name in sorted(terms, key=strength.__getitem__, reverse=True):
        rounded = _rounded(terms[name])
        if (room := room - len(orjson.dumps({name: rounded})) + 1) < 0:  # A comma in place of two braces.
            break
        kept[name] = rounded
    model["terms"] = {name: kept[name] for name in terms if name in kept}
    model["omitted_terms"] -= len(kept)
    return orjson.dumps(model)


def _rounded(value: Any) -> Any:
    return [*map(_rounded, value)] if isinstance(value, list) else float(f"{value:.{DIGITS}g}")
