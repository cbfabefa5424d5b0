"""From a model to the transfer function of one input, for small moves about a steady state.

A small complex move δ gives A δ + B conj(δ), by Wirtinger's derivatives. A is the transfer function, and B its image.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Value, Values
from ..covariance import Covariance, PathErrors
from ..dictionary.curves import Curve, RunningSum
from ..dictionary.terms import (
    CONJUGATE,
    ENVELOPE,
    GAUSSIAN,
    Factor,
    Term,
    foreign_terms,
    gaussians_of,
    is_linear,
    limits_of,
    parse_term,
    taps_by_lag,
)
from ..specs import FirSpec, NarmaxSpec
from .spread import Figure, Joint, Spread, of_taps
from .transfer import Transfer

NEWTON_STEPS, SETTLED = 20, 1e-7
EVIDENT = 3.0
"""Standard errors."""
Key = tuple[int, int]
"""A signal and a lag. The conjugate of an input has minus its number."""


class Parts(NamedTuple):
    """What is read of a model."""

    spec: FirSpec | NarmaxSpec
    terms: Mapping[str, Value]
    errors: Mapping[str, float]
    covariance: Covariance | None
    means: tuple[Value, ...]
    samples: int
    carrier_offset: float
    paths: tuple[PathErrors | None, ...] = ()
    curve: Curve | None = None
    running_sum: RunningSum | None = None


class Linearisation(NamedTuple):
    transfer: Transfer
    point: Values | None
    """The levels of the output and then the inputs. None if the model is linear."""
    image_rejection: Figure | None = None
    """In dB, at 0 Hz."""


class _Local(NamedTuple):
    """Weighted sums of terms where the signals stand still, and their slopes by each signal and lag."""

    value: Values
    slopes: dict[Key, Values]

    @property
    def drive(self) -> Values:
        """By the first input."""
        return sum((slope for (signal, _), slope in self.slopes.items() if signal == 1), 0 * self.value)

    @property
    def feedback(self) -> Values:
        return sum((slope for (signal, _), slope in self.slopes.items() if not signal), 0 * self.value)


class _Sum(NamedTuple):
    """Terms of the signals less `origins`, with a row of weights each."""

    spec: FirSpec | NarmaxSpec
    terms: Sequence[Term]
    weights: Values
    origins: Values

    def at(self, levels: Values) -> _Local:
        zero = np.zeros(self.weights.shape[1], self.weights.dtype)
        value, slopes = zero, defaultdict[Key, Values](lambda: zero)
        away, bumps = (levels - self.origins).tolist(), []
        for row, (term, weight) in enumerate(zip(self.terms, self.weights, strict=True)):
            if term and term[0].signal == GAUSSIAN:
                bumps.append((row, term[0].lag))
                continue
            parts = [_shaped(f, levels[f.signal]) if f.function else (away[f.signal], 1.0, 0.0) for f in term]
            sizes = [size for size, *_ in parts]
            value = value + weight * math.prod(sizes)
            for place, factor in enumerate(term):
                (signal, lag, *_), (_, slope, mirrored) = factor, parts[place]
                others = math.prod(sizes[:place] + sizes[place + 1 :])
                slopes[signal, lag] = slopes[signal, lag] + weight * (slope * others)
                if mirrored:
                    slopes[-signal, lag] = slopes[-signal, lag] + weight * (mirrored * others)
        if bumps:
            (rows, numbers), gaussians = np.array(bumps).T, gaussians_of(self.spec)
            offsets = (levels[gaussians.signals] - gaussians.centres[numbers]) * gaussians.scales
            weighted = self.weights[rows] * np.exp(-0.5 * np.sum(offsets**2, axis=1))[:, None]
            value = value + weighted.sum(axis=0)
            axes = zip(gaussians.signals.tolist(), gaussians.lags.tolist(), strict=True)
            for axis, pull in zip(axes, (offsets * gaussians.scales).T @ weighted, strict=True):
                slopes[axis] = slopes[axis] - pull
        return _Local(value, dict(slopes))


def _shaped(factor: Factor, level: Value) -> tuple[Value, Value, Value]:
    """A function's value, and its slopes by the signal and by its conjugate.

    At a corner the slope is the mean of both sides', and a jump has none.
    """
    if factor.function == CONJUGATE:
        return level.conjugate(), 0.0, 1.0
    if factor.function == ENVELOPE:
        half = level / abs(level) / 2 if level else 0.0
        return abs(level), half.conjugate(), half
    sign, knee = float(np.sign(level)), factor.knee or 0.0
    above = (1 + float(np.sign(level - knee))) / 2
    value, slope = {
        "abs": (abs(level), sign),
        "sign": (sign, 0.0),
        "sqrt": (sign * abs(level) ** 0.5, 0.5 / abs(level) ** 0.5 if level else math.inf),
        "min": (min(level, knee), 1 - above),
        "max": (max(level, knee), above),
    }[factor.function]
    return value, slope, 0.0


def signal_of(inputs: int, input: int | None) -> int:
    """The number of the chosen input. Without inputs it is that of the noise, which then drives the model."""
    if input is not None and not (isinstance(input, int | np.integer) and 1 <= input <= inputs):
        raise ValueError(f"input must be a number from 1 to {inputs}, not {input!r}")
    return int(input or 1)


@np.errstate(all="ignore")
def linearise(model: Parts, input: int | None) -> Linearisation:
    spec, source, known = model.spec, signal_of(model.spec.inputs, input), model.covariance
    if isinstance(spec, FirSpec) and not (known and known.terms):
        return Linearisation(_of_taps(model, source), None)
    fitted, doubts, levels = _fitted(model), _doubts(model), _means(model)
    terms, (low, high) = fitted.terms, limits_of(spec)
    linear = all(is_linear(term) or _is_conjugate(term) for term in terms)
    steady = None if linear else _steady_state(fitted, doubts, levels)
    if is_steady := steady is not None and low <= steady.real <= high:
        levels[0] = steady
    slopes = {key: slope[0].item() for key, slope in fitted.at(levels).slopes.items() if slope[0]}
    slopes |= {} if spec.inputs else {(source, 0): 1.0}
    b_lags, a_lags = (sorted(lag for signal, lag in slopes if signal == own) for own in (source, 0))
    keys = [(source, lag) for lag in b_lags] + [(0, lag) for lag in a_lags]
    signs = np.repeat([1.0, -1.0], [len(b_lags), len(a_lags)])
    if doubts:
        spread: Spread = Joint(signs[:, None] * _root(fitted, doubts, levels, keys, bool(is_steady)))
    else:
        # About zero, the terms with envelopes add nothing to the slopes.
        plain = linear or (spec.complex and not levels[1:].any())
        named = zip(model.terms, terms, strict=True)
        errors = {t[0][:2]: model.errors.get(name) for name, t in named if t and plain and is_linear(t)}
        spread = Spread(np.array([errors.get(key) for key in keys], dtype=np.float64))
    b, a = np.split(signs * np.array([slopes[key] for key in keys], spec.dtype), [len(b_lags)])
    transfer = Transfer(np.array(b_lags, np.int64), b, np.array(a_lags, np.int64), a, spread)
    imaged = any(term[0].signal == source and term[0].function == CONJUGATE for term in terms if term)
    rejection = _image_rejection(slopes, doubts, levels, source) if imaged else None
    if model.curve:
        levels[0], slope = model.curve.at((steady_output(model._replace(curve=None)) or levels[0]).real)
        transfer = transfer.scaled(slope)
    if model.running_sum and model.running_sum.input == source:
        transfer = transfer.with_ramp(model.running_sum.slope)
    return Linearisation(transfer, None if linear and not model.curve else levels[:-1], rejection)


def _is_conjugate(term: Term) -> bool:
    return len(term) == 1 and term[0].function == CONJUGATE


def _image_rejection(slopes: dict[Key, Value], doubts: _Sum | None, levels: Values, source: int) -> Figure:
    """At 0 Hz, which lies within the input's band however narrow that is. Any feedback acts on both alike."""

    def sums(by_key: dict[Key, Value]) -> list[Value]:
        return [sum(slope for key, slope in by_key.items() if key[0] == own) for own in (source, -source)]

    direct, image = np.array(sums(slopes))
    of_direct, of_image = sums(doubts.at(levels).slopes) if doubts else (np.nan, np.nan)
    relative = np.linalg.norm(np.atleast_1d(of_direct / direct - of_image / image)) / 2**0.5
    return Figure(20 * np.log10(abs(direct / image)), float(20 / np.log(10) * relative))


