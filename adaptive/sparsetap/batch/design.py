"""Recordings as a regression problem, a chunk of rows at a time so that memory does not grow with their length."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Flags, Floats, Ints, Values, energy_of
from ..dictionary.basis import SMALL_OFFSET, Basis, basis_of, build_row, factor_value, gram_of, listing
from ..dictionary.terms import Table, limits_of, tabulate
from ..numerics.clipping import clipped
from ..numerics.jit import kernel
from ..numerics.ridge import ridged
from ..numerics.vectors import dot
from ..specs import NarmaxSpec

CHUNK_VALUES = 2**18
"""Values of the regression matrix that exist at once: 2 MB, unless that would be under 256 rows."""
HELD_SHARE = 0.3
"""The end of each recording that is held out for the errors that a fit reports."""
STRETCHES = 4
FEWEST_ROWS = 12
WILD_RESIDUAL = 10.0
"""Residuals are clipped at this many of the output's standard deviations, so that their recursion stays finite."""

Recording = tuple[Values, Values]


class TooFewRowsError(ValueError):
    """Too few samples have all their lags."""


@kernel
def fill_rows(
    basis: Basis,
    signals: Values,
    origins: Floats,
    rows: Ints,
    coef: Values,
    bound: float,
    factors: Values,
    out: Values,
) -> None:
    """The terms and the output of each row. Given `coef`, each residual is renewed before the next row reads it."""
    size = out.shape[1] - 1
    for place, now in enumerate(rows):
        for f in range(len(factors)):
            factors[f] = factor_value(basis, f, signals, now, 0.0)
        row = out[place]
        build_row(basis, factors, origins, row)
        row[size] = signals[now, 0]
        if len(coef):
            signals[now, signals.shape[1] - 1] = clipped(row[size] - dot(row, coef, size), 0.0, bound)


