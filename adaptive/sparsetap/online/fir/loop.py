"""The per-sample loop of the FIR filter: screen, predict, weigh, accumulate, update.

It stops whenever there is something for the engine to look into. The watch, and everything else that needs
hindsight, works on the history that this loop writes.
"""

import math
from typing import NamedTuple

from ...arrays import Ints, Value, Values
from ...numerics.jit import Record, inline, kernel, records
from ...numerics.vectors import TINY, dot, magnitude, square
from ..stages import screen
from ..stages.weigh import STUCK, SURPRISE, listen, weigh
from . import phase_lock
from .history import History
from .sparse import tracking, window_bank
from .sparse.tracking import Sparse
from .sparse.window_bank import Bank

PATIENCE = 7
"""Samples of a surprise that are gathered before it is looked into. The engine waits longer after a false one."""
SILENCE = 256
"""Samples of silence, beyond the longest lag, after which nothing is learnt or forgotten."""
YOUTH = 32, 288
"""Errors are not judged until the input has passed the longest lag by the first, or for the second at most."""
ANSWER = 0.01
"""An error answers a doubted input if it is this large beside it, each measured by its own signal's peak."""


class Loop(NamedTuple):
    now: Record
    """Which estimators run and which leads, and the settings that the loop reads."""
    input: Record
    """The range of each."""
    output: Record
    noise: Record
    history: History
    sparse: Sparse


class Direct(NamedTuple):
    """What the dense estimator leaves to the loop. `tail` holds each prediction but for the first taps."""

    heads: Values
    """Those of each input, with the longest lag first."""
    spans: Ints
    """For each input, that lag and how many they are."""
    tail: Values


def new_settings(lags: range) -> Record:
    return records(
        sparse_runs=1, dense_leads=0, phase=0, delay=lags.start, reach=lags.stop, window=1.0,
        input_power=0.0, patience=PATIENCE, young_until=min(lags.stop + YOUTH[0], YOUTH[1]),
    )  # fmt: skip


@inline
def _screen_input(state: Loop, i: int, value: Value, has_model: bool) -> None:
    history, signal = state.history, state.input[i]
    now, line = history.now[0], history.lines[i]
    place, far = now.past + now.rows, screen.FAR_INPUT if has_model else screen.FAR_WITHOUT_MODEL
    known = screen.admit(signal, value, far, screen.LARGEST_STEP)
    history.inputs[i, place], history.known[i, place] = value if known else signal.centre, known
    if not known:
        now.whole_from = now.clock + 1
    if not known and magnitude(value) < screen.LARGEST:
        if now.clock != line.doubted_at + line.doubted or line.doubted == history.doubted.shape[1]:
            line.doubted_at, line.doubted = now.clock, 0
        history.doubted[i, line.doubted] = value
        line.doubted += 1


@inline
def _acquit(state: Loop, error: Value) -> None:
    """If this outlying error answers the inputs last doubted, they were real, and so are others of their size."""
    history, now = state.history, state.history.now[0]
    for i in range(len(state.input)):
        signal, line = state.input[i], history.lines[i]
        age = now.clock - line.doubted_at
        if line.doubted and age < line.delay + now.width:
            swing = magnitude(history.doubted[i, line.doubted - 1] - signal.centre)
            if magnitude(error) * signal.peak > ANSWER * swing * state.output[0].peak:
                for j in range(line.doubted):
                    place = now.past + now.rows - age + j
                    history.inputs[i, place], history.known[i, place] = history.doubted[i, j], 1
                signal.peak, line.doubted = max(signal.peak, swing), 0


@inline
def _dense_prediction(state: Loop, direct: Direct, newest: int) -> Value:
    guess = direct.tail[state.now[0].phase]
    for i in range(len(state.input)):
        guess += dot(
            direct.heads[i], state.history.inputs[i][newest - direct.spans[i, 0] :], direct.spans[i, 1]
        )
    return guess