@np.errstate(all="ignore")
def steady_output(model: Parts) -> Value | None:
    steady = _steady_state(_fitted(model), _doubts(model), _means(model))
    if steady is None or model.spec.complex:
        return steady
    if model.curve:
        return model.curve.at(steady.real)[0]
    return float(np.clip(steady, *limits_of(model.spec)))


def _means(model: Parts) -> Values:
    """Of the output, the inputs and the noise."""
    *inputs, output = model.means or [0.0] * (model.spec.inputs + 1)
    return np.array([output, *inputs, 0.0], model.spec.dtype)


def _fitted(model: Parts) -> _Sum:
    terms, inputs = model.terms, model.spec.inputs
    weights: Values = np.array(list(terms.values()), model.spec.dtype)[:, None]
    return _Sum(model.spec, [parse_term(name, inputs) for name in terms], weights, np.zeros(inputs + 2))


def _of_taps(model: Parts, source: int) -> Transfer:
    names = taps_by_lag(model.terms, model.spec.inputs, source)
    ordered = [names[lag] for lag in sorted(names)]
    lags = np.array(sorted(names), np.int64)
    taps: Values = np.array([model.terms[name] for name in ordered], model.spec.dtype)
    errors = np.array([model.errors.get(name, np.nan) for name in ordered])
    levels = model.covariance.spectrum_for(source - 1) if model.covariance and names else ()
    spread = of_taps(lags, taps, errors, levels) if levels else Spread(errors)
    return Transfer(lags, taps, lags[:0], taps[:0], spread)


