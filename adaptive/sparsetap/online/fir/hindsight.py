"""Second thoughts on the loop's screening and weighing, from the rows that came after."""

import numpy as np

from ... import decisions
from ...arrays import Ints, Values, squared
from ...channels.outliers import blank_outliers
from ..stages import screen, weigh
from . import history
from .history import Rows, Stretch
from .loop import Loop
from .sparse.estimator import SparseEstimator

RARE = 0.05
"""An input jumps if this share of its moves holds all but this share of their energy."""


def screen_again(state: Loop, lags: range) -> Rows | None:
    """Blank the history's spikes and placeholders. If there are any, returns the rows as they were."""
    past = state.history
    rows = int(past.now["rows"][0])
    u, y = history.past_inputs(past, rows), np.where(past.weights[:rows] > 0, past.outputs[:rows], np.nan)
    if not any(map(screen.stands_out, (*u.T, y))):
        return None
    clean_u, clean_y = blank_outliers(u, y, lags)
    if clean_u is u and clean_y is y:
        return None
    # A spike that has not ended yet may be a step.
    for clean, signal in zip((*clean_u.T, clean_y), (*u.T, y), strict=True):
        ended = np.flatnonzero(np.isfinite(clean)).max(initial=-1) + 1
        clean[ended:] = signal[ended:]
    if np.array_equal(clean_u, u, equal_nan=True) and np.array_equal(clean_y, y, equal_nan=True):
        return None
    wild = [int(np.sum(np.isnan(clean) & ~np.isnan(read))) for clean, read in ((clean_u, u), (clean_y, y))]
    decisions.note("readings and their usual range", "leave some out", inputs=wild[0], outputs=wild[1])
    before = Rows(u, past.weights[:rows].copy(), past.errors[:rows].copy())
    blanked = np.isnan(clean_y) & ~np.isnan(y)
    history.set_rows(past, Rows(clean_u, before.weights * ~blanked, np.where(blanked, np.nan, before.errors)))
    set_input_ranges(state, clean_u)
    screen.set_range(state.output, clean_y)
    state.noise["weight"] = 0.0
    return before


def set_input_ranges(state: Loop, inputs: Values) -> None:
    for i, readings in enumerate(inputs.T):
        screen.set_range(state.input[i : i + 1], readings)


def _jumps_rarely(u: Values) -> bool:
    moves = squared(np.diff(u))
    return bool(np.partition(moves, calm := int((1 - RARE) * len(moves)))[:calm].sum() < RARE * moves.sum())


def hear_again(sparse: SparseEstimator, stretch: Stretch, usual: float) -> Ints | None:
    """If an input moves in rare jumps, find taps that fully explain the implausible rows, and give those their weight.

    The few rows that follow a step or a pulse are the only sign of a tap, and look like outliers until it is found.
    """
    doubted = (stretch.weights < 1) & (squared(stretch.errors) > weigh.PLAUSIBLE * usual)
    if not doubted.any():
        return None
    if (
        not any(map(_jumps_rarely, stretch.u))
        or (choice := sparse.search().change(stretch, usual, share=0.0)) is None
    ):
        return None
    stretch.weights[doubted] = 1.0
    return choice.taps


def take_as_change(state: Loop, sparse: SparseEstimator, recent: Stretch, expected: float) -> Ints | None:
    """If the `recent` rows show another system, give them their full weight. Returns that system's taps."""
    if not sparse.is_worth_forgetting(state.history, len(recent.y)):
        return None
    if (choice := sparse.search().change(recent, expected)) is None:
        return None
    past, usable = state.history, np.isfinite(recent.errors)
    stop = int(past.now["rows"][0])
    newest = slice(stop - len(usable), stop)
    past.weights[newest][usable], past.rates[newest][usable] = 1.0, 1 / sparse.now["window"]
    # After a leap of the gain or the offset, what the window holds would outweigh or spoil the new for long.
    leapt = recent.gains(choice.taps, choice.coef).sum() * weigh.SILENT > sparse.gain(recent)
    # So would a past that no tap explained. A window that is learnt starts again whenever its taps are shown wrong.
    moved = not sparse.count or (sparse.bank is not None and len(choice.taps) <= sparse.count)
    if moved or leapt or np.nanmedian(squared(recent.errors)) * weigh.SILENT > state.noise["usual_level"][0]:
        history.forget(past, 0.0, len(usable))
    sparse.let_go()
    return choice.taps


def expect_as_modelled(state: Loop, sparse: SparseEstimator, stretch: Stretch) -> None:
    """Take the errors that the present taps leave in these rows as the usual ones."""
    response = sparse.response()
    weights, residual = sparse.sighted(stretch, response) * stretch.ages()[1:], stretch.residual(response)
    if (total := weights.sum()) > 0:
        weights, signal = weights / total, stretch.y - residual
        centre = weights @ signal
        weigh.expect(
            state.noise, float(weights @ squared(residual)), centre, float(weights @ squared(signal - centre))
        )
