"""How the errors of the published taps are spread over the frequencies."""

import numpy as np

from ...arrays import Floats
from ...channels.spectra import power_gain, power_spectrum
from ...covariance import FREQUENCIES, Covariance
from .dense import DenseFilter
from .estimators import Estimators
from .history import History
from .sparse.estimator import SparseEstimator

FEWEST_ROWS, MOST_ROWS = 64, 8192
"""Of the history, from which the input's spectrum is taken."""
_WIDTHS = np.gradient(FREQUENCIES)


@np.errstate(all="ignore")
def covariance(estimators: Estimators, history: History) -> Covariance | None:
    (past, rows), leader = history.now[["past", "rows"]].item(), estimators.dense_leader
    if rows < FEWEST_ROWS or not (leader or estimators.sparse.count):
        return None
    power = power_spectrum(history.inputs[past : past + rows][-MOST_ROWS:])
    return Covariance.of_spectrum(
        _of_dense(leader.dense, power) if leader else _of_sparse(estimators.sparse, power)
    )


def _of_dense(dense: DenseFilter, power: Floats) -> Floats:
    """The Kalman filter's own, but in empty bands: its short blocks leak into those, and it thinks them known."""
    (own,), (prior,) = dense.response_variance(FREQUENCIES)
    noise = np.median((own * power)[~(power < np.average(power, weights=_WIDTHS) / 2)])
    return np.asarray(np.fmax(own, 1 / (1 / prior + power / noise)))


def _of_sparse(sparse: SparseEstimator, power: Floats) -> Floats:
    """The noise's spectrum over the input's, at the level of a tap that stands alone and draws on all frequencies."""
    now = sparse.now
    clarity = power * power_gain(np.append(1.0, sparse.state.whitener[: now["order"]]))
    # Through a silence the taps stay as sure as they were.
    alone = np.fmin(
        now["rss"] * now["weight2"] / now["weight"] ** 3 / np.average(power, weights=_WIDTHS),
        sparse.state.taps.variance[: sparse.count].min(),
    )
    return np.asarray(sparse.count * alone * np.average(clarity, weights=_WIDTHS) / clarity)
