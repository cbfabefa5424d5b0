"""The model, and the columns that are its derivatives:

    y = g(Σ q^delay B(q) / A(q) f(u)) + baseline + noise

q delays by a sample. Each input has its own delay, B and curve f, and A is common to all. B is written in powers of
Δ = 1 - q, and so are the steps of A: the plain lags of a slow signal are too much alike to be told apart.
"""

import cmath
import itertools
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ...arrays import Floats
from ...numerics.jit import kernel
from .signals import Signals

Sensor = Literal["linear", "square", "cubic", "magnitude"]
BENDS: dict[Sensor, int] = {"linear": 0, "square": 1, "cubic": 2, "magnitude": 1}
"""The parameters of each curve g: of z² and z³, or the level of z at which it folds."""


class Path(NamedTuple):
    """From one input."""

    delay: float = 0.0
    """Its first lag. Between two whole ones, the input is interpolated."""
    width: int = 0
    """The coefficients of B. With none, the input has no effect."""
    curve: tuple[float, ...] = (1.0,)
    """The coefficients of u, u² and u³ in f."""

    @property
    def lags(self) -> range:
        return range(int(self.delay), int(np.ceil(self.delay)) + self.width) if self.width else range(0)


class Baseline(NamedTuple):
    """Beyond one constant."""

    apart: bool = False
    """Whether each run has a level of its own."""
    pieces: int = 0
    """The degree of a drift in each run, or the straight pieces of a curve of a running sum."""
    summed: int | None = None
    """The input whose running sum that is."""


@dataclass(frozen=True, eq=False)
class Structure:
    paths: tuple[Path, ...]
    denominator: Floats = field(default_factory=lambda: np.ones(1))
    """A, without the factor 1 - q of an integrator."""
    integrates: bool = False
    sensor: Sensor = "linear"
    baseline: Baseline = field(default_factory=Baseline)
    whole_lags: bool = False
    """Whether the delays are held at whole numbers."""

    @property
    def order(self) -> int:
        return len(self.denominator) - 1

    @cached_property
    def poles(self) -> list[complex]:
        """The slowest first."""
        if self.order not in (1, 2):
            return sorted(np.roots(self.denominator).astype(complex).tolist(), key=lambda pole: -abs(pole))
        # Most plants have so few, and numpy takes longer to find them than a step takes.
        first, *second = self.denominator[1:].tolist()
        apart = cmath.sqrt(first * first / 4 - second[0]) * math.copysign(1.0, first) if second else 0j
        return [-first / 2 - apart, -first / 2 + apart] if second else [complex(-first)]

    @property
    def whole_denominator(self) -> Floats:
        return np.convolve(self.denominator, [1.0, -1.0]) if self.integrates else self.denominator

    @property
    def used(self) -> list[int]:
        return [number for number, path in enumerate(self.paths) if path.width]

    @property
    def is_linear(self) -> bool:
        return self.sensor == "linear" and all(len(self.paths[number].curve) == 1 for number in self.used)

    @property
    def reach(self) -> int:
        return max((path.lags.stop - 1 for path in self.paths if path.width), default=0)

    def with_poles(self, poles: list[complex]) -> "Structure":
        return replace(self, denominator=np.atleast_1d(np.poly(poles).real).astype(float))

    def with_path(self, number: int, path: Path) -> "Structure":
        return replace(self, paths=(*self.paths[:number], path, *self.paths[number + 1 :]))


