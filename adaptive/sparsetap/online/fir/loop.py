"""The per-sample loop of the FIR filter: screen, predict, weigh, accumulate, update.

It stops whenever there is something for the engine to look into. The watch, and everything else that needs
hindsight, works on the history that this loop writes.
"""

import math
from typing import NamedTuple

from ...arrays import Floats
from ...numerics.jit import Record, inline, kernel, records
from ...numerics.vectors import TINY
from ..stages import screen
from ..stages.weigh import STUCK, SURPRISE, listen, weigh
from .history import History
from .sparse import tracking, window_bank
from .sparse.tracking import Sparse
from .sparse.window_bank import Bank

PATIENCE = 7
"""Samples of a surprise that are gathered before it is looked into. The engine waits longer after a false one."""
SILENCE = 256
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
        input_power=0.0, patience=PATIENCE,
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
    """Process samples from `start` up to `stop`, or until the engine is needed. Returns where it stopped.

    When the dense estimator leads, it has prepared each prediction in `tail`, but for the taps in `head`.
    """
    now, history, sparse, noise, output = (
        state.now[0],
        state.history,
        state.sparse,
        state.noise[0],
        state.output[0],
    )
    rows = history.now[0]
    for k in range(start, stop):
        has_model, row, place = now.dense_leads or sparse.now[0].count > 0, rows.rows, rows.past + rows.rows

        _screen_input(state, u[k, 0], has_model)

        guess, blindness = tracking.predict(sparse, history, place - now.delay, state.input[0].centre)
        sighted, own_error = blindness <= sparse.now[0].blindness_borne, y[k] - guess
        if now.dense_leads:
            guess, blindness = tail[now.phase], 0.0
            line = history.inputs[place - now.head_lag - len(head) + 1 :]
            for i in range(len(head)):
                guess += head[i] * line[i]
        predicted[k] = guess = guess if abs(guess) < screen.LARGEST else output.centre
        error, signal = y[k] - guess, guess - output.centre if has_model else 0.0

        # An output is never too far out if it was predicted.
        far = screen.FAR_OUTPUT if has_model else screen.FAR_WITHOUT_MODEL
        present = screen.admit(output, y[k], math.inf if abs(error) < abs(signal) else far, 0.0)
        drive = listen(
            noise, history.inputs[place - now.delay] - history.inputs[place - now.delay - 1], guess
        )
        judged = present and (sighted or now.dense_leads)
        weight = weigh(noise, y[k], error, drive, now.window, has_model) if judged else 1.0 * present
        if weight == STUCK:
            weight, present, judged = 0.0, False, False
        if (
            present
            and (weight == 0.0 or not judged)
            and error * error > SURPRISE * (noise.usual + blindness * now.input_power + TINY)
        ):
            _acquit(state, error)

        # Once a silence has passed every tap, the input is its own noise, and the window stands still.
        weight *= noise.silent_for < now.reach - now.delay + SILENCE or not has_model
        rate = weight * sighted / sparse.now[0].window
        history.outputs[row], history.errors[row] = y[k] if present else guess, error if judged else math.nan
        history.weights[row], history.rates[row] = weight, rate
        if now.sparse_runs and sighted and weight > 0.0:
            if bank is not None:
                window_bank.compare(
                    bank,
                    sparse,
                    history,
                    place - now.delay,
                    weight * (noise.silent_for == 0),
                    noise.surprise < 0.25 * SURPRISE,
                )
            tracking.accumulate(sparse, y[k], own_error, weight, rate)
            tracking.update(sparse)

        rows.rows, rows.clock, now.phase = row + 1, rows.clock + 1, now.phase + 1
        if sparse.now[0].needs_engine or noise.waited >= now.patience:
            return k + 1
    return stop
