"""Second thoughts on the loop's screening and weighing, from the rows that came after."""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Values, squared
from ...channels.outliers import blank_outliers, blank_spikes
from ..stages import screen
from . import history, origins
from .estimator import Estimator
from .history import BLANKED, DOUBTED, MISSING
from .selection import SAMPLES_A_TERM

FEWEST = 8
"""Rows on which another system can be told."""
EXPLAINED = 0.5
"""Large errors are the model's fault if other coefficients leave no more than this share of their power."""
USELESS, SUPERSEDED = 0.25, 0.04
"""The past is dropped when its model leaves the first share of the output, and a new one the second of that."""


class Verdict(NamedTuple):
    is_new: bool
    """Whether the past would only spoil the new system."""
    error_power: float


def screen_again(estimator: Estimator, rows: slice) -> bool:
    """Blank the spikes and placeholders among some rows, and no others. Returns whether that changes anything."""
    state = estimator.state
    readings = history.readings(state.history, rows, MISSING | DOUBTED)
    holes = state.history.holes[history.places(state.history, rows), :-1]
    blank = np.zeros(readings.shape, bool)
    if any(map(screen.stands_out, readings.T)):
        blank = _outliers(readings, range(int(state.now["reach"][0]) + 1))
    if np.array_equal(blank, holes >= BLANKED):
        return False
    holes[:] = holes % BLANKED + BLANKED * blank
    for signal, column in enumerate(np.where(blank, np.nan, readings).T):
        screen.set_range(state.ranges[signal : signal + 1], column)
    state.inputs[["motion", "calm"]], state.now["resolution"] = (0.0, 0.0), 0.0
    return True


def _outliers(readings: Values, lags: range) -> Flags:
    y, u = readings[:, 0], readings[:, 1:]
    if u.shape[1] == 1:
        clean = np.column_stack(blank_outliers(u[:, 0], y, lags)[::-1])
    else:
        # Only placeholders can be told from one input at a time, and the output's only if no input accounts for it.
        firsts = [[np.isfinite(x).argmax() for x in blank_outliers(column, y, lags)] for column in u.T]
        clean = readings.copy()
        clean[: min((first for _, first in firsts), default=0), 0] = np.nan
        for signal, (first, _) in enumerate(firsts, 1):
            clean[:first, signal] = np.nan
        clean[:, 1:], clean[:, 0] = blank_spikes(clean[:, 1:], clean[:, 0], lags, ringing=True)
    # A spike that has not ended yet may be a step.
    ended = np.maximum.accumulate(np.isfinite(clean)[::-1])[::-1]
    return np.asarray(np.isnan(clean) & np.isfinite(readings) & ended)


def judge(estimator: Estimator, count: int) -> Verdict | None:
    """Whether the newest rows show another system: one chosen on them alone explains the errors that were made."""
    state, spec = estimator.state, estimator.spec
    rows = history.newest(state.history, count)
    usable = history.usable(state.history, state.fixed.basis, rows)
    if (count := int(usable.sum())) < FEWEST:
        return None
    readings, gram = history.readings(state.history, rows)[usable], np.zeros_like(estimator.gram)
    history.products(
        state.history,
        state.fixed.basis,
        origins.of_readings(spec, readings),
        rows,
        usable.astype(float),
        gram,
    )
    members = estimator.chosen if count >= SAMPLES_A_TERM * len(estimator.chosen) else estimator.chosen[:1]
    fresh = estimator.selector.improve(gram, 1.0, members, np.zeros(len(members)))
    power = float(np.mean(squared(state.history.errors[rows][usable])))
    if not fresh.unit < EXPLAINED * power:
        return None
    # Rows in which the input did nothing cannot stand in for the past.
    telling = estimator.has_input[fresh.members].any() if spec.inputs else len(fresh.members) > 1
    spread = np.nanvar(history.readings(state.history, history.newest(state.history, history.KEPT))[:, 0])
    superseded = power > USELESS * max(spread, readings[:, 0].var()) and fresh.unit < SUPERSEDED * power
    barren = not estimator.now["driven"] if spec.inputs else len(estimator.chosen) == 1
    return Verdict(bool(telling and (superseded or barren)), power)
