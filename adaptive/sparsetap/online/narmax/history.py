"""The recent samples: the lags that the loop reads, and the rows that reviews look back over."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Values
from ...dictionary.basis import Basis, build_row, factor_value, gram_of
from ...numerics.jit import Record, inline, kernel, records
from ...specs import NarmaxSpec

KEPT, SPARE = 2048, 2048
"""Rows that are always held, and those beyond them, which spare the work of making room."""
CHUNK = 1 << 17
"""Values of terms that are built at a time, so that they stay in the processor's cache."""
MISSING, DOUBTED, BLANKED = 1, 2, 4
"""A reading was absent; the loop refused it; or hindsight did, which it may take back."""


class History(NamedTuple):
    """Oldest first. `now.rows` are in use, and the signals of row r are at `now.past + r`."""

    now: Record
    values: Values
    """The output, the inputs and the residual. A missing output is its prediction, an input the one before."""
    holes: NDArray[np.uint8]
    errors: Values
    """Of the predictions. NaN where the row has nothing to teach."""
    weights: NDArray[np.float32]
    rates: NDArray[np.float32]
    """The share of the past that was forgotten at each row."""


def reach_of(spec: NarmaxSpec) -> int:
    return max(max(lags, default=0) for lags in spec.lags)


def memory_needed(reach: int, inputs: int, kept: int) -> int:
    return 9 * (inputs + 2) * (reach + 1 + kept + SPARE) + 16 * (kept + SPARE)


def new_history(spec: NarmaxSpec, kept: int) -> History:
    """`clock` counts every row there has been."""
    past, room = reach_of(spec) + 1, kept + SPARE
    values: Values = np.zeros((past + room, spec.inputs + 2), spec.dtype)
    holes = np.zeros(values.shape, np.uint8)
    holes[:past, :-1] = MISSING
    weights, rates = np.zeros((2, room), np.float32)
    return History(
        records(past=past, kept=kept, rows=0, clock=0),
        values,
        holes,
        np.zeros(room, spec.dtype),
        weights,
        rates,
    )


def make_room(history: History) -> None:
    """Drop the spare rows of a full history."""
    for array in history[1:]:
        array[:-SPARE], array[-SPARE:] = array[SPARE:], 0
    history.now["rows"] -= SPARE


def newest(history: History, count: int) -> slice:
    """The newest rows, as far as there are that many."""
    rows = int(history.now["rows"][0])
    return slice(max(rows - count, 0), rows)


def places(history: History, rows: slice) -> slice:
    """Where the signals of some rows are."""
    past = int(history.now["past"][0])
    return slice(past + rows.start, past + rows.stop)


def readings(history: History, rows: slice, holes: int = MISSING | DOUBTED | BLANKED) -> Values:
    """The output and the inputs, with NaN for these kinds of hole."""
    where = places(history, rows)
    return np.where(history.holes[where, :-1] & holes, np.nan, history.values[where, :-1])


def usable(history: History, basis: Basis, rows: slice) -> Flags:
    """Whether each row can be learnt from."""
    where, found = places(history, rows), np.isfinite(history.errors[rows])
    if history.holes[where.start - basis.lags.max() : where.stop].max(initial=0) >= BLANKED:
        for signal, lag in [(0, 0), *zip(basis.signals, basis.lags, strict=True)]:
            found &= history.holes[where.start - lag : where.stop - lag, signal] < BLANKED
    return found


def ages(history: History, rows: slice) -> Floats:
    """The share of each row's weight that is not forgotten at the last. First comes that of all before."""
    kept = np.ones(rows.stop - rows.start + 1)
    kept[:-1] -= history.rates[rows]
    return np.asarray(np.cumprod(kept[::-1])[::-1], np.float64)


def narrowed(basis: Basis, used: Flags) -> tuple[Basis, Flags]:
    """A basis without the monomials that no used term is built from, and which terms it keeps."""
    kept, count = used.copy(), len(basis.parents)
    kept[0], kept[count:] = True, True
    parents = basis.parents[kept[:count]]
    while not kept[parents].all():
        kept[parents] = True
        parents = basis.parents[kept[:count]]
    return basis._replace(parents=kept.cumsum()[parents] - 1, lasts=basis.lasts[kept[:count]]), kept


@inline
def gather(values: Values, place: int, basis: Basis, origins: Floats, factors: Values) -> None:
    for f in range(len(factors)):
        factors[f] = factor_value(basis, f, values, place, origins[basis.signals[f]])


@kernel
def fill_table(
    values: Values, first: int, basis: Basis, origins: Floats, factors: Values, table: Values
) -> None:
    for row in range(len(table)):
        gather(values, first + row, basis, origins, factors)
        build_row(basis, factors, origins, table[row])
        table[row, -1] = values[first + row, 0] - origins[0]


def tables(history: History, basis: Basis, origins: Floats, rows: slice) -> Iterator[tuple[slice, Values]]:
    """Every term and then the output, about `origins`, for a part of `rows` at a time. Parts count from 0."""
    width = len(basis.parents) + len(basis.gaussians.centres) + len(basis.shaped) + 1
    count, step, first = rows.stop - rows.start, max(CHUNK // width, 256), places(history, rows).start
    for start in range(0, count, step):
        table = np.empty((min(step, count - start), width), history.values.dtype)
        fill_table(
            history.values, first + start, basis, origins, np.empty(len(basis.lags), table.dtype), table
        )
        yield slice(start, start + len(table)), table


def products(
    history: History, basis: Basis, origins: Floats, rows: slice, weights: Floats, gram: Values
) -> None:
    """Add the rows to a Gram matrix."""
    for part, table in tables(history, basis, origins, rows):
        table *= np.sqrt(weights[part])[:, None]
        table[weights[part] == 0] = 0.0  # They may have overflowed.
        gram += gram_of(table)
