"""The per-sample loop of the NARMAX filter: screen, predict, weigh, accumulate, update.

A row is accumulated by writing it into the history, from which reviews bring the Gram matrix up to date. The loop
stops whenever there is something for the engine to look into.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints, Value, Values
from ...dictionary.basis import Basis, basis_of, build_row
from ...dictionary.shapes import formed
from ...dictionary.terms import limits_of
from ...numerics.clipping import clipped
from ...numerics.jit import Record, inline, kernel, records
from ...numerics.vectors import TINY, energy, magnitude, square
from ...specs import NarmaxSpec
from ..stages import screen
from ..stages.weigh import OUTLIER, PLAUSIBLE, STUCK, listen, new_noise, weigh
from . import tracking, window_bank
from .history import DOUBTED, MISSING, History, gather, new_history, reach_of
from .tracking import Tracker
from .window_bank import Bank

PATIENCE = 8
"""Samples of a surprise that are gathered before it is looked into, besides some for each term."""
SILENCE = 256
"""Samples of silence, beyond the longest lag, after which nothing is learnt or forgotten."""
YOUTH = 48
"""Rows before errors are believed. Until then they say more about the model than about the noise."""
ROWS_A_TERM, MOST_ACTIVE = 16, 256
"""Rows are few until there are this many for each candidate. The automatic penalty lets in at most the second."""
LARGEST_ROW = 1e280
"""Squares of terms must add up without overflow."""
SCARCE, SCARCE_SPAN = 0.3, 200.0
"""When a smaller share of so many rows has every lag, rows are used that have the active terms' lags."""
CALM, JUMPY, MOTION_SPAN = 0.05, 0.7, 1024
"""An input moves in jumps if `JUMPY` of its squared moves are under `CALM` of their mean. Of Gaussian ones, 18% are."""
SMALL_MOVE = 0.25
"""While rows are few, no move of the output with less than this share of its variance is an outlier."""
LONGEST_NOISE = 4096.0
"""However long the window, louder errors become the usual ones as if it were no longer than this."""
NO_INPUT, NO_OUTPUT, DOUBTED_OUTPUT, SPARE_HOLE = 1, 2, 4, 8
"""What a row lacks: something that an active term needs, or a lag that none does."""


class Fixed(NamedTuple):
    basis: Basis
    factors: Values
    row: Values


class Active(NamedTuple):
    """What the loop builds: the members, and the terms that they are built from."""

    basis: Basis
    places: Ints
    """Of the members in a row of those."""


class Loop(NamedTuple):
    now: Record
    ranges: Record
    """Of the output, then of each input."""
    inputs: Record
    noise: Record
    history: History
    origins: Floats
    needed: Flags
    """Whether an active term has each factor."""
    fixed: Fixed


def new_loop(spec: NarmaxSpec, kept: int) -> Loop:
    (low, high), basis = limits_of(spec).tolist(), basis_of(spec)
    now = records(
        reach=reach_of(spec), low=low, high=high, has_noise_terms=int(bool(spec.lags[-1])),
        largest=LARGEST_ROW ** (1 / spec.degree), few_rows=ROWS_A_TERM * min(spec.size, MOST_ACTIVE),
        # Set by reviews: whether rows are learnt from, and whether an active term has an input or the output.
        window=1.0, learns=1, driven=0, recursive=0, patience=PATIENCE,
        # The weight of all the rows since the filter last started, and the output's smallest and latest moves.
        learnt=0.0, resolution=0.0, pace=0.0, complete_share=1.0, jumped_at=-1, broken=0,
    )  # fmt: skip
    inputs = records(spec.inputs + 1, motion=0.0, calm=0.0, doubted=spec.dtype(), doubted_at=-1)[1:]
    ranges, factors = np.repeat(screen.new_range(spec.dtype), spec.inputs + 1), len(basis.lags)
    fixed = Fixed(basis, np.zeros(factors, spec.dtype), np.zeros(spec.size, spec.dtype))
    origins = np.zeros(spec.inputs + 2)
    return Loop(
        now,
        ranges,
        inputs,
        new_noise(spec.dtype),
        new_history(spec, kept),
        origins,
        np.zeros(factors, bool),
        fixed,
    )