@inline
def _move(state: Loop, newest: int) -> Value:
    """The input's latest move at its first lag. Several inputs' are pooled, each as a share of its own peak."""
    inputs, lines = state.history.inputs, state.history.lines
    if len(lines) == 1:
        return inputs[0, newest - lines[0].delay] - inputs[0, newest - lines[0].delay - 1]
    total = 0.0
    for i in range(len(lines)):
        place = newest - lines[i].delay
        total += square(inputs[i, place] - inputs[i, place - 1]) / (state.input[i].peak ** 2 + TINY)
    return math.sqrt(min(total, screen.LARGEST))


@inline
def _weigh(state: Loop, output: Value, guess: Value, blindness: float, has_model: bool) -> float:
    """Screen and weigh an output, write its row of the history, and return its weight.

    `blindness` is the power gain of the taps whose input is missing, if that is too much to learn from, and else 0.
    """
    now, history, noise, signal = state.now[0], state.history, state.noise[0], state.output[0]
    row, error = history.now[0].rows, output - guess
    drive = listen(noise, _move(state, history.now[0].past + row), guess)
    far = screen.FAR_OUTPUT if has_model else screen.FAR_WITHOUT_MODEL
    # An output is never too far out if it was predicted.
    present = screen.admit(
        signal,
        output,
        math.inf if has_model and magnitude(error) < magnitude(guess - signal.centre) else far,
        0.0,
    )
    weight = weigh(noise, output, error, drive, now.window, has_model) if present and not blindness else 1.0
    present = present and weight != STUCK
    unexplained = square(error) > SURPRISE * (noise.usual + blindness * now.input_power + TINY)
    if present and (blindness or not weight) and unexplained:
        _acquit(state, error)
    # Once a silence has passed every tap, the input is its own noise, and the window stands still.
    if not present or (has_model and noise.silent_for >= now.reach - now.delay + SILENCE):
        weight = 0.0
    history.outputs[row] = output if present else guess
    history.errors[row] = error if present and not blindness else math.nan
    history.weights[row] = weight
    return weight


@kernel
def run(
    state: Loop,
    bank: Bank | None,
    lock: Record | None,
    direct: Direct,
    u: Values,
    y: Values,
    predicted: Values,
    start: int,
    stop: int,
    heeding: bool,
) -> tuple[int, bool]:
    """Process samples from `start` up to `stop`. Returns where it stopped, and whether it calls for the engine.

    Unless it is `heeding`, what only a search could look into does not stop it.
    """
    now, history, sparse, noise = state.now[0], state.history, state.sparse, state.noise[0]
    rows = history.now[0]
    for k in range(start, stop):
        grown, newest = rows.clock >= now.young_until, rows.past + rows.rows
        has_model = grown and (now.dense_leads or sparse.now[0].count > 0)
        for i in range(len(state.input)):
            _screen_input(state, i, u[k, i], has_model)

        own, blindness = tracking.predict(sparse, history, newest, state.input)
        sighted = blindness <= sparse.now[0].blindness_borne
        guess = _dense_prediction(state, direct, newest) if now.dense_leads else own
        predicted[k] = guess = guess if magnitude(guess) < screen.LARGEST else state.output[0].centre

        output = y[k]
        if lock is not None:
            output, predicted[k] = phase_lock.enter(lock[0], noise, output, guess)
        weight = _weigh(state, output, guess, 0.0 if sighted or now.dense_leads else blindness, has_model)
        if lock is not None:
            window = now.window if now.dense_leads else sparse.now[0].window
            phase_lock.leave(lock[0], noise, history, y[k], guess, window * has_model)
        rate = history.rates[rows.rows] = weight * sighted / sparse.now[0].window

        if now.sparse_runs and sighted and weight > 0.0:
            if bank is not None:
                heard, calm = weight * (noise.silent_for == 0), noise.surprise < 0.25 * SURPRISE
                window_bank.compare(bank, sparse, history, newest, heard, calm)
            tracking.accumulate(sparse, output, output - own, weight, rate)
            tracking.update(sparse)

        rows.rows, rows.clock, now.phase = rows.rows + 1, rows.clock + 1, now.phase + 1
        if sparse.now[0].needs_engine or (heeding and grown and noise.waited >= now.patience):
            return k + 1, True
        if lock is not None and heeding and lock[0].slipped:
            return k + 1, True
    return stop, False
