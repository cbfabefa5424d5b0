"""From a model to the transfer function of one input, for small moves about a steady state."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..covariance import Covariance
from ..dictionary.terms import (
    GAUSSIAN,
    Factor,
    Term,
    foreign_terms,
    gaussians_of,
    is_linear,
    lag_of,
    limits_of,
    parse_term,
)
from ..specs import FirSpec, NarmaxSpec
from .spread import Joint, Spread, of_taps
from .transfer import Transfer

NEWTON_STEPS, SETTLED = 20, 1e-7
EVIDENT = 3.0
"""Standard errors."""


class Parts(NamedTuple):
    """What is read of a model."""

    spec: FirSpec | NarmaxSpec
    terms: Mapping[str, float]
    errors: Mapping[str, float]
    covariance: Covariance | None
    means: tuple[float, ...]
    samples: int


class Linearisation(NamedTuple):
    transfer: Transfer
    point: Floats | None
    """The levels of the output and then the inputs. None if the model is linear."""


class _Local(NamedTuple):
    """Weighted sums of terms where the signals stand still, and their slopes by each signal and lag."""

    value: Floats
    slopes: dict[tuple[int, int], Floats]

    @property
    def feedback(self) -> Floats:
        return sum((slope for (signal, _), slope in self.slopes.items() if not signal), 0 * self.value)


class _Sum(NamedTuple):
    """Terms of the signals less `origins`, with a row of weights each."""

    spec: FirSpec | NarmaxSpec
    terms: Sequence[Term]
    weights: Floats
    origins: Floats

    def at(self, levels: Floats) -> _Local:
        zero = np.zeros(self.weights.shape[1])
        value, slopes = zero, defaultdict[tuple[int, int], Floats](lambda: zero)
        away, bumps = (levels - self.origins).tolist(), []
        for row, (term, weight) in enumerate(zip(self.terms, self.weights, strict=True)):
            if term and term[0].signal == GAUSSIAN:
                bumps.append((row, term[0].lag))
                continue
            parts = [_shaped(f, levels[f.signal]) if f.function else (away[f.signal], 1.0) for f in term]
            sizes = [size for size, _ in parts]
            value = value + weight * math.prod(sizes)
            for place, factor in enumerate(term):
                slope = parts[place][1] * math.prod(sizes[:place] + sizes[place + 1 :])
                slopes[factor[:2]] = slopes[factor[:2]] + weight * slope
        if bumps:
            (rows, numbers), gaussians = np.array(bumps).T, gaussians_of(self.spec)
            offsets = (levels[gaussians.signals] - gaussians.centres[numbers]) * gaussians.scales
            weighted = self.weights[rows] * np.exp(-0.5 * np.sum(offsets**2, axis=1))[:, None]
            value = value + weighted.sum(axis=0)
            axes = zip(gaussians.signals.tolist(), gaussians.lags.tolist(), strict=True)
            for axis, pull in zip(axes, (offsets * gaussians.scales).T @ weighted, strict=True):
                slopes[axis] = slopes[axis] - pull
        return _Local(value, dict(slopes))


def _shaped(factor: Factor, level: float) -> tuple[float, float]:
    """A shape's value and slope. At a corner the slope is the mean of both sides', and a jump has none."""
    sign, knee = float(np.sign(level)), factor.knee or 0.0
    above = (1 + float(np.sign(level - knee))) / 2
    return {
        "abs": (abs(level), sign),
        "sign": (sign, 0.0),
        "sqrt": (sign * abs(level) ** 0.5, 0.5 / abs(level) ** 0.5 if level else math.inf),
        "min": (min(level, knee), 1 - above),
        "max": (max(level, knee), above),
    }[factor.function]


def signal_of(inputs: int, input: int | None) -> int:
    """The number of the chosen input. Without inputs it is that of the noise, which then drives the model."""
    if input is not None and not (isinstance(input, int | np.integer) and 1 <= input <= inputs):
        raise ValueError(f"input must be a number from 1 to {inputs}, not {input!r}")
    return int(input or 1)


@np.errstate(all="ignore")
def linearise(model: Parts, input: int | None) -> Linearisation:
    spec, source, known = model.spec, signal_of(model.spec.inputs, input), model.covariance
    if isinstance(spec, FirSpec) and not (known and known.terms):
        return Linearisation(_of_taps(model), None)
    fitted, doubts, levels = _fitted(model), _doubts(model), _means(model)
    terms, (low, high) = fitted.terms, limits_of(spec)
    linear = all(map(is_linear, terms))
    steady = None if linear else _steady_state(fitted, doubts, levels)
    if is_steady := steady is not None and low <= steady <= high:
        levels[0] = steady
    slopes = {key: float(slope[0]) for key, slope in fitted.at(levels).slopes.items() if slope[0]}
    slopes |= {} if spec.inputs else {(source, 0): 1.0}
    b_lags, a_lags = (sorted(lag for signal, lag in slopes if signal == own) for own in (source, 0))
    keys = [(source, lag) for lag in b_lags] + [(0, lag) for lag in a_lags]
    signs = np.repeat([1.0, -1.0], [len(b_lags), len(a_lags)])
    if doubts:
        spread: Spread = Joint(signs[:, None] * _root(fitted, doubts, levels, keys, bool(is_steady)))
    else:
        errors = {
            t[0][:2]: model.errors.get(n) for n, t in zip(model.terms, terms, strict=True) if t and linear
        }
        spread = Spread(np.array([errors.get(key) for key in keys], dtype=np.float64))
    b, a = np.split(signs * [slopes[key] for key in keys], [len(b_lags)])
    transfer = Transfer(np.array(b_lags, np.int64), b, np.array(a_lags, np.int64), a, spread)
    return Linearisation(transfer, None if linear else levels[:-1])


@np.errstate(all="ignore")
def steady_output(model: Parts) -> float | None:
    steady = _steady_state(_fitted(model), _doubts(model), _means(model))
    return None if steady is None else float(np.clip(steady, *limits_of(model.spec)))


def _means(model: Parts) -> Floats:
    """Of the output, the inputs and the noise."""
    *inputs, output = model.means or [0.0] * (model.spec.inputs + 1)
    return np.array([output, *inputs, 0.0])


def _fitted(model: Parts) -> _Sum:
    terms, inputs = model.terms, model.spec.inputs
    weights = np.array(list(terms.values()))[:, None]
    return _Sum(model.spec, [parse_term(name, inputs) for name in terms], weights, np.zeros(inputs + 2))


def _of_taps(model: Parts) -> Transfer:
    names = {lag: name for name in model.terms if (lag := lag_of(name)) is not None}
    ordered = [names[lag] for lag in sorted(names)]
    lags, taps = np.array(sorted(names), np.int64), np.array([model.terms[name] for name in ordered])
    errors = np.array([model.errors.get(name, np.nan) for name in ordered])
    spread = (
        of_taps(lags, taps, errors, model.covariance.spectrum)
        if model.covariance and names
        else Spread(errors)
    )
    return Transfer(lags, taps, lags[:0], taps[:0], spread)


def _doubts(model: Parts) -> _Sum | None:
    """Independent errors of the model, each of one standard deviation, as sums of terms."""
    spec, known = model.spec, model.covariance
    if not known or len(known.origins) != spec.inputs + 2 or foreign_terms(spec, known.terms):
        return None
    terms = [parse_term(name, spec.inputs) for name in known.terms]
    return _Sum(spec, terms, known.square_root(), np.array(known.origins))


def _steady_state(fitted: _Sum, doubts: _Sum | None, means: Floats) -> float | None:
    """Where the output rests under the mean inputs, by Newton's method from its own mean. An integrator does not."""
    levels = means.copy()
    doubt = float(np.linalg.norm(doubts.at(means).feedback)) if doubts else 0.0
    for _ in range(NEWTON_STEPS):
        local = fitted.at(levels)
        if not abs(restoring := 1 - local.feedback[0]) > EVIDENT * doubt:
            return None
        # At a root's infinite slope Newton's step would be nought, so the model takes a step of its own.
        step = (local.value[0] - levels[0]) / (restoring if math.isfinite(restoring) else 1.0)
        levels[0] += step
        if abs(step) <= SETTLED * (abs(levels[0]) + abs(means[0])) < math.inf:
            return float(levels[0])
    return None


def _root(fitted: _Sum, doubts: _Sum, levels: Floats, keys: list[tuple[int, int]], steady: bool) -> Floats:
    """Of the slopes' covariance. An error in the model also moves its steady state, and the slopes with that."""
    local = doubts.at(levels)
    root = np.array([local.slopes.get(key, 0 * local.value) for key in keys]).reshape(-1, len(local.value))
    if steady:
        here = fitted.at(levels)
        moves = local.value / (1 - here.feedback[0])
        if step := float(np.linalg.norm(moves)):
            there = fitted.at(levels + step * np.eye(len(levels))[0]).slopes
            bends = [there[key][0] - here.slopes[key][0] if key in there else 0.0 for key in keys]
            root += np.outer(bends, moves / step)
    return root
