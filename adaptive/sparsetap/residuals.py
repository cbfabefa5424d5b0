"""The correlation tests of Billings and Voon: whether a model has left anything predictable in its residuals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import norm

from .arrays import Floats, as_signals
from .dictionary.terms import signal_names
from .model import Model

LAGS = 20


class Correlation(NamedTuple):
    name: str
    meaning: str
    """What a failure suggests."""
    lags: range
    values: Floats
    band: float
    """If the residuals are white, all values stay within it 19 times in 20."""

    @property
    def passed(self) -> bool:
        return bool(np.abs(self.values).max() <= self.band)


def _standard(signal: Floats) -> Floats:
    """Mean 0 and mean square 1, with zeros where values are missing."""
    known = np.isfinite(signal)
    centred = np.where(known, signal - (signal[known].mean() if known.any() else 0.0), 0.0)
    return centred / (math.sqrt(centred @ centred / max(known.sum(), 1)) or 1.0)


def residuals_of(model: Model, u: ArrayLike | None, y: ArrayLike) -> Floats:
    """One-step errors, with NaN until every lag is known."""
    inputs, output = as_signals(u, y, model.spec.inputs)
    errors = output - model.predict(inputs, output)
    errors[: model.memory] = np.nan
    return errors


def correlation_tests(u: Floats, errors: Floats) -> list[Correlation]:
    """`u` has one column an input. To join recordings, put `LAGS` missing rows between them."""
    e, count = _standard(errors), max(int(np.isfinite(errors).sum()), 1)
    squared, names = _standard(errors**2), signal_names(u.shape[1])[1:-1]
    pairs = [("e with past e", "coloured noise", e, e, 1)]
    for name, column in zip(names, u.T, strict=True):
        plain = _standard(column)
        power = _standard(np.where(np.isfinite(column), plain**2, np.nan))
        pairs += [
            (f"e with {name}", "missing linear terms", e, plain, 0),
            (f"e with past e*{name}", "noise that depends on the input", e, _standard(e * plain), 1),
            (f"e with {name}^2", "missing nonlinear terms", e, power, 0),
            (
                f"e^2 with {name}^2",
                "missing nonlinear terms, or noise that grows with the input",
                squared,
                power,
                0,
            ),
        ]
    tests = []
    for name, meaning, late, early, first in pairs:
        lags = range(first, max(min(LAGS, len(e) // 4), 1) + 1)
        values = np.array([late[lag:] @ early[: len(e) - lag] for lag in lags]) / count
        tests.append(
            Correlation(name, meaning, lags, values, float(norm.isf(0.025 / len(lags))) / math.sqrt(count))
        )
    return tests
