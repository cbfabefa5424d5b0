"""The coefficients' covariance, with the sandwich correction when the errors are coloured."""

import numpy as np

from ...arrays import Floats
from ...channels.scaling import unit_of
from ...channels.whitening import whitener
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
def covariance(estimator: Estimator) -> Floats:
    plain, state = estimator.now["unit"] * estimator.inverse, estimator.state
    # The older half of a young filter's errors are those of its start.
    rows = history.newest(
        state.history, min((estimator.clock - int(estimator.now["first"])) // 2, history.KEPT)
    )
    usable = history.usable(state.history, state.fixed.basis, rows) & (state.history.weights[rows] > 0)
    if usable.sum() < FEWEST or not (scales := np.sqrt(plain.diagonal())).min() > 0:
        return np.asarray(plain)
    roots = np.sqrt(state.history.weights[rows])
    errors = np.where(usable, state.history.errors[rows], 0.0) * roots
    errors /= unit_of(errors)
    lagged = np.array([errors[lag:] @ errors[: len(errors) - lag] for lag in range(ORDER + 1)])
    if not usable.sum() * (lagged[1:] @ lagged[1:]) > COLOURED * lagged[0] ** 2:
        return np.asarray(plain)

    # In directions in which the plain covariance is 1, compare the terms' power under that colour with their own.
    parts = history.tables(state.history, state.fixed.basis, state.origins, rows)
    terms = np.vstack([table[:, estimator.members] for _, table in parts])
    try:
        root = np.linalg.cholesky(plain / np.outer(scales, scales)) * scales[:, None]
        terms = np.where(usable[:, None], terms, 0.0) * roots[:, None] @ root
        spectrum = np.abs(np.fft.rfft(whitener(lagged), 2 * history.KEPT)) ** -2.0
        waves = np.fft.rfft(terms, 2 * history.KEPT, axis=0) * (spectrum / spectrum.mean())[:, None]
        own, coloured = terms.T @ terms, terms.T @ np.fft.irfft(waves, axis=0)[: len(terms)]
        ridge = RIDGE * own.trace() / len(own) * np.eye(len(own))
        root = root @ np.linalg.inv(np.linalg.cholesky(own + ridge))
    except np.linalg.LinAlgError:  # The terms are collinear to within rounding.
        return np.asarray(plain)
    return np.asarray(root @ (coloured + ridge) @ root.T)
