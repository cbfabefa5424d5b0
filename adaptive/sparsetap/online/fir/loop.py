"""The per-sample loop of the FIR filter: screen, predict, weigh, accumulate, update.

It stops whenever there is something for the engine to look into. The watch, and everything else that needs
hindsight, works on the history that this loop writes.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from ...numerics.jit import Record, inline, kernel, records
from ...numerics.vectors import TINY, dot
from ..stages import screen
from ..stages.weigh import STUCK, SURPRISE, listen, weigh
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
    output: Record
    noise: Record
    history: History
    sparse: Sparse


def new_settings(lags: range) -> Record:
    return records(
        sparse_runs=1, dense_leads=0, phase=0, head_lag=0, delay=lags.start, reach=lags.stop, window=1.0,
        input_power=0.0, patience=PATIENCE, young_until=min(lags.stop + YOUTH[0], YOUTH[1]),
    )  # fmt: skip


@inline
def _screen_input(state: Loop, value: float, has_model: bool) -> None:
    history, signal = state.history, state.input[0]
    now = history.now[0]
    place, far = now.past + now.rows, screen.FAR_INPUT if has_model else screen.FAR_WITHOUT_MODEL
    known = screen.admit(signal, value, far, screen.LARGEST_STEP)
    history.inputs[place], history.known[place] = value if known else signal.centre, known
    if not known:
        now.whole_from = now.clock + 1
    if not known and abs(value) < screen.LARGEST:
        if now.clock != now.doubted_at + now.doubted or now.doubted == len(history.doubted):
            now.doubted_at, now.doubted = now.clock, 0
        history.doubted[now.doubted] = value
        now.doubted += 1


@inline
def _acquit(state: Loop, error: float) -> None:
    """If this outlying error answers the inputs last doubted, they were real, and so are others of their size."""
    history, signal, now = state.history, state.input[0], state.history.now[0]
    age = now.clock - now.doubted_at
    if now.doubted and age < state.now[0].reach:
        swing = abs(history.doubted[now.doubted - 1] - signal.centre)
        if abs(error) * signal.peak > ANSWER * swing * state.output[0].peak:
            for i in range(now.doubted):
                place = now.past + now.rows - age + i
                history.inputs[place], history.known[place] = history.doubted[i], 1
            signal.peak, now.doubted = max(signal.peak, swing), 0


@inline
def _dense_prediction(state: Loop, head: Floats, tail: Floats, newest: int) -> float:
    """The dense estimator has prepared each prediction in `tail`, but for the taps in `head`."""
    now = state.now[0]
    line = state.history.inputs[newest - now.head_lag - len(head) + 1 :]
    return float(tail[now.phase] + dot(head, line, len(head)))


@inline
def _weigh(state: Loop, output: float, guess: float, blindness: float, has_model: bool) -> float:
    """Screen and weigh an output, write its row of the history, and return its weight.

    `blindness` is the power gain of the taps whose input is missing, if that is too much to learn from, and else 0.
    """
    now, history, noise, signal = state.now[0], state.history, state.noise[0], state.output[0]
    row, error = history.now[0].rows, output - guess
    newest = history.now[0].past + row - now.delay
    drive = listen(noise, history.inputs[newest] - history.inputs[newest - 1], guess)
    far = screen.FAR_OUTPUT if has_model else screen.FAR_WITHOUT_MODEL
    # An output is never too far out if it was predicted.
    present = screen.admit(
        signal, output, math.inf if has_model and abs(error) < abs(guess - signal.centre) else far, 0.0
    )
    weight = weigh(noise, output, error, drive, now.window, has_model) if present and not blindness else 1.0
    present = present and weight != STUCK
    unexplained = error * error > SURPRISE * (noise.usual + blindness * now.input_power + TINY)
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
    head: Floats,
    tail: Floats,
    u: Floats,
    y: Floats,
    predicted: Floats,
    start: int,
    stop: int,
) -> int:
    """Process samples from `start` up to `stop`, or until the engine is needed. Returns where it stopped."""
    now, history, sparse, noise = state.now[0], state.history, state.sparse, state.noise[0]
    rows = history.now[0]
    for k in range(start, stop):
        grown, newest = rows.clock >= now.young_until, rows.past + rows.rows
        has_model = grown and (now.dense_leads or sparse.now[0].count > 0)
        _screen_input(state, u[k, 0], has_model)

        own, blindness = tracking.predict(sparse, history, newest - now.delay, state.input[0].centre)
        sighted = blindness <= sparse.now[0].blindness_borne
        guess = _dense_prediction(state, head, tail, newest) if now.dense_leads else own
        predicted[k] = guess = guess if abs(guess) < screen.LARGEST else state.output[0].centre

        weight = _weigh(state, y[k], guess, 0.0 if sighted or now.dense_leads else blindness, has_model)
        rate = history.rates[rows.rows] = weight * sighted / sparse.now[0].window

        if now.sparse_runs and sighted and weight > 0.0:
            if bank is not None:
                heard, calm = weight * (noise.silent_for == 0), noise.surprise < 0.25 * SURPRISE
                window_bank.compare(bank, sparse, history, newest - now.delay, heard, calm)
            tracking.accumulate(sparse, y[k], y[k] - own, weight, rate)
            tracking.update(sparse)

        rows.rows, rows.clock, now.phase = rows.rows + 1, rows.clock + 1, now.phase + 1
        if sparse.now[0].needs_engine or (grown and noise.waited >= now.patience):
            return k + 1
    return stop
