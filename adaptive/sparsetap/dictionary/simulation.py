"""Running a fixed model over signals, at a cost set by its own terms."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Value, Values
from ..numerics.jit import inline, kernel
from . import curves
from .curves import FLATTEST, NEWTON_STEPS, Curve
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


reading = inline(curves.reading)


@inline
def behind(curve: Floats, output: float, guess: float) -> float:
    """The inner signal near `guess` that a packed curve turns into `output`."""
    inner = guess if curve[4] or abs(guess - output) < curve[3] else output
    for _ in range(NEWTON_STEPS):
        value, slope = reading(curve, inner)
        inner += (output - value) * slope / max(slope * slope, FLATTEST)
    return inner


@kernel
def sense(curve: Floats, inner: Floats, output: Floats) -> None:
    for k in range(len(inner)):
        output[k] = reading(curve, inner[k])[0]


def sensed(inner: Values, curve: Curve | None) -> Values:
    if curve is None:
        return inner
    sense(curve.packed(), np.ascontiguousarray(inner), output := np.empty(len(inner)))
    return output


@kernel
def one_step_behind(
    table: Table, coef: Floats, signals: Floats, start: int, predicted: Floats, curve: Floats
) -> None:
    """As `one_step`, for the signal behind a curve. That takes the place of each measured output."""
    for now in range(start, len(signals)):
        guess = predicted[now] = evaluate(table, coef, signals, now)
        inner = behind(curve, signals[now, 0], guess if abs(guess) < math.inf else signals[now, 0])
        signals[now, signals.shape[1] - 1] = inner - guess if abs(inner) + abs(guess) < math.inf else 0.0
        signals[now, 0] = inner if abs(inner) < math.inf else guess


def look_behind(table: Table, coef: Floats, history: Floats, past: int, curve: Curve) -> None:
    """Turn the outputs of a stacked `history` into the signal behind the curve. Where two would do, the
    inputs decide."""
    guessed = history.copy()
    guessed[:past, 0], guessed[:past, 1:-1] = curve.centre, history[past : past + 1, 1:-1].sum(axis=0)
    free_run(table, coef, guessed, past, len(guessed))
    packed = curve.packed()
    history[past:, 0] = [
        behind(packed, *pair) for pair in zip(history[past:, 0], guessed[past:, 0], strict=True)
    ]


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


def predict(
    table: Table, coef: Values, signals: Values, past: int, noise_level: float, curve: Curve | None = None
) -> Values:
    """One-step predictions of stacked `signals`, whose residuals are filled in. `noise_level` is 0 if unknown.

    Unless the signals start at rest, the first errors are far above the noise, and noise terms would ring with them.
    """
    predicted = np.empty(len(signals), signals.dtype)
    whole = min(past + _lags_without_noise(table, signals), len(signals))
    step, more = (one_step_behind, [curve.packed()]) if curve else (one_step, [])
    run: Callable[..., None] = step
    run(table, coef, signals[:whole], past, predicted, *more)
    if noise_level and np.abs(signals[:whole, -1]).max(initial=0.0) > AT_REST * noise_level:
        signals[:whole, -1] = 0.0
    run(table, coef, signals, whole, predicted, *more)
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