@inline
def _screen_inputs(now: Record, ranges: Record, inputs: Record, history: History, u: Values) -> float:
    """Write the inputs into the history. Returns their move, each measured by its peak."""
    place, clock, moves = history.now[0].past + history.now[0].rows, history.now[0].clock, 0.0
    far = screen.FAR_INPUT if now.driven and now.learnt > YOUTH else screen.FAR_WITHOUT_MODEL
    for i in range(len(u)):
        signal, own, before = ranges[i + 1], inputs[i], history.values[place - 1, i + 1]
        known = screen.admit(signal, u[i], far, screen.LARGEST_STEP)
        hole = 0 if known else DOUBTED if magnitude(u[i]) < screen.LARGEST else MISSING
        history.values[place, i + 1], history.holes[place, i + 1] = u[i] if known else before, hole
        if hole == DOUBTED and history.holes[place - 1, i + 1] != DOUBTED:
            own.doubted, own.doubted_at = u[i], clock
        if known and signal.peak > 0.0:
            move, rate = square((u[i] - before) / signal.peak), 1.0 / min(signal.seen, MOTION_SPAN)
            calm, moves = move <= CALM * own.motion, moves + move
            if own.calm > JUMPY and move * CALM > own.motion:
                now.jumped_at = clock
            own.motion += rate * (move + TINY - own.motion)
            own.calm += rate * (calm + TINY - own.calm)
    return math.sqrt(moves)


@inline
def _lacking(history: History, basis: Basis, needed: Flags) -> int:
    place, lacks = history.now[0].past + history.now[0].rows, 0
    for f in range(len(needed)):
        hole = history.holes[place - basis.lags[f], basis.signals[f]]
        if hole and not needed[f]:
            lacks |= SPARE_HOLE
        elif hole and basis.signals[f]:
            lacks |= NO_INPUT
        elif hole:
            lacks |= DOUBTED_OUTPUT if hole == DOUBTED else NO_OUTPUT
    return lacks


@kernel
def _predict(active: Active, factors: Values, origins: Floats, row: Values, tracker: Tracker) -> Value:
    build_row(active.basis, factors, origins, row)
    return origins[0] + tracking.predict(tracker, row, active.places)


@inline
def _acquit(state: Loop, active: Active, tracker: Tracker, output: Value, error: Value) -> None:
    """If a doubted input would have predicted this output far better, it was real, and so are others of its size."""
    basis, clock = state.fixed.basis, state.history.now[0].clock
    for f in range(len(basis.lags)):
        index = basis.signals[f]
        if 0 < index < len(state.ranges) and state.inputs[index - 1].doubted_at == clock - basis.lags[f]:
            doubted, signal = state.inputs[index - 1].doubted, state.ranges[index]
            state.fixed.factors[f] = formed(basis.forms[f], doubted - state.origins[index])
            trusting = _predict(active, state.fixed.factors, state.origins, state.fixed.row, tracker)
            if magnitude(output - trusting) < 0.5 * magnitude(error):
                signal.peak = max(signal.peak, magnitude(doubted - signal.centre))


@inline
def _weigh(
    now: Record, noise: Record, history: History, output: Value, error: Value, drive: float, doubt: float
) -> float:
    """The weight of an output, or 0 if it is not believed. `doubt` is its prediction's leverage."""
    place, clock = history.now[0].past + history.now[0].rows, history.now[0].clock
    move, follows, pace = magnitude(output - noise.last_output), not history.holes[place - 1, 0], now.pace
    now.pace = move if follows else 0.0
    if follows and move > 0.0:
        now.resolution = min(now.resolution, move) if now.resolution else move
    # However still a reading has been, an error of one of its steps is plausible.
    noise.usual = max(noise.usual, now.resolution**2 / PLAUSIBLE)
    usual, recent = noise.usual, max(noise.recent, noise.usual)
    has_model = (now.driven or now.recursive) and now.learnt > YOUTH
    # With few rows a term, a large error is far likelier to be the model's than the noise's.
    few_rows = now.learnt < now.few_rows
    weight = weigh(noise, output, error, drive, min(now.window, LONGEST_NOISE), has_model)
    if weight <= 0.0:
        # The fault is the model's if it was unsure, if the output carries on smoothly, or if an input has just
        # jumped: the few rows after a step are the only sign of a missing term.
        unsure = square(error) < OUTLIER * recent * (1.0 + doubt)
        bar = OUTLIER * usual + (PLAUSIBLE * pace) ** 2 + few_rows * SMALL_MOVE * noise.output_power
        smooth = now.recursive and move * move < bar
        jumped = 0 <= now.jumped_at >= clock - now.reach
        if not (unsure or smooth or jumped) or (weight == STUCK and not follows):
            return 0.0
        weight = PLAUSIBLE * usual / (noise.recent + TINY)
    return 1.0 if few_rows else float(min(weight * (1.0 + doubt), 1.0))


