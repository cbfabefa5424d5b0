"""The per-sample loop of a transfer function: screen, predict, weigh, update.

The poles and the numerators' shapes stand until the next fit. Each input's gain and the output's level move by
recursive Gauss-Newton steps on the whitened errors: L. Ljung and T. Söderström, "Theory and Practice of Recursive
Identification".
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...batch.transfer.noise import ORDER
from ...batch.transfer.search import MOST_POLES
from ...batch.transfer.signals import LONGEST_HOLE
from ...dictionary.simulation import reading
from ...numerics.jit import Record, inline, kernel, records
from ...specs import AutoSpec
from ..stages import screen
from ..stages.weigh import listen, new_noise, weigh

KEPT, SPARE = 20_480, 4096
"""Rows that are always held, and those beyond them, which spare the work of making room."""
MOST_LAGS, POWERS = MOST_POLES + 4, 3
"""Of a numerator, and of an input's curve."""
PATIENCE = 8
"""Samples of a surprise that are gathered before it is looked into."""
LONGEST_NOISE = 4096.0
"""However long the window, louder errors become the usual ones as if it were no longer than this."""


class History(NamedTuple):
    """Oldest first. Readings are kept as they came, so that a fit can judge them in hindsight."""

    u: Floats
    y: Floats
    errors: Floats
    held: Floats
    """The inputs that the loop believed. Those of row r are at `now.past + r`."""


class Plant(NamedTuple):
    """A path for each input, and a last one for the constant and the initial state. Signals are about `origins`."""

    origins: Floats
    denominator: Floats
    numerators: Floats
    """By input, power of it, and lag from its first."""
    spans: Ints
    """For each input: its first lag, how many it has, and its highest power."""
    curve: Floats
    outputs: Floats
    """The latest of each path, newest first."""


class Tracker(NamedTuple):
    """Its parameters are the relative change of each input's gain, and then the change of the level."""

    coef: Floats
    covariance: Floats
    whitener: Floats
    lagged: Floats
    """The slopes by the parameters and then the residual: of the last rows, newest first, and then the last
    whitened."""
    scratch: Floats


class Loop(NamedTuple):
    now: Record
    ranges: Record
    """Of the output, then of each input."""
    noise: Record
    history: History
    plant: Plant
    tracker: Tracker


def new_loop(spec: AutoSpec) -> Loop:
    inputs, room, past = spec.inputs, KEPT + SPARE, spec.reach + MOST_LAGS
    now = records(
        past=past, rows=0, clock=0, order=0, drive=0.0, zero=0.0, variance=1.0, window=1.0, forgetting=1.0,
        # Whether the parameters move, for how long an input has been missing, and whether the state was lost by that.
        learns=0, missing_for=0, lost=0,
    )  # fmt: skip
    history = History(
        np.zeros((room, inputs)), np.zeros(room), np.zeros(room), np.zeros((past + room, inputs))
    )
    plant = Plant(
        np.zeros(inputs + 1),
        np.zeros(MOST_LAGS),
        np.zeros((inputs, POWERS, MOST_LAGS)),
        np.zeros((inputs, 3), np.int64),
        np.zeros(5),
        np.zeros((inputs + 1, MOST_LAGS)),
    )
    size = inputs + 1
    tracker = Tracker(
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros(ORDER),
        np.zeros((ORDER + 1, size + 1)),
        np.zeros((3, size + 1)),
    )
    return Loop(now, np.repeat(screen.new_range(), size), new_noise(), history, plant, tracker)


def memory_needed(spec: AutoSpec) -> int:
    return 8 * ((KEPT + SPARE) * (2 * spec.inputs + 2) + (spec.reach + 5 * MOST_LAGS) * spec.inputs)


def make_room(state: Loop) -> None:
    """Drop the spare rows of a full history."""
    for array in state.history:
        array[:-SPARE], array[-SPARE:] = array[SPARE:], 0
    state.now["rows"] -= SPARE


@inline
def _screen_inputs(state: Loop, u: Floats) -> float:
    """Write the inputs into the history. Returns their move, each measured by its peak."""
    now, held = state.now[0], state.history.held
    place, moves, whole = now.past + now.rows, 0.0, True
    for i in range(len(u)):
        signal = state.ranges[i + 1]
        known = screen.admit(signal, u[i], screen.FAR_INPUT, screen.LARGEST_STEP)
        state.history.u[now.rows, i], held[place, i] = u[i], u[i] if known else held[place - 1, i]
        moves += ((held[place, i] - held[place - 1, i]) / signal.peak) ** 2 if signal.peak > 0.0 else 0.0
        whole &= known or not state.plant.spans[i, 1]
    now.missing_for = 0 if whole else now.missing_for + 1
    now.lost |= now.missing_for > LONGEST_HOLE
    return math.sqrt(moves)


