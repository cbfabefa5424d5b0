"""Running the solvers that need the regression matrix itself on a design."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .design import Design
from .forward import pofr
from .loo import loo_cd
from .stability import sal

MATRIX_METHODS: dict[str, Any] = {"loo-cd": loo_cd, "pofr": pofr, "sal": sal}
MOST_VALUES = 4_000_000
"""Values of the matrix that these solvers are given: 32 MB. Of more rows, a random sample is taken."""
MOST_ROWS = 20_000


class Found(NamedTuple):
    members: Ints
    coef: Floats
    converged: bool
    notes: tuple[str, ...]
    frequencies: Floats | None
    false_bound: float | None


def on_matrix(method: str, design: Design, rows: Ints) -> Found:
    """Solve on centred columns of unit size, and give the result in the design's terms."""
    notes, most = [], min(MOST_ROWS, MOST_VALUES // design.spec.size)
    if len(rows) > most:
        notes.append(f"{method} was given {most:,} of the {len(rows):,} rows, drawn at random.")
        rows = np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
    table = np.concatenate([chunk.copy() for chunk in design.chunks(rows)])
    means, spreads = table.mean(axis=0), table.std(axis=0)
    used = np.flatnonzero(spreads[:-1] > 1e-12 * np.abs(means[:-1]))
    coef, converged, frequencies, bound = np.zeros(design.spec.size), True, None, None
    if len(used) and spreads[-1] > 0:
        result = MATRIX_METHODS[method](
            (table[:, used] - means[used]) / spreads[used], (table[:, -1] - means[-1]) / spreads[-1]
        )
        coef[used], converged = result.coef * spreads[-1] / spreads[used], result.converged
        if method == "sal":
            frequencies, bound = design.dense(used, result.frequencies), float(result.false_bound)
    if not converged:
        notes.append(f"{method} stopped at its limit of steps.")
    coef[0] = means[-1] - coef @ means[:-1]
    members = np.union1d([0], np.flatnonzero(coef))
    return Found(members, coef[members], converged, tuple(notes), frequencies, bound)