@kernel
def respond(
    signal: Floats, start: int, stop: int, delay: float, a: Floats, before: float, out: Floats
) -> None:
    """Row j of `out` becomes Δʲ q^delay / A of the signal, which stood at `before` until `start`."""
    whole, gain = int(delay), 0.0
    for j in range(len(a)):
        gain += a[j]
    share, x = delay - whole, out[0]
    for k in range(start, stop):
        newer = signal[k - whole] - before if k - whole >= start else 0.0
        older = signal[k - whole - 1] - before if k - whole > start else 0.0
        total = newer + share * (older - newer)
        for j in range(min(len(a) - 1, k - start), 0, -1):
            total -= a[j] * x[np.uint64(k - j)]
        x[k] = total if abs(total) > 1e-100 else 0.0  # Denormal numbers are slow.
    for j in range(1, len(out)):
        lower, higher = out[j - 1][start:], out[j][start:]
        higher[0] = lower[0]
        for k in range(1, stop - start):
            higher[k] = lower[k] - lower[k - 1]
    for k in range(start if before else stop, stop):
        x[k] += before / gain


def filtered(
    signal: Floats, runs: list[slice], delay: float, a: Floats, count: int, resting: bool = True
) -> Floats:
    """`count` rows as `respond` makes them. A signal that is `resting` stood at each run's first value."""
    out = np.empty((count, len(signal)))
    for run in runs if count else ():
        respond(signal, run.start, run.stop, float(delay), a, signal[run.start] if resting else 0.0, out)
    return out


def driven(structure: Structure, signals: Signals, signal: Floats, delay: float, count: int) -> Floats:
    """The columns of a path with this input."""
    return filtered(signal, signals.runs, delay, structure.whole_denominator, count, not structure.integrates)


def bent(u: Floats, curve: tuple[float, ...]) -> Floats:
    return u if curve == (1.0,) else np.asarray(u * polynomial.polyval(u, curve))


def free_responses(structure: Structure, signals: Signals, first: int) -> Floats:
    """Of each run from its row `first` on, with peaks of 1."""
    order, pulses = structure.order, np.zeros(len(signals.y))
    columns = np.zeros((len(signals.runs) * order, len(pulses)))
    for number, run in enumerate(signals.runs if order else ()):
        start, own = min(run.start + first, run.stop - 1), columns[number * order :][:order]
        pulses[start] = 1.0
        respond(pulses, start, run.stop, 0.0, structure.denominator, 0.0, own)
    return np.asarray(columns / np.abs(columns).max(axis=1, keepdims=True))


def running_sum(signals: Signals, number: int) -> Floats:
    """In the input's own units, from the start of each run."""
    u = signals.origins[number + 1] + signals.scales[number + 1] * signals.u[number]
    return np.concatenate([u[run].cumsum() for run in signals.runs])


def knots_of(total: Floats, pieces: int) -> Floats:
    """They crowd towards the ends, where a store that fills or empties bends most."""
    return np.asarray(total.min() + np.ptp(total) * (1 - np.cos(np.linspace(0, np.pi, pieces + 1))) / 2)


def baseline_columns(structure: Structure, signals: Signals) -> Floats:
    """First the constant, and an integrator's ramp. Those of levels and drifts are 0 at the last sample."""
    (apart, pieces, summed), count = structure.baseline, len(signals.y)
    columns = [np.ones(count), *[np.linspace(-1.0, 0.0, count)] * structure.integrates]
    if summed is not None:
        knots = knots_of(total := running_sum(signals, summed), pieces)
        columns += [np.interp(total, knots, hat) for hat in np.eye(pieces + 1)[1:]]
    elif pieces or apart or structure.integrates:
        # Bernstein's polynomials add up to 1, and only the last is not 0 at the end.
        for run, power in itertools.product(signals.runs, range(pieces + 1)):
            time = np.linspace(0, 1, run.stop - run.start)
            columns.append(np.zeros(count))
            columns[-1][run] = math.comb(pieces, power) * time**power * (1 - time) ** (pieces - power)
        columns.pop()
    return np.array(columns)


def in_lags(coef: Floats) -> Floats:
    """A polynomial in Δ as one in q. The same step leads back."""
    total = np.zeros(len(coef))
    for value in coef[::-1].tolist():
        total[1:] -= total[:-1].copy()
        total[0] += value
    return total
