"""The correlation tests of Billings and Voon: whether a model has left anything predictable in its residuals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import chi2

from .arrays import Values, as_signals, energy_of, squared
from .channels.carrier import derotated, rotation
from .dictionary.terms import CONSTANT, signal_names
from .model import Model

LAGS = 20
GROWS = "missing nonlinear terms, or noise that grows with the input"


class Correlation(NamedTuple):
    name: str
    meaning: str
    """What a failure suggests."""
    lags: range
    values: Values
    band: float
    """If the residuals are white, all magnitudes stay within it 19 times in 20."""

    @property
    def passed(self) -> bool:
        return bool(np.abs(self.values).max() <= self.band)


def _standard(signal: Values) -> Values:
    """Mean 0 and mean square 1, with zeros where values are missing."""
    known = np.isfinite(signal)
    centred = np.where(known, signal - (signal[known].mean() if known.any() else 0.0), 0.0)
    return centred / (math.sqrt(energy_of(centred) / max(known.sum(), 1)) or 1.0)


def residuals_of(model: Model, u: ArrayLike | None, y: ArrayLike) -> Values:
    """One-step errors, with NaN until every lag is known."""
    inputs, output = as_signals(u, y, model.spec.inputs, model.spec.dtype)
    errors = output - model.predict(inputs, output)
    errors[: model.memory] = np.nan
    return errors


def without_offset(model: Model, u: Values, y: Values) -> Values:
    """`y` as a fit saw it: turned back about the model's constant, to the phase of the model's prediction.

    Each recording has a phase of its own, and may have an offset a little apart from the model's.
    """
    if not model.carrier_offset:
        return y
    level = model.terms.get(CONSTANT, 0.0)
    still = derotated(y - level, model.carrier_offset)
    turn = rotation(model.predict(u, still + level) - level, still)
    return np.asarray(level + derotated(still, turn.offset) * np.exp(-1j * turn.phase))


def correlation_tests(u: Values, errors: Values) -> list[Correlation]:
    """`u` has one column an input. To join recordings, put `LAGS` missing rows between them."""
    e, count = _standard(errors), max(int(np.isfinite(errors).sum()), 1)
    size, names = _standard(squared(errors)), signal_names(u.shape[1])[1:-1]
    pairs = [("e with past e", "coloured noise", e, e, 1)]
    for name, column in zip(names, u.T, strict=True):
        plain = _standard(column)
        power = _standard(np.where(np.isfinite(column), squared(plain), np.nan))
        pairs.append((f"e with {name}", "missing linear terms", e, plain, 0))
        if errors.dtype.kind == "c":
            cubic = _standard(plain * power)
            cubic = _standard(cubic - plain * np.vdot(plain, cubic) / (energy_of(plain) or 1.0))
            pairs += [
                (f"e with conj({name})", "I/Q imbalance", e, plain.conj(), 0),
                (f"e with {name}*|{name}|^2", "missing nonlinear terms", e, cubic, 0),
                (f"|e|^2 with |{name}|^2", GROWS, size, power, 0),
            ]
        else:
            pairs += [
                (f"e with past e*{name}", "noise that depends on the input", e, _standard(e * plain), 1),
                (f"e with {name}^2", "missing nonlinear terms", e, power, 0),
                (f"e^2 with {name}^2", GROWS, size, power, 0),
            ]
    tests = []
    for name, meaning, late, early, first in pairs:
        lags = range(first, max(min(LAGS, len(e) // 4), 1) + 1)
        values = np.array([np.vdot(early[: len(e) - lag], late[lag:]) for lag in lags]) / count
        parts = 2 if values.dtype.kind == "c" else 1
        band = math.sqrt(chi2.isf(0.05 / len(lags), parts) / parts / count)
        tests.append(Correlation(name, meaning, lags, values, band))
    return tests