@kernel
def run(
    state: Loop,
    active: Active,
    tracker: Tracker,
    bank: Bank,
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
    now, history, noise, signal = state.now[0], state.history, state.noise[0], state.ranges[0]
    rows, fixed = history.now[0], state.fixed
    for k in range(start, stop):
        place, output, grown = rows.past + rows.rows, y[k], now.learnt > YOUTH
        move = _screen_inputs(now, state.ranges, state.inputs, history, u[k])
        lacks = _lacking(history, fixed.basis, state.needed)

        gather(history.values, place, fixed.basis, state.origins, fixed.factors)
        free = _predict(active, fixed.factors, state.origins, fixed.row, tracker)
        free = free if magnitude(free) < screen.LARGEST else signal.centre
        predicted[k] = guess = now.low if free.real < now.low else now.high if free.real > now.high else free
        error, doubt = output - guess, tracking.leverage(tracker)
        sound = energy(fixed.factors, len(fixed.factors)) < now.largest
        if sound and not 0.0 <= doubt < math.inf:  # Rounding has spoilt the inverse.
            sound, now.broken = False, 1

        # An output is never too far out if it was predicted.
        has_model = grown and (now.driven or now.recursive)
        far = screen.FAR_OUTPUT if has_model else screen.FAR_WITHOUT_MODEL
        far = math.inf if has_model and 4.0 * magnitude(error) < magnitude(guess - signal.centre) else far
        known, weight = screen.admit(signal, output, far, 0.0), 0.0
        drive = listen(noise, move if len(state.inputs) else guess - history.values[place - 1, 0], guess)
        if known and lacks & NO_INPUT:
            _acquit(state, active, tracker, output, error)
        elif known and not lacks & NO_OUTPUT and rows.clock >= now.reach:
            weight = _weigh(now, noise, history, output, error, drive, doubt if sound else 0.0)
            known = weight > 0.0
        if known and not lacks & NO_INPUT and rows.clock >= now.reach:
            now.complete_share += ((lacks == 0) + TINY - now.complete_share) / SCARCE_SPAN

        # Beyond a limit, the output says only that it would have been there or further.
        censored = (output.real >= now.high <= free.real) or (output.real <= now.low >= free.real)
        whole = lacks == 0 or (lacks == SPARE_HOLE and now.complete_share < SCARCE)
        teaches, residual, rate = weight > 0.0 and sound and whole and not censored, error, 0.0
        # Once a silence has passed every lag, the window stands still.
        held = has_model and noise.silent_for >= now.reach + SILENCE
        believed = weight > 0.0 and not lacks & DOUBTED_OUTPUT
        weight = 0.0 if held or not teaches or not now.learns else 1.0 if tracker.now[0].penalty else weight
        if weight:
            # Early residuals came from a worse model. With noise terms, rows therefore weigh in proportion to
            # their number, or a long window would never be rid of them.
            now.learnt += weight
            fade = now.has_noise_terms * weight / (now.learnt + PATIENCE)
            kept = (1.0 - weight / now.window) * (1.0 - fade)
            if bank.now[0].runs and grown:
                window_bank.compare(
                    bank, tracker, output - state.origins[0], output - free, doubt, now.learnt
                )
            tracking.update(tracker, output - free, doubt, weight, kept)
            residual, rate = (output - free) * kept / (kept + weight * doubt), 1.0 - kept

        room, bound = screen.FAR_INPUT * signal.peak, math.sqrt(OUTLIER * max(noise.recent, noise.usual))
        stand_in = clipped(guess, signal.centre, room) if room else guess
        history.values[place, 0] = output if known else stand_in
        history.holes[place, 0] = 0 if known else DOUBTED if magnitude(output) < screen.LARGEST else MISSING
        for i in range(0 if known else len(state.inputs)):
            if u[k, i] == output:  # A logger that has lost its sensors writes one code for them all.
                history.values[place, i + 1] = history.values[place - 1, i + 1]
                history.holes[place, i + 1] = history.holes[place, 0]
        history.values[place, -1] = clipped(residual, 0.0, bound) if believed and grown else 0.0
        history.errors[rows.rows] = error if teaches else math.nan
        history.weights[rows.rows], history.rates[rows.rows] = weight, rate
        rows.rows, rows.clock = rows.rows + 1, rows.clock + 1
        if heeding and (now.broken or bank.now[0].ready or noise.waited >= now.patience):
            return k + 1, True
    return stop, False
