"""Reading a NARMAX filter from a checkpoint of format 1.

Its Gram matrix, terms, lags and figures carry over whole. Only its watch starts again.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...numerics.jit import Record, records
from .. import checkpoint, stored_names
from ..stages import weigh
from .estimator import Estimator
from .history import MISSING
from .selection import Choice

BLOCK = 8
"""Rows that could wait to enter the Gram matrix."""
FIGURES = ("weight", "error_power", "output_mean", "output_power")


class _Guards(NamedTuple):
    signals: Record
    errors: Record


class _History(NamedTuple):
    values: Floats
    holes: Floats


class _Chosen(NamedTuple):
    now: Record
    members: Ints
    coef: Floats


class _Stored(NamedTuple):
    now: Record
    guards: _Guards
    history: _History
    origins: Floats
    pending: Floats
    gram: Floats
    chosen: _Chosen
    inverse: Floats


def read(estimator: Estimator, header: dict[str, Any], payload: memoryview) -> None:
    """Fill a new estimator and its loop."""
    state, gram, room = estimator.state, estimator.gram, len(estimator.tracker.members)
    span, signals = int(state.history.now["past"][0]), len(state.origins)
    stored = _Stored(
        records(position=0, pending=0, absorbed=0, weight2=0.0, unit=0.0, prior_weight=0.0, live=0),
        _Guards(
            records(signals - 1, centre=0.0, peak=0.0, last=0.0),
            records(scale=0.0, **dict.fromkeys(FIGURES, 0.0)),
        ),
        _History(np.zeros((signals, 2 * span)), np.zeros((signals, 2 * span))),
        state.origins,
        np.zeros((BLOCK, len(gram))),
        gram,
        _Chosen(records(count=1), np.zeros(room, np.int64), np.zeros(room)),
        np.zeros(room**2),
    )
    checkpoint.load(header, payload, stored, stored_names.NARMAX_1)
    now, errors, count = stored.now[0], stored.guards.errors[0], int(stored.chosen.now["count"][0])

    gram[:] = np.tril(gram) + np.tril(gram, -1).T
    for row in stored.pending[: now["pending"]]:
        gram[:] = (1 - 1 / estimator.window) * gram + np.outer(row, row)
    learnt = now["absorbed"] + now["prior_weight"]
    state.now["learnt"] = estimator.now["noted"] = estimator.now["prior"] = learnt
    estimator.now["squares"], order = now["weight2"], stored.chosen.members[:count].argsort()
    inverse = stored.inverse[: count**2].reshape(count, count)[np.ix_(order, order)] * (now["live"] == count)
    members = stored.chosen.members[order]
    estimator.track(Choice(members, stored.chosen.coef[order], inverse, 0.0, float(now["unit"])), members)

    newest_first = slice(now["position"], now["position"] + span)
    state.history.values[:span] = stored.history.values[:, newest_first].T[::-1]
    state.history.holes[:span] = MISSING * (stored.history.holes[:, newest_first].T[::-1] > 0)
    state.history.now["clock"] = estimator.now["first"] = estimator.now["last"] = header["samples"]
    for name in ("centre", "peak", "last"):
        state.ranges[name] = stored.guards.signals[name]
    state.ranges["seen"] = now["absorbed"]
    if errors["scale"]:
        weigh.expect(state.noise, errors["scale"], errors["output_mean"], errors["output_power"])
    for name in FIGURES:
        state.noise[name] = errors[name]
