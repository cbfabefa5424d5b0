"""The coefficients' covariance, with the sandwich correction when the errors are coloured."""

import numpy as np

from ...arrays import Values, energy_of
from ...channels.scaling import unit_of
from ...channels.whitening import whitener
from ...numerics.fourier import signal_of, spectrum_of
from . import history
from .estimator import Estimator

FEWEST = 128
"""Rows from which a colour can be told."""
ORDER = 8
"""Of the autoregression that describes the errors."""
COLOURED = 32.0
"""The Box-Pierce statistic over that many lags, which white errors pass once in 10,000 times."""
RIDGE = 0.01
"""Directions that the newest rows show with less than this share of the usual power are left uncorrected."""


@np.errstate(all="ignore")
def covariance(estimator: Estimator) -> Values:
    plain, state = estimator.now["unit"] * estimator.inverse, estimator.state
    # The older half of a young filter's errors are those of its start.
    rows = history.newest(
        state.history, min((estimator.clock - int(estimator.now["first"])) // 2, history.KEPT)
    )
    usable = history.usable(state.history, state.fixed.basis, rows) & (state.history.weights[rows] > 0)
    if usable.sum() < FEWEST or not (scales := np.sqrt(plain.diagonal().real)).min() > 0:
        return np.asarray(plain)
    roots = np.sqrt(state.history.weights[rows])
    errors = np.where(usable, state.history.errors[rows], 0.0) * roots
    errors /= unit_of(errors)
    lagged = np.array([np.vdot(errors[: len(errors) - lag], errors[lag:]) for lag in range(ORDER + 1)])
    if not usable.sum() * energy_of(lagged[1:]) > COLOURED * lagged[0].real ** 2:
        return np.asarray(plain)

    # In directions in which the plain covariance is 1, compare the terms' power under that colour with their own.
    parts = history.tables(state.history, state.fixed.basis, state.origins, rows)
    terms = np.vstack([table[:, estimator.members] for _, table in parts])
    try:
        root = np.linalg.cholesky(plain / np.outer(scales, scales)) * scales[:, None]
        terms = np.where(usable[:, None], terms, 0.0) * roots[:, None] @ root
        spectrum = np.abs(spectrum_of(whitener(lagged), size := 2 * history.KEPT, terms)) ** -2.0
        spread = signal_of(spectrum_of(terms.T, size) * (spectrum / spectrum.mean()), size, terms)
        own, coloured = terms.conj().T @ terms, terms.conj().T @ spread[:, : len(terms)].T
        ridge = RIDGE * own.trace() / len(own) * np.eye(len(own))
        root = root @ np.linalg.inv(np.linalg.cholesky(own + ridge))
    except np.linalg.LinAlgError:  # The terms are collinear to within rounding.
        return np.asarray(plain)
    return np.asarray(root @ (coloured + ridge) @ root.conj().T)
