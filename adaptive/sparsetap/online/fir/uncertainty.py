"""How the errors of the published taps are spread over the frequencies."""

import numpy as np

from ...arrays import Floats
from ...channels.spectra import power_gain, power_spectrum
from ...covariance import Covariance, frequencies_of
from .estimators import Estimators
from .history import History
from .sparse.estimator import SparseEstimator

FEWEST_ROWS, MOST_ROWS = 64, 8192
"""Of the history, from which the input's spectrum is taken."""


@np.errstate(all="ignore")
def covariance(estimators: Estimators, history: History) -> Covariance | None:
    (past, rows), leader = history.now[["past", "rows"]].item(), estimators.dense_leader
    # What stands in for the inputs since the last reading, as through a gap, says nothing of their spectrum.
    rows = int(np.flatnonzero(history.known[:, past : past + rows].any(axis=0)).max(initial=-1)) + 1
    if rows < FEWEST_ROWS or not (leader or estimators.sparse.count):
        return None
    powers = map(power_spectrum, history.inputs[:, past + max(rows - MOST_ROWS, 0) : past + rows])
    frequencies = frequencies_of(history.inputs)
    widths = np.gradient(frequencies)
    if leader:
        parts = zip(*leader.dense.response_variance(frequencies), powers, strict=True)
        variances = [_of_dense(own, prior, power, widths) for own, prior, power in parts]
    else:
        variances = [_of_sparse(estimators.sparse, i, power, widths) for i, power in enumerate(powers)]
    return Covariance.of_spectrum(np.array(variances))


def _of_dense(own: Floats, prior: float, power: Floats, widths: Floats) -> Floats:
    """The Kalman filter's own, but in empty bands: its short blocks leak into those, and it thinks them known."""
    noise = np.median((own * power)[~(power < np.average(power, weights=widths) / 2)])
    return np.asarray(np.fmax(own, 1 / (1 / prior + power / noise)))


def _of_sparse(sparse: SparseEstimator, source: int, power: Floats, widths: Floats) -> Floats:
    """The noise's spectrum over an input's, at the level of a tap that stands alone and draws on all frequencies."""
    now, variances = sparse.now, sparse.state.taps.variance[: sparse.count][sparse.sources == source]
    clarity = power * power_gain(np.append(1.0, sparse.state.whitener[: now["order"]]))
    # Through a silence the taps stay as sure as they were. What inputs share, no tap has to itself.
    alone = variances.min(initial=np.inf)
    if len(sparse.state.inputs) == 1:
        alone = np.fmin(
            now["rss"] * now["weight2"] / now["weight"] ** 3 / np.average(power, weights=widths), alone
        )
    return np.asarray(len(variances) * alone * np.average(clarity, weights=widths) / clarity)
