"""A model's coefficients as a table, or as two polynomials."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Value, Values
from ..dictionary.terms import is_linear, parse_term


def to_csv(coef: Mapping[str, Value], errors: Mapping[str, float], dtype: type) -> str:
    columns = ["real", "imaginary"] if dtype is complex else ["coefficient"]
    rows = [["term", *columns, "standard_error"]]
    for name, value in coef.items():
        parts = map(repr, (value.real, value.imag)[: len(columns)])
        # A term's name has no quote, and cannot start as a spreadsheet's formula does, so only a comma needs care.
        rows.append([f'"{name}"' if "," in name else name, *parts, str(errors.get(name, ""))])
    return "".join(",".join(row) + "\n" for row in rows)


def to_scipy(coef: Mapping[str, Value], inputs: int, input: int | None, dtype: type) -> tuple[Values, Values]:
    terms = {name: parse_term(name, inputs) for name in coef}
    if bent := [name for name, term in terms.items() if not is_linear(term)]:
        raise ValueError(f"the model is not linear: it has {', '.join(bent[:10])}")
    if (input is None and inputs > 1) or (input is not None and not 1 <= input <= inputs):
        raise ValueError(f"input must be a number from 1 to {inputs}: the one whose response is wanted")
    memory = max((term[0].lag for term in terms.values() if term), default=0)
    # Without inputs, the filter is the one that colours the noise.
    b: Values = np.zeros(memory + 1, dtype)
    source, a = input or 1, b.copy()
    a[0], b[0] = 1.0, float(not inputs)
    for name, term in terms.items():
        if term and term[0].signal == 0:
            a[term[0].lag] = -coef[name]
        elif term and term[0].signal == source:
            b[term[0].lag] = coef[name]
    return b[: np.flatnonzero(b).max(initial=0) + 1], np.trim_zeros(a, "b")
