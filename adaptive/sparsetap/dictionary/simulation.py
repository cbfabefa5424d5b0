"""Running a fixed model over signals, at a cost set by its own terms."""

import cmath
import math

import numpy as np

from ..arrays import Floats, Value, Values
from ..numerics.jit import inline, kernel
from .shapes import formed, shaped
from .terms import GAUSSIAN, Gaussians, Table

RUNAWAY = 1e100
"""An output this large has diverged, whatever the units."""
AT_REST = 5.0
"""First errors within this many times the noise's level are noise themselves."""
AMPLIFIED = 10.0
"""Noise terms that make the largest error this many times larger are unstable."""


class DivergenceError(ValueError):
    """A simulation left all bounds at `sample`, counted from 0."""

    def __init__(self, sample: int) -> None:
        super().__init__(f"the simulation diverged at sample {sample}: the model is unstable for this input")
        self.sample = sample


@inline
def offset_from(gaussians: Gaussians, centre: int, axis: int, signals: Values, now: int) -> float:
    """How many widths row `now` lies from a centre, along one axis."""
    value = signals[now - gaussians.lags[axis], gaussians.signals[axis]].real
    return float((value - gaussians.centres[centre, axis]) * gaussians.scales[axis])


@inline
def term_value(table: Table, term: int, signals: Values, now: int) -> Value:
    """One term at row `now` of `signals`, whose columns are the output, the inputs and the residual."""
    value = 1.0
    for factor in range(table.starts[term], table.starts[term + 1]):
        if table.signals[factor] == GAUSSIAN:
            distance = 0.0
            for axis in range(len(table.gaussians.lags)):
                distance += offset_from(table.gaussians, table.lags[factor], axis, signals, now) ** 2
            return math.exp(-0.5 * distance)
        signal = table.signals[factor]
        value *= formed(table.shapes.functions[factor], signals[now - table.lags[factor], signal])
        if table.shapes.functions[factor] >= 0:
            return shaped(
                table.shapes.functions[factor], value.real + table.origins[signal], table.shapes.knees[factor]
            )
    return value


@inline
def limited(limits: Floats, value: Value) -> Value:
    """NaN stays NaN."""
    return limits[0] if value.real < limits[0] else limits[1] if value.real > limits[1] else value


@inline
def evaluate(table: Table, coef: Values, signals: Values, now: int) -> Value:
    total = 0.0
    for term in range(len(coef)):
        total += coef[term] * term_value(table, term, signals, now)
    return limited(table.limits, total)


@kernel
def one_step(table: Table, coef: Values, signals: Values, start: int, predicted: Values) -> None:
    """Predict rows from `start` on, filling in their residuals, and each missing output by its prediction."""
    residual = signals.shape[1] - 1
    for now in range(start, len(signals)):
        guess = predicted[now] = evaluate(table, coef, signals, now)
        error = signals[now, 0] - guess
        # isfinite subtracts a value from itself, which the compiler reorders to nought if that is a difference.
        signals[now, residual] = error if abs(error) < math.inf else 0.0
        if not cmath.isfinite(signals[now, 0]):
            signals[now, 0] = guess


@kernel
def free_run(table: Table, coef: Values, signals: Values, start: int, stop: int) -> int:
    """Overwrite the outputs of rows `start:stop` with the model's own. Returns the row that diverged, or -1."""
    for now in range(start, stop):
        signals[now, 0] = evaluate(table, coef, signals, now)
        signals[now, signals.shape[1] - 1] = 0.0
        if not abs(signals[now, 0]) < RUNAWAY:
            return now
    return -1


@kernel
def many_steps(
    table: Table, coef: Values, signals: Values, start: int, steps: int, scratch: Values, predicted: Values
) -> None:
    """Predict each row from the outputs measured up to `steps` rows before it. `scratch` copies `signals`."""
    residual = signals.shape[1] - 1
    for now in range(start, len(signals)):
        first = max(start, now - steps + 1)
        diverged = free_run(table, coef, scratch, first, now + 1) >= 0
        predicted[now] = math.nan if diverged else scratch[now, 0]
        if now - steps + 1 >= start:
            scratch[first, 0], scratch[first, residual] = signals[first, 0], signals[first, residual]


def _lags_without_noise(table: Table, signals: Values) -> int:
    """The longest lag of a measured signal."""
    return table._replace(lags=np.where(table.signals == signals.shape[1] - 1, 0, table.lags)).memory


def predict(table: Table, coef: Values, signals: Values, past: int, noise_level: float) -> Values:
    """One-step predictions of stacked `signals`, whose residuals are filled in. `noise_level` is 0 if unknown.

    Unless the signals start at rest, the first errors are far above the noise, and noise terms would ring with them.
    """
    predicted = np.empty(len(signals), signals.dtype)
    whole = min(past + _lags_without_noise(table, signals), len(signals))
    one_step(table, coef, signals[:whole], past, predicted)
    if noise_level and np.abs(signals[:whole, -1]).max(initial=0.0) > AT_REST * noise_level:
        signals[:whole, -1] = 0.0
    one_step(table, coef, signals, whole, predicted)
    return predicted


def recall_residuals(table: Table, coef: Values, history: Values, past: int) -> None:
    """Fill in the residuals of a stacked `history`, unless the noise terms are unstable on it.

    They start at the first row that has all its lags: before that, an error is no noise but the signals' level.
    """
    noise = table.signals == history.shape[1] - 1
    start = past + _lags_without_noise(table, history)
    if not noise.any() or start >= len(history):
        return
    plain = np.diff(np.append(0, noise.cumsum())[table.starts]) == 0
    one_step(table, coef * plain, history, start, predicted := np.empty(len(history), history.dtype))
    largest = np.abs(history[:, -1]).max()
    one_step(table, coef, history, start, predicted)
    if np.abs(history[:, -1]).max() > AMPLIFIED * largest:
        history[:, -1] = 0.0


def stack(u: Values, y: Values, past: int) -> Values:
    """The rows that the kernels read, after `past` rows in which the signals rest at zero."""
    signals = np.zeros((past + len(u), u.shape[1] + 2), u.dtype)
    signals[past : past + len(y), 0] = y
    signals[past:, 1:-1] = np.where(np.isfinite(u), u, np.nan)
    return signals
