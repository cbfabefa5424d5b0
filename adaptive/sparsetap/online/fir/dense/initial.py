"""The state from which the Kalman filter sets out, after a fit in hindsight or from a model that is given."""

import numpy as np

from ....arrays import Floats, Value, squared
from . import clock_drift, coupling
from .block import FIRST_REVIEW
from .coupling import Coherence
from .hindsight import Fit
from .history import History
from .state import BLOCK, QUIET, SEGMENT, DenseState

FIRST_PROCESS_NOISE = 1e-6
"""Too little to cost a steady response anything, and a few blocks from what a moving one needs."""
LONGEST_WINDOW = 1e9


def from_belief(state: DenseState, constant: Value, noise_variance: float, input_powers: Floats) -> None:
    """Fill in a state that holds only the inputs' centres, the taps and the variances `believed` of them."""
    now = state.scalars[0]
    # A variance that is unknown or infinite leaves a tap as unsure as its input's largest is large.
    sizes = squared(state.taps)
    known = np.where(np.isfinite(state.believed), state.believed, sizes.max((1, 2), keepdims=True))
    state.prior[:] = (sizes + known).reshape(*state.prior.shape, SEGMENT).mean(3)
    state.variance[:] = (known.sum(2) / np.maximum(np.count_nonzero(known, axis=2), 1))[..., None]
    state.input_power[:], state.error_power[:] = input_powers[:, None] + QUIET, noise_variance + QUIET
    state.steady_power[:] = state.error_power
    rows = min(noise_variance / max(*input_powers * state.variance.max((1, 2)), QUIET), LONGEST_WINDOW)
    now["constant"] = constant
    now["level"] = constant + state.scalars["centre"] @ state.taps.sum((1, 2))
    now["level_variance"] = noise_variance / max(rows, 1)
    now["gain"], now["review_at"] = BLOCK / max(rows, BLOCK), FIRST_REVIEW
    now["usual_error"], now["usual_output"] = (
        noise_variance,
        noise_variance + input_powers @ sizes.sum((1, 2)),
    )


def from_fit(state: DenseState, history: History, coherence: Coherence | None, fit: Fit) -> None:
    """A fit that has left the range of floats gives only its history's levels."""
    now, gain = state.scalars[0], history.gain**2
    state.scalars["centre"], now["level"] = history.centres, history.level
    state.input_power[:], state.error_power[:] = history.u_scale**2, history.y_scale**2
    state.errors[:] = 0.0
    if sound := all(np.isfinite(part).all() for part in fit):
        state.taps.ravel()[:], state.prior.ravel()[:] = fit.taps.ravel(), fit.prior.ravel()
        state.input_power[:], state.error_power[:] = fit.input_power + QUIET, fit.error_power + QUIET
        recent = (history.seen * fit.residual)[-state.errors.size :]
        now["level"], state.errors.ravel()[-len(recent) :] = fit.level, recent
    groups = coupling.follow_priors(state, coherence, history.origins)
    if sound:
        ceiling = state.ceiling[..., None]
        state.variance[:] = ceiling / (1 + ceiling / gain[..., None] * fit.information[:, None])
        for group in groups:
            assert coherence
            information, alike = (fit.information / gain)[group.inputs], coherence.among(group.inputs)
            coupling.set_covariance(
                state, group, coupling.posterior(state.ceiling[group], information, alike)
            )
    state.steady_power[:] = state.error_power
    now["blocks"], now["fitted"], now["process_noise"] = 0, now["settled"], FIRST_PROCESS_NOISE
    now["gain"] = BLOCK / max(history.rows, BLOCK)
    now["usual_error"], now["usual_output"] = state.error_power.mean(), history.y_scale**2
    now["lagged_error"], now["squared_error"] = 0.0, BLOCK * now["usual_error"]
    now["mean_noise"], now["level_variance"] = (
        state.error_power[0] / BLOCK,
        state.error_power[0] / history.rows,
    )
    now["mean_error"] = now["last_mean"] = 0.0
    clock_drift.reset(state.clock)