def _doubts(model: Parts) -> _Sum | None:
    """Independent errors of the model, each of one standard deviation, as sums of terms."""
    spec, known = model.spec, model.covariance
    if not known or len(known.origins) != spec.inputs + 2 or foreign_terms(spec, known.terms):
        return None
    terms = [parse_term(name, spec.inputs) for name in known.terms]
    root, origins = known.square_root(), np.array(known.origins)
    if np.iscomplexobj(root) != spec.complex or (np.iscomplexobj(origins) and not spec.complex):
        return None
    return _Sum(spec, terms, root, origins)


def _steady_state(fitted: _Sum, doubts: _Sum | None, means: Values) -> Value | None:
    """Where the output rests under the mean inputs, by Newton's method from its own mean. An integrator does not."""
    levels = means.copy()
    doubt = float(np.linalg.norm(doubts.at(means).feedback)) if doubts else 0.0
    # If the inputs' lasting pull is in doubt too, the model follows a drift, and settles where it does.
    if (
        doubts
        and fitted.spec.inputs
        and abs(fitted.at(means).drive[0]) < EVIDENT * np.linalg.norm(doubts.at(means).drive)
    ):
        doubt = 0.0
    for _ in range(NEWTON_STEPS):
        local = fitted.at(levels)
        if not abs(restoring := 1 - local.feedback[0]) > EVIDENT * doubt:
            return None
        # At a root's infinite slope Newton's step would be nought, so the model takes a step of its own.
        step = (local.value[0] - levels[0]) / (restoring if cmath.isfinite(restoring) else 1.0)
        levels[0] += step
        if abs(step) <= SETTLED * (abs(levels[0]) + abs(means[0])) < math.inf:
            return levels[0].item()
    return None


def _root(fitted: _Sum, doubts: _Sum, levels: Values, keys: list[Key], steady: bool) -> Values:
    """Of the slopes' covariance. An error in the model also moves its steady state, and the slopes with that."""
    local = doubts.at(levels)
    root = np.array([local.slopes.get(key, 0 * local.value) for key in keys]).reshape(-1, len(local.value))
    if steady:
        here = fitted.at(levels)
        moves = local.value / (1 - here.feedback[0])
        if step := float(np.linalg.norm(moves)):
            there = fitted.at(levels + step * np.eye(len(levels))[0]).slopes
            bends = [there[key][0] - here.slopes[key][0] if key in there else 0.0 for key in keys]
            root = root + np.outer(bends, moves / step)
    return root