@inline
def _advance(state: Loop) -> None:
    """Every path, by a sample."""
    now, plant = state.now[0], state.plant
    for i in range(len(plant.outputs)):
        total, own = now.drive if i == len(plant.spans) else 0.0, plant.outputs[i]
        for lag in range(plant.spans[i, 1] if i < len(plant.spans) else 0):
            value, origin = (
                state.history.held[now.past + now.rows - plant.spans[i, 0] - lag, i],
                plant.origins[i + 1],
            )
            raised, rest = value, origin
            for power in range(plant.spans[i, 2]):
                total += plant.numerators[i, power, lag] * (raised - rest)
                raised, rest = raised * value, rest * origin
        for lag in range(now.order, 0, -1):
            total -= plant.denominator[lag] * own[lag - 1]
            own[lag] = own[lag - 1]
        own[0] = total if 1e-200 < abs(total) < screen.LARGEST else 0.0


@inline
def _predict(state: Loop) -> tuple[float, float]:
    """The free run before and after the tracker's changes and the noise's. Leaves the slopes, plain and whitened."""
    plant, tracker, size = state.plant, state.tracker, len(state.tracker.coef)
    plain, white, inner = tracker.scratch[0], tracker.scratch[1], plant.origins[0]
    for i in range(size):
        inner += plant.outputs[i, 0]
    free, slope = reading(plant.curve, inner)
    for i in range(size + 1):
        plain[i] = slope * plant.outputs[i, 0] if i < size - 1 else slope if i < size else 0.0
        white[i] = plain[i] + state.now[0].zero * tracker.lagged[ORDER, i]
        for lag in range(ORDER):
            white[i] += tracker.whitener[lag] * tracker.lagged[lag, i]
    guess = free - white[size]
    for i in range(size):
        guess += tracker.coef[i] * white[i]
    return free, guess


@inline
def _update(now: Record, tracker: Tracker, residual: float, error: float, weight: float) -> None:
    size, plain, white, gain = len(tracker.coef), tracker.scratch[0], tracker.scratch[1], tracker.scratch[2]
    plain[size], white[size] = residual, white[size] + residual
    for i in range(size + 1):
        for lag in range(ORDER - 1, 0, -1):
            tracker.lagged[lag, i] = tracker.lagged[lag - 1, i]
        tracker.lagged[0, i], tracker.lagged[ORDER, i] = plain[i], white[i]
    if not now.learns or now.lost or now.missing_for:
        return
    spread = now.variance / weight
    for i in range(size):
        gain[i] = 0.0
        for j in range(size):
            gain[i] += tracker.covariance[i, j] * white[j]
        spread += gain[i] * white[i]
    for i in range(size if 0.0 < spread < math.inf else 0):
        tracker.coef[i] += gain[i] * error / spread
        for j in range(size):
            tracker.covariance[i, j] = (
                tracker.covariance[i, j] - gain[i] * gain[j] / spread
            ) / now.forgetting


@kernel
def run(
    state: Loop, u: Floats, y: Floats, predicted: Floats, start: int, stop: int, heeding: bool
) -> tuple[int, bool]:
    """Process samples from `start` up to `stop`. Returns where it stopped, and whether it calls for the engine."""
    now, history, noise, signal = state.now[0], state.history, state.noise[0], state.ranges[0]
    for k in range(start, stop):
        move = _screen_inputs(state, u[k])
        _advance(state)
        free, guess = _predict(state)
        predicted[k] = guess = guess if abs(guess) < screen.LARGEST else signal.centre
        error, drive = y[k] - guess, listen(noise, move, guess)
        # An output is never too far out if it was predicted.
        far = math.inf if 4.0 * abs(error) < abs(guess - signal.centre) else screen.FAR_OUTPUT
        weight = 0.0
        if screen.admit(signal, y[k], far, 0.0) and not now.missing_for:
            weight = weigh(noise, y[k], error, drive, min(now.window, LONGEST_NOISE), True)
        if weight > 0.0:
            _update(now, state.tracker, y[k] - free, error, weight)
        history.y[now.rows], history.errors[now.rows] = y[k], error if weight > 0.0 else math.nan
        now.rows, now.clock = now.rows + 1, now.clock + 1
        if heeding and now.learns and (now.lost or noise.waited >= PATIENCE):
            return k + 1, True
    return stop, False
