"""How the errors of the published taps are spread over the frequencies."""

import numpy as np

from ...channels.spectra import power_gain, power_spectrum
from ...covariance import FREQUENCIES, Covariance
from .dense.state import BINS, SEGMENT
from .estimators import Estimators
from .history import History

FEWEST_ROWS, MOST_ROWS = 64, 8192
"""Of the history, from which the input's spectrum is taken."""


@np.errstate(all="ignore")
def covariance(estimators: Estimators, history: History) -> Covariance | None:
    """The Kalman filter keeps it by frequency. For sparse taps it is the noise's spectrum over the input's."""
    if leader := estimators.dense_leader:
        state = leader.dense.state
        by_bin = SEGMENT * state.share.sum(axis=1) @ state.variance
        return Covariance.of_spectrum(np.interp(FREQUENCIES, np.linspace(0, 0.5, BINS), by_bin))
    sparse, (past, rows) = estimators.sparse, history.now[["past", "rows"]].item()
    if not sparse.count or rows < FEWEST_ROWS:
        return None
    power = power_spectrum(history.inputs[past : past + rows][-MOST_ROWS:])
    clarity = power * power_gain(np.append(1.0, sparse.state.whitener[: sparse.now["order"]]))
    # A tap that stands alone draws on all frequencies.
    level = sparse.state.taps.variance[: sparse.count].min() * np.average(
        clarity, weights=np.gradient(FREQUENCIES)
    )
    return Covariance.of_spectrum(sparse.count * level / clarity)
