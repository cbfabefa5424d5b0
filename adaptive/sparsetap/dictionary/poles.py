"""A model's dynamics near an operating point."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ..arrays import Floats, Value
from ..specs import NarmaxSpec
from .terms import GAUSSIAN, Term, parse_term

LONGEST = 256
"""Poles are not sought for a longer memory of the output, since that takes its cube."""


def slowest_pole(spec: NarmaxSpec, terms: Mapping[str, Value], centres: Floats) -> float:
    """The largest size of a pole, where the output and the inputs rest at `centres`."""
    return radius(((parse_term(name, spec.inputs), value) for name, value in terms.items()), centres)


def radius(terms: Iterable[tuple[Term, Value]], centres: Floats) -> float:
    """The same for terms with their coefficients. It is 0, for unknown, if the output passes through a bend."""
    pulls, levels = np.zeros(LONGEST + 1, centres.dtype), [*centres.tolist(), 0.0]
    for term, value in terms:
        for place, factor in enumerate(term):
            if factor.signal == GAUSSIAN or (
                factor.signal == 0 and (factor.function or factor.lag > LONGEST)
            ):
                return 0.0
            if factor.signal == 0:
                pulls[factor.lag] += value * math.prod(
                    levels[f.signal] for f in term[:place] + term[place + 1 :]
                )
    if not np.isfinite(pulls).all():
        return math.inf
    return float(np.abs(np.roots(np.trim_zeros(np.append(1.0, -pulls[1:]), "b"))).max(initial=0.0))