class Design:
    """`signals` holds the output, inputs and residual of all recordings, measured from `origins`.

    Missing rows lie between recordings, so no lag reaches from one into another. `rows` lists the rows that have
    every lag, but for the `first` of each recording; they are split into `train` and `held`.
    """

    def __init__(
        self, spec: NarmaxSpec, recordings: Sequence[Recording], centred: bool = True, first: int = 0
    ) -> None:
        self.spec, self.reach = spec, max(max(lags, default=0) for lags in spec.lags)
        ends = np.cumsum([self.reach + len(y) for _, y in recordings])
        self.signals: Values = np.full((ends[-1], spec.inputs + 2), np.nan, spec.dtype)
        for end, (u, y) in zip(ends, recordings, strict=True):
            self.signals[end - len(y) : end, 0], self.signals[end - len(y) : end, 1:-1] = y, u
        self.signals[~np.isfinite(self.signals)] = np.nan
        self.signals[:, -1] = 0.0
        self._driven = self._have_lags(range(1, spec.inputs + 1))
        for end, (_, y) in zip(ends, recordings, strict=True):
            self._driven[end - len(y) - self.reach : end - len(y) + min(first, len(y))] = False
        self.rows = np.flatnonzero(self._driven & self._have_lags(range(1)) & np.isfinite(self.signals[:, 0]))
        (low, high), outputs = limits_of(spec), self.signals[self.rows, 0].real
        self.uncensored = self.rows[(outputs > low) & (outputs < high)]
        """The rows that least squares may use: an output at a limit says only that it would have gone further."""
        if len(self.rows) < FEWEST_ROWS:
            raise TooFewRowsError(
                f"only {len(self.rows)} samples have all their lags (up to {self.reach}) and no missing value; "
                f"a fit needs {FEWEST_ROWS} at the very least"
            )
        if len(self.uncensored) < FEWEST_ROWS:
            raise ValueError(
                f"only {len(self.uncensored)} samples of y lie within the limits {list(spec.limits)}"
            )
        parts = np.split(self.rows, np.searchsorted(self.rows, ends[:-1]))
        cuts = [math.ceil(len(part) * (1 - HELD_SHARE)) for part in parts]
        self.train = np.concatenate([part[:cut] for part, cut in zip(parts, cuts, strict=True)])
        self.held = np.concatenate([part[cut:] for part, cut in zip(parts, cuts, strict=True)])
        if not len(self.held):
            self.train, self.held = np.split(self.rows, [int(len(self.rows) * (1 - HELD_SHARE))])
        # An input with no lags may be missing throughout.
        known = [column[np.isfinite(column)] for column in self.signals.T]
        means = np.array([column.mean().real if len(column) else 0.0 for column in known])
        self.spreads = np.array([column.std() if len(column) else 0.0 for column in known])
        self.origins = np.where(np.abs(means) > SMALL_OFFSET * self.spreads, means, 0.0)
        self.origins *= centred and not spec.complex
        self.signals -= self.origins
        self.ridge = 0.0
        """The share of each term's energy that `gram` adds to it."""

    @property
    def has_noise_terms(self) -> bool:
        return bool(self.spec.lags[-1])

    def chunks(self, rows: Ints, coef: Values | None = None) -> Iterator[Values]:
        """The matrix of terms, with the output as its last column. Given dense `coef`, it renews the residuals."""
        basis, width = basis_of(self.spec), self.spec.size + 1
        step, factors = max(256, CHUNK_VALUES // width), np.empty(len(basis.lags), self.signals.dtype)
        space, bound = np.empty((min(step, len(rows)), width), factors.dtype), WILD_RESIDUAL * self.spreads[0]
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            out = space[: len(part)]
            fill_rows(
                basis,
                self.signals,
                self.origins,
                part,
                factors[:0] if coef is None else coef,
                bound,
                factors,
                out,
            )
            yield out

    def gram(self, rows: Ints, coef: Values | None = None) -> Values:
        gram = np.zeros((self.spec.size + 1,) * 2, self.signals.dtype)
        with np.errstate(all="ignore"):
            for chunk in self.chunks(rows, coef):
                gram += gram_of(chunk)
        if not np.isfinite(gram.diagonal()).all():
            raise ValueError(f"the signals are too large to raise to degree {self.spec.degree}; rescale them")
        return ridged(gram, self.ridge)

    def dense(self, members: Ints, coef: Values) -> Values:
        whole = np.zeros(self.spec.size, self.signals.dtype)
        whole[members] = coef
        return whole

    def one_step(self, members: Ints, coef: Values, rows: Ints) -> float:
        """The root mean square of a model's one-step errors."""
        whole, energy, limits = self.dense(members, coef), 0.0, limits_of(self.spec) - self.origins[0]
        for chunk in self.chunks(rows, whole):
            predicted = chunk[:, :-1] @ whole
            predicted.real = np.clip(predicted.real, *limits)
            energy += energy_of(chunk[:, -1] - predicted)
        return math.sqrt(energy / len(rows))

    def sample(self, most: int) -> Ints:
        """All rows, or `most` of them in a few stretches from end to end."""
        if len(self.rows) <= most:
            return self.rows
        starts = np.linspace(0, len(self.rows) - most // STRETCHES, STRETCHES).astype(np.int64)
        return np.take(self.rows, (starts[:, None] + np.arange(most // STRETCHES)).ravel())

    def runs(self, rows: Ints, bridged: bool) -> Ints:
        """The start and stop of each unbroken stretch. If `bridged`, a run goes on where only outputs are missing."""
        breaks = np.flatnonzero(np.diff(rows) > 1)
        if bridged:
            barred = ~self._driven
            barred[self.rows] = True
            counts = np.append(0, barred.cumsum())
            breaks = breaks[counts[rows[breaks + 1]] > counts[rows[breaks] + 1]]
        return np.column_stack([rows[np.r_[0, breaks + 1]], rows[np.r_[breaks, -1]] + 1])

    def table(self, members: Ints) -> Table:
        """Some terms, for the simulation kernels to evaluate on `signals`."""
        terms = listing(self.spec)[0]
        return tabulate((terms[member] for member in members), self.spec, self.origins)

    def _have_lags(self, signals: range) -> Flags:
        """For each row, whether nothing is missing from the first to the last lag of these signals."""
        complete = np.arange(count := len(self.signals)) >= self.reach
        for signal in signals:
            if lags := self.spec.lags[signal]:
                holes = np.concatenate([[0], np.cumsum(np.isnan(self.signals[:, signal]))])
                newest, oldest = holes[self.reach - lags[0] + 1 :], holes[self.reach - lags[-1] :]
                complete[self.reach :] &= newest[: count - self.reach] == oldest[: count - self.reach]
        return complete
