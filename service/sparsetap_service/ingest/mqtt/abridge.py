"""A smaller form of a model's JSON, for a broker that does not take the whole. It still reads as a model."""

import math

import orjson

DIGITS = 6
"""Significant digits of a coefficient. Their rounding is 100 dB below it."""
NOTICE = "This copy is abridged to fit the broker's largest packet; read the whole model over HTTP."


def abridge(payload: bytes, room: int) -> bytes | None:
    """The model without its uncertainties, with as many of its strongest terms as fit `room` bytes, rounded."""
    if not payload:
        return None
    model = orjson.loads(payload)
    terms, errors = model["terms"], model.pop("errors")
    model.pop("confidence", None)
    model.pop("covariance", None)
    model |= {"terms": {}, "omitted_terms": len(terms), "notices": model["notices"] | {"abridged": NOTICE}}
    if (room := room - len(orjson.dumps(model))) < 0:
        return None

    def strength(name: str) -> float:
        # Taps share one unit. A plant's terms do not, so each is measured by its standard error.
        error = 1.0 if model["spec"].get("kind") == "fir" else errors.get(name, 1.0)
        return abs(terms[name]) / error if error else math.inf

    kept = {}
    for name in sorted(terms, key=strength, reverse=True):
        rounded = float(f"{terms[name]:.{DIGITS}g}")
        if (room := room - len(orjson.dumps({name: rounded})) + 1) < 0:  # A comma in place of two braces.
            break
        kept[name] = rounded
    model["terms"] = {name: kept[name] for name in terms if name in kept}
    model["omitted_terms"] -= len(kept)
    return orjson.dumps(model)
