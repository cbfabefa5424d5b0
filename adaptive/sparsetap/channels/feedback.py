"""Whether an input reacts to the output, as under a controller.

The output's innovations are what neither signal's past foretold. An input that is chosen freely cannot know them, so
if its own innovations follow them, and push against them, it is being steered by the output. The sign matters: an
input that acts at once, or is measured with noise, also correlates with them, but the other way.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from ..arrays import Values, energy_of, squared
from .whitening import innovations

ORDER, SLOWEST = 6, 16
"""Lags of each signal that foretell the output, and samples that a controller may take to react."""
SIGNIFICANT = 5.0
"""Standard errors."""
NOTABLE, PLAIN = 0.004, 0.04
"""Shares of the input's moves. A reaction under the first biases nothing, and one over the second is beyond doubt."""
PREDICTABLE = 0.9
"""An input whose own past leaves more than this share of it is too restless to come from a controller."""
MOST_ROWS = 8192


def reacting(u: Values, y: Values, delays: Sequence[int]) -> list[int]:
    """The columns of `u` that react to `y`. Each begins to act on it no sooner than its delay."""
    u, y, order = _standard(u[-MOST_ROWS:]), _standard(y[-MOST_ROWS:]), ORDER
    firsts = [max(delay, 1) for delay in delays]
    start, count = max(firsts, default=1) + order, len(y)
    if count - start < 8 * order * (len(firsts) + 1):
        return []
    columns = [y[start - lag : count - lag] for lag in range(1, order + 1)]
    for column, first in zip(u.T, firsts, strict=True):
        columns += [column[start - lag : count - lag] for lag in range(first, first + order)]
    table = np.column_stack([*columns, np.ones(count - start), y[start:]])
    whole = np.isfinite(table).all(axis=1)
    gram = (rows := table[whole]).conj().T @ rows
    coef = np.linalg.solve(gram[:-1, :-1] + 1e-9 * count * np.eye(len(gram) - 1), gram[:-1, -1])
    errors = np.append(np.zeros(start), np.where(whole, table @ np.append(-coef, 1.0), 0.0))
    if whole.sum() < 4 * len(coef) or errors.std() < 1e-6:
        return []
    own, found = np.append(1.0, -coef[:order]), []
    for number, column in enumerate(u.T):
        response = lfilter(coef[order * (number + 1) :][:order], own, np.eye(1, SLOWEST)[0])
        sign = np.sign(response[np.argmax(np.abs(response) >= 0.5 * np.abs(response).max())])
        if _pushes_against(column, sign.conjugate() * errors):
            found.append(number)
    return found


def _pushes_against(u: Values, errors: Values) -> bool:
    """`errors` are positive in the direction in which the input moves the output."""
    moves, steps = innovations(u, ORDER), np.nansum(squared(np.diff(u)))
    if not 0 < energy_of(moves) < PREDICTABLE * np.nansum(squared(u)):
        return False
    products = [(moves[lag:].conj() * errors[: len(u) - lag]).real for lag in range(SLOWEST + 1)]
    strongest = max(products, key=lambda product: abs(product.sum()))
    total = float(strongest.sum())
    if not total < -SIGNIFICANT * np.sqrt(strongest @ strongest):
        return False
    # What a model misses of a ringing response correlates with the input too, but weakly, and both ways by turns.
    one_way = max(product.sum() for product in products) < -total / 2
    return bool(total**2 > (NOTABLE if one_way else PLAIN) * steps * energy_of(errors))


def _standard(signals: Values) -> Values:
    known = np.ma.masked_invalid(signals)
    known = known / np.maximum(np.ma.filled(np.abs(known).max(axis=0), 1.0), 1e-300)
    return np.asarray(
        np.ma.filled((known - known.mean(axis=0)) / np.maximum(known.std(axis=0), 1e-12), np.nan)
    )
