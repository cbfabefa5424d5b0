"""From a model and its estimate to the loop's state, and from what the loop has moved back to terms."""

import numpy as np

from ...arrays import Floats, Value
from ...batch.transfer.conversion import polynomials_of
from ...batch.transfer.estimation import Estimate, solve
from ...batch.transfer.noise import ORDER, Noise
from ...batch.transfer.structure import filtered
from ...dictionary.terms import CONSTANT, parse_term
from ...model import Model
from .loop import Loop

FOLLOWING = Noise(np.array([-1.0]), 0.7)
"""While the plant's state is in doubt, the residual is predicted by its running mean. White noise costs 9% by that."""


def set_model(state: Loop, model: Model) -> None:
    """Its paths are then at rest under the latest inputs, and the tracker only follows the residual."""
    assert model.covariance
    (a, paths), now, plant = polynomials_of(model), state.now[0], state.plant
    for array in (*plant, *state.tracker):
        array[...] = 0
    plant.origins[:], plant.denominator[: len(a)] = np.real(model.covariance.origins[:-1]), a
    plant.curve[:] = model.curve.packed() if model.curve else 0.0
    now["order"], now["drive"] = len(a) - 1, model.terms.get(CONSTANT, 0.0).real - a.sum() * plant.origins[0]
    for i, own in enumerate(paths):
        first = min((lag for lag, _ in own), default=0)
        for (lag, power), value in own.items():
            plant.numerators[i, power - 1, lag - first] = value
            plant.spans[i] = np.maximum(plant.spans[i], (first, lag - first + 1, power))
            now["drive"] += value * plant.origins[i + 1] ** power
    come_to_rest(state)
    follow(state)


def _steady_drives(state: Loop, u: Floats) -> Floats:
    powers = np.arange(1, state.plant.numerators.shape[1] + 1)
    raised = u[:, None] ** powers - state.plant.origins[1:, None] ** powers
    return np.asarray(np.nan_to_num(state.plant.numerators.sum(axis=2) * raised).sum(axis=1))


def come_to_rest(state: Loop) -> None:
    now, a = state.now[0], state.plant.denominator
    drives = np.append(_steady_drives(state, state.history.held[now["past"] + now["rows"] - 1]), now["drive"])
    settles = abs(a.sum()) > 1e-13 * np.abs(a).sum()
    state.plant.outputs[:] = drives[:, None] / a.sum() if settles else 0.0


def follow(state: Loop) -> None:
    """Hold the parameters."""
    _set_noise(state, FOLLOWING)
    state.tracker.lagged[ORDER], state.now["learns"], state.now["lost"] = 0.0, 0, 0


def _set_noise(state: Loop, noise: Noise) -> None:
    state.tracker.whitener[:], state.now["zero"] = (
        np.pad(noise.lags, (0, ORDER - len(noise.lags))),
        noise.zero,
    )


def path_outputs(state: Loop, u: Floats) -> Floats:
    """For inputs with a row each, which stood at their first values."""
    plant, a = state.plant, state.plant.denominator[: state.now["order"][0] + 1].copy()
    outputs, whole, settles = (
        np.zeros(u.shape),
        [slice(0, u.shape[1])],
        abs(a.sum()) > 1e-13 * np.abs(a).sum(),
    )
    for line, own, origin, numerator, (first, count, degree) in zip(
        outputs, u, plant.origins[1:], plant.numerators, plant.spans.tolist(), strict=True
    ):
        for power in range(degree):
            raised = own ** (power + 1) - origin ** (power + 1)
            driving = np.convolve(np.pad(raised, (count - 1, 0), "edge"), numerator[power, :count], "valid")
            line += filtered(driving, whole, first, a, 1, settles)[0]
    return outputs if settles else outputs - outputs[:, -1:]


def set_estimate(state: Loop, estimate: Estimate) -> None:
    """After `set_model` with its model: the state at its last sample, its noise model, and its confidence."""
    signals, rows, tracker = estimate.problem.signals, estimate.problem.rows, state.tracker
    scale, paths = (
        signals.scales[0],
        path_outputs(state, signals.origins[1:, None] + signals.scales[1:, None] * signals.u),
    )
    level = (estimate.output - estimate.inner)[-state.plant.outputs.shape[1] :] + estimate.residual.mean() * (
        not estimate.structure.integrates
    )
    if estimate.structure.sensor != "linear":
        fold = estimate.coef[estimate.layout.bends][0] * (estimate.structure.sensor == "magnitude")
        level = (state.plant.curve[0] - signals.origins[0]) / scale - fold + 0 * level
    inner = scale * (estimate.inner[-len(level) :] + level)
    latest = np.vstack([paths[:, -len(inner) :], inner - paths[:, -len(inner) :].sum(axis=0)])
    state.plant.outputs[:, : len(inner)] = latest[:, ::-1]

    residual = np.zeros(len(signals.y))
    residual[rows] = scale * (
        estimate.residual - estimate.residual.mean() * (not estimate.structure.integrates)
    )
    plain = np.vstack([np.vstack([paths, np.ones(len(residual))]) * estimate.slope, residual])
    white = estimate.noise.whitened(plain, rows)
    variance = state.now["variance"] = scale**2 * estimate.variance
    tracker.lagged[:ORDER], tracker.lagged[ORDER] = plain[:, rows[: -ORDER - 1 : -1]].T, white[:, -1]
    gram = white[:-1] @ white[:-1].T
    # An idle input has no gain to move.
    moving = gram.diagonal() > 0
    tracker.covariance[:] = variance * solve(gram, np.diag(moving.astype(float))) * moving[:, None]
    _set_noise(state, estimate.noise)
    state.now["learns"] = 1


def moved_terms(state: Loop, model: Model) -> dict[str, Value]:
    """The model's terms with the tracker's changes."""
    terms, coef, origins = dict(model.terms), state.tracker.coef, state.plant.origins
    constant = terms.get(CONSTANT, 0.0) + state.plant.denominator.sum() * coef[-1]
    for name, value in model.terms.items():
        if (term := parse_term(name, model.spec.inputs)) and 0 < (
            signal := term[0].signal
        ) <= model.spec.inputs:
            terms[name] = value * (1 + coef[signal - 1].item())
            constant -= value * coef[signal - 1] * origins[signal] ** len(term)
    terms[CONSTANT] = float(constant.real)
    return terms if np.isfinite([*terms.values()]).all() else dict(model.terms)
