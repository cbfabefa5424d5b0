"""The lasso path of a NARMAX model: Algorithm 2 of Ribeiro and Aguirre, "Lasso Regularization Paths for NARMAX
Models via Coordinate Descent".

Noise terms depend on the residuals, and those on the coefficients. As in the paper, each penalty alternates
between the two until they agree. Here the residuals are recomputed exactly and the lasso is solved exactly.
`residual_recursion` deals with the few rows at which that recursion is unstable.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, Values
from ..dictionary.terms import dictionary
from ..numerics import lasso
from ..numerics.anderson import Anderson
from ..numerics.stepwise import new_selection
from ..specs import NarmaxSpec, SpecLike, parse_spec
from .design import Design
from .paths import Path, ladder
from .preparation import as_recordings, with_centres
from .residual_recursion import ResidualRecursion
from .results import warn_unless

AGREEMENT = 1e-3
"""Coefficients and residuals agree when a round moves the fit by less than this share of the residual."""
MOST_ROUNDS = 40
SLOW = 0.3
"""A round is slow if its squared move is above this share of the least so far."""
PATIENCE = 2
"""Slow rounds before rows are held. One alone is common, where a term enters or leaves."""
UNSETTLED = "the noise terms and the residuals did not come to agree; try fewer e_lags or a lower degree"


def _distance(gram: Values, coef: Values, solved: Values) -> tuple[float, bool]:
    """The squared distance between two fits, and whether they agree."""
    change, error = solved - coef, np.append(-solved, 1.0)
    moved = float((change @ gram[:-1, :-1] @ change.conj()).real)
    return moved, moved <= AGREEMENT**2 * (error @ gram @ error.conj()).real + 1e-14 * gram[-1, -1].real


def settle(
    design: Design, rows: Ints, gram: Values, coef: Values, solve: Callable[[Values], Values]
) -> tuple[Values, Values, bool]:
    """Alternate `solve`, which gives dense coefficients for a Gram matrix, with renewing the residuals.

    `gram` belongs to the residuals of `coef`. Returns the last of each, and whether they agreed.
    """
    pace, last = 1.0, np.inf
    for _ in range(MOST_ROUNDS):
        solved = solve(gram)
        moved, agreed = _distance(gram, coef, solved)
        if agreed or not design.has_noise_terms:
            return gram, solved, True
        # The plain alternation can swing for ever; shorter steps have the same resting point.
        pace, last = (pace if moved < 0.8 * last else max(0.6 * pace, 0.1)), moved
        coef = coef + pace * (solved - coef)
        gram = design.gram(rows, coef)
    return gram, solve(gram), False


def _settle_point(
    recursion: ResidualRecursion, coef: Floats, solve: Callable[[Floats], Floats]
) -> tuple[Floats, bool]:
    """`settle` for a point of a path. Its shrunken terms leave large residuals, so some rows may need holding."""
    recursion.release()
    mixer, least, slow = Anderson(), np.inf, 0
    for _ in range(MOST_ROUNDS):
        solved = solve(gram := recursion.gram(coef))
        moved, agreed = _distance(gram, coef, solved)
        if agreed:
            return solved, recursion.few_are_held
        least, slow = min(least, moved), slow + (moved > SLOW * least)
        if slow >= PATIENCE and recursion.hold_swinging():
            mixer, least, slow = Anderson(), np.inf, 0
        coef = mixer.next(coef, solved - coef, gram[:-1, :-1])
    return solved, False


def follow(
    design: Design, rows: Ints, count: int, ratio: float, standardised: bool, report: Callable[[float], None]
) -> Path:
    """The path over some rows of a design. The constant is not penalised."""
    size, coef = design.spec.size, np.zeros(design.spec.size)
    coef[0] = design.signals[rows, 0].mean()
    gram, chosen = design.gram(rows, coef), new_selection(size, size)
    spreads = np.sqrt(np.maximum(gram.diagonal() / len(rows) - (gram[0] / len(rows)) ** 2, 0))[:size]
    weights = np.where(spreads > 0, spreads, 1.0) if standardised else np.ones(size)
    slopes = np.abs(gram[size, :size] - coef[0] * gram[0, :size]) / weights
    penalties, weights[0] = ladder(slopes[1:].max() / len(rows), count, ratio), 0.0
    coefs, settled, held, optimal = np.zeros((count, size)), [], [], True
    recursion = ResidualRecursion(design, rows) if design.has_noise_terms else None

    def solve(gram: Floats) -> Floats:
        nonlocal optimal
        lasso.refactor(chosen, gram)
        optimal = lasso.solve(chosen, gram, len(rows) * penalties[step] * weights)
        active = chosen.now["count"][0]
        return design.dense(chosen.members[:active], chosen.coef[:active])

    for step in range(count):
        report(step / count)
        if step > 1:
            # The path is nearly straight in the penalty, so the last two points say where the next will be.
            coef = coef + (coef - coefs[step - 2]) * ratio ** (1 / (count - 1))
        coef, agreed = _settle_point(recursion, coef, solve) if recursion else (solve(gram), True)
        coefs[step] = coef
        held.append(recursion.held if recursion else 0)
        settled.append(agreed and optimal)
    return Path(penalties, coefs, tuple(settled), tuple(dictionary(design.spec)), tuple(held))


def narmax_path(
    spec: SpecLike, u: ArrayLike | None, y: ArrayLike, count: int = 100, ratio: float = 1e-3
) -> Path:
    """Minimise |e|² / 2N + a |θ|₁ over the spec's own terms, with a free constant, for `count` penalties a."""
    parsed = parse_spec(spec)
    if not isinstance(parsed, NarmaxSpec) or parsed.complex:
        raise ValueError('narmax_path needs a spec of kind "narmax", for real signals')
    recordings = as_recordings(u, y, parsed.inputs)
    design = Design(with_centres(parsed, recordings), recordings, centred=False)
    path = follow(design, design.rows, count, ratio, standardised=False, report=lambda _: None)
    warn_unless(
        path.converged, f"{path.settled.count(False)} of {count} points did not converge: {UNSETTLED}"
    )
    return path
