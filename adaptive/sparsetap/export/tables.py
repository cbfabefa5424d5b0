"""A model's coefficients as a table, or as two polynomials."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats
from ..dictionary.terms import is_linear, parse_term


def to_csv(coef: Mapping[str, float], errors: Mapping[str, float]) -> str:
    # A term's name starts with a letter or a digit and has no quote, so only a comma needs care.
    names = {name: f'"{name}"' if "," in name else name for name in coef}
    rows = (f"{names[name]},{value!r},{errors.get(name, '')}\n" for name, value in coef.items())
    return "term,coefficient,standard_error\n" + "".join(rows)


def to_scipy(coef: Mapping[str, float], inputs: int, input: int | None) -> tuple[Floats, Floats]:
    terms = {name: parse_term(name, inputs) for name in coef}
    if bent := [name for name, term in terms.items() if not is_linear(term)]:
        raise ValueError(f"the model is not linear: it has {', '.join(bent[:10])}")
    if (input is None and inputs > 1) or (input is not None and not 1 <= input <= inputs):
        raise ValueError(f"input must be a number from 1 to {inputs}: the one whose response is wanted")
    memory = max((term[0].lag for term in terms.values() if term), default=0)
    # Without inputs, the filter is the one that colours the noise.
    source, b, a = input or 1, np.zeros(memory + 1), np.zeros(memory + 1)
    a[0], b[0] = 1.0, float(not inputs)
    for name, term in terms.items():
        if term and term[0].signal == 0:
            a[term[0].lag] = -coef[name]
        elif term and term[0].signal == source:
            b[term[0].lag] = coef[name]
    return b[: np.flatnonzero(b).max(initial=0) + 1], np.trim_zeros(a, "b")
