"""The dictionary of candidate terms, and their names."""

import functools
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints
from ..specs import MAX_TAPS, SHAPES, FirSpec, NarmaxSpec, Shape
from ..specs import signal_names as signal_names

MANY_TAPS = 256
"""Past this, a lone input's names are taken from a table."""
CONSTANT = "1"
GAUSSIAN = 1000
"""Stands in a factor's `signal` for a radial basis function, whose number is then its `lag`."""
CONJUGATE, ENVELOPE = "conj", "envelope"
"""The functions of a complex factor. An envelope is its magnitude, and is written `|u[k]|`."""
PLAIN, CONJUGATED, ENVELOPED = -1, -2, -3
_CODES = {"": PLAIN, CONJUGATE: CONJUGATED, ENVELOPE: ENVELOPED} | {name: n for n, name in enumerate(SHAPES)}
_COMPLEX = re.compile(r"(conj\(|\|)(u\d{0,2})\[k(?:-([1-9]\d{0,7}))?\][)|](?:\^([2-9]))?")
_FACTOR = re.compile(r"(y|e|u\d{0,2})\[k(?:-([1-9]\d{0,7}))?\](?:\^([2-9]|10))?")
_SHAPED = re.compile(r"([a-z]+)\((y|u\d{0,2})\[k(?:-([1-9]\d{0,7}))?\](.*)\)")


class Factor(NamedTuple):
    """A lagged signal. Signal 0 is the output, then come the inputs, and the last is the residual."""

    signal: int
    lag: int
    function: str = ""
    """One of `SHAPES`, in a factor that is a term by itself; or `CONJUGATE` or `ENVELOPE`."""
    knee: float | None = None


Term = tuple[Factor, ...]
"""A product of factors in sorted order, envelopes last, each repeated as often as its power. The constant is empty."""


def is_linear(term: Term) -> bool:
    return not term or (len(term) == 1 and term[0].signal != GAUSSIAN and not term[0].function)


def name_of(term: Term, inputs: int) -> str:
    if term and term[0].signal == GAUSSIAN:
        return f"rbf{term[0].lag + 1}"
    signals, parts = signal_names(inputs), []
    for (signal, lag, function, knee), repeats in itertools.groupby(term):
        power, name = len(list(repeats)), signals[signal] + (f"[k-{lag}]" if lag else "[k]")
        if function:
            name = f"|{name}|" if function == ENVELOPE else str(Shape(function, name, knee))
        parts.append(name + f"^{power}" * (power > 1))
    return "*".join(parts) or CONSTANT


def parse_term(name: str, inputs: int) -> Term:
    """The term called `name`. Raises `ValueError` if it is not spelt as `name_of` spells it."""
    if found := re.fullmatch(r"rbf([1-9]\d{0,3})", name):
        return (Factor(GAUSSIAN, int(found[1]) - 1),)
    signals, factors = signal_names(inputs), []
    for part in name.split("*") if name != CONSTANT else ():
        if (found := _COMPLEX.fullmatch(part)) and found[2] in signals:
            function = ENVELOPE if found[1] == "|" else CONJUGATE
            factors += [Factor(signals.index(found[2]), int(found[3] or 0), function)] * int(found[4] or 1)
        elif (found := _SHAPED.fullmatch(name)) and found[2] in signals and found[1] != CONJUGATE:
            shape = Shape.parse(f"{found[1]}({found[2]}{found[4]})")
            factors = [Factor(signals.index(found[2]), int(found[3] or 0), shape.function, shape.knee)]
        elif (found := _FACTOR.fullmatch(part)) and found[1] in signals:
            factors += [Factor(signals.index(found[1]), int(found[2] or 0))] * int(found[3] or 1)
    term = tuple(sorted(factors, key=lambda factor: (factor.function == ENVELOPE, factor)))
    if name_of(term, inputs) != name:
        raise ValueError(f'"{name}" is not the name of a term, such as "u[k-3]" or "y[k-1]*u[k]^2"')
    return term


def factors_of(spec: NarmaxSpec) -> list[Factor]:
    """Each signal at each of its lags, and then any conjugates and envelopes that the terms have."""
    plain = [Factor(signal, lag) for signal, lags in enumerate(spec.lags) for lag in lags]
    terms = _memory_polynomial(spec, plain) if spec.complex else ()
    return plain + sorted({factor for term in terms for factor in term if factor.function})


def _memory_polynomial(spec: NarmaxSpec, plain: list[Factor]) -> Iterator[Term]:
    """The terms of a complex spec. In each degree the aligned ones come first, and the conjugate ones last."""
    lags = spec.lags
    carriers = [Factor(signal, lag) for signal, own in enumerate(spec.carriers, 1) for lag in own]
    pairs = [
        (carrier, Factor(carrier.signal, carrier.lag + shift, ENVELOPE))
        for shift in sorted(range(-spec.cross, spec.cross + 1), key=abs)
        for carrier in carriers
        if carrier.lag + shift in lags[carrier.signal]
    ]
    yield ()
    yield from ((factor,) for factor in plain)
    if spec.conjugate:
        yield from ((Factor(*f[:2], CONJUGATE),) for f in plain if 0 < f.signal <= spec.inputs)
        pairs += [(Factor(*f[:2], CONJUGATE), Factor(*f[:2], ENVELOPE)) for f in carriers]
    for power in range(1, spec.degree):
        yield from ((carrier, *[envelope] * power) for carrier, envelope in pairs)


@functools.lru_cache(maxsize=32)
def dictionary(spec: NarmaxSpec) -> dict[str, Term]:
    """Every candidate term by name: the constant, the monomials by degree, any Gaussians, and any shapes."""
    factors = [factor for factor in factors_of(spec) if not factor.function]
    if spec.complex:
        return {name_of(term, spec.inputs): term for term in _memory_polynomial(spec, factors)}
    by_degree = (
        itertools.combinations_with_replacement(factors, degree) for degree in range(spec.degree + 1)
    )
    bumps = [(Factor(GAUSSIAN, number),) for number in range(spec.rbf.count if spec.rbf else 0)]
    shaped = [
        (Factor(signal, lag, shape.function, shape.knee),)
        for shape, signal in spec.shaped
        for lag in spec.lags[signal]
    ]
    return {name_of(term, spec.inputs): term for term in itertools.chain(*by_degree, bumps, shaped)}


@functools.lru_cache(maxsize=MAX_TAPS)
def lag_name(lag: int, signal: str = "u") -> str:
    """The name of the tap at a lag."""
    return f"{signal}[k-{lag}]" if lag else f"{signal}[k]"


@functools.lru_cache(maxsize=MAX_TAPS)
def _input_and_lag(name: str, inputs: int) -> tuple[int, int] | None:
    found, signals = _FACTOR.fullmatch(name), signal_names(inputs)[1:-1]
    if found and found[1] in signals and lag_name(lag := int(found[2] or 0), found[1]) == name:
        return signals.index(found[1]), lag
    return None


def lag_of(name: str) -> int | None:
    """The lag of the tap called `name`, if that names a tap of a lone input."""
    return found[1] if (found := _input_and_lag(name, 1)) else None


def taps_by_lag(names: Iterable[str], inputs: int, signal: int) -> dict[int, str]:
    """Those of `names` that are taps of one input, counted from 1."""
    found = ((_input_and_lag(name, inputs), name) for name in names)
    return {place[1]: name for place, name in found if place and place[0] == signal - 1}


@functools.lru_cache(maxsize=4)
def _lag_names(count: int) -> NDArray[np.object_]:
    return np.array([lag_name(lag) for lag in range(count)], object)


def tap_names(spec: FirSpec, taps: Sequence[int] | Ints) -> list[str]:
    """Taps are numbered through the first input's candidates, then the second's, and so on."""
    signals, delays, width = signal_names(spec.inputs)[1:-1], spec.delays, spec.width
    if len(taps) > MANY_TAPS and spec.inputs == 1 and spec.lags.stop <= MAX_TAPS:
        names: list[str] = _lag_names(1 << spec.lags.stop.bit_length())[delays[0] :][taps].tolist()
        return names
    return [lag_name(delays[tap // width] + tap % width, signals[tap // width]) for tap in map(int, taps)]


def taps_of(spec: FirSpec, names: Iterable[str]) -> dict[str, int]:
    """The numbers of those of `names` that are among the spec's taps."""
    inputs, delays, width = spec.inputs, spec.delays, spec.width
    return {
        name: found[0] * width + tap
        for name in names
        if (found := _input_and_lag(name, inputs)) and 0 <= (tap := found[1] - delays[found[0]]) < width
    }


@functools.lru_cache(maxsize=4)
def _all_taps(delays: tuple[int, ...], width: int) -> frozenset[str]:
    inputs = zip(signal_names(len(delays))[1:-1], delays, strict=True)
    taps = (lag_name(lag, signal) for signal, delay in inputs for lag in range(delay, delay + width))
    return frozenset([CONSTANT, *taps])


def foreign_terms(spec: FirSpec | NarmaxSpec, names: Collection[str]) -> list[str]:
    """Those of `names` that are not among the spec's candidates."""
    if isinstance(spec, NarmaxSpec):
        known = frozenset(dictionary(spec))
    elif len(names) > spec.size / 8:  # Then it is quicker to name them all than to read each.
        known = _all_taps(spec.delays, spec.width)
    else:
        known = frozenset([CONSTANT, *taps_of(spec, names)])
    return [] if known.issuperset(names) else [name for name in names if name not in known]


class Gaussians(NamedTuple):
    """Radial basis functions as arrays for a kernel. Axis a is `signals[a]` at `lags[a]`."""

    signals: Ints
    lags: Ints
    scales: Floats
    """One over each axis's width."""
    centres: Floats


def gaussians_of(spec: FirSpec | NarmaxSpec) -> Gaussians:
    if isinstance(spec, FirSpec) or spec.rbf is None:
        return Gaussians(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty((0, 0)))
    if not spec.rbf.is_placed:
        raise ValueError(
            "rbf: give the centres and the width, or have a batch fit place them and start from that"
        )
    signals, lags = np.array(
        [f[:2] for f in factors_of(spec) if f.signal <= spec.inputs], dtype=np.int64
    ).T.copy()
    return Gaussians(signals, lags, np.ones(len(lags)) / np.array(spec.rbf.width), np.array(spec.rbf.centres))


class Shapes(NamedTuple):
    """The shapes of some factors as arrays for a kernel."""

    functions: Ints
    """Places in `SHAPES`, or `PLAIN`, `CONJUGATED` or `ENVELOPED`, which are negative."""
    knees: Floats


def shapes_of(factors: Sequence[Factor]) -> Shapes:
    functions = [_CODES[factor.function] for factor in factors]
    return Shapes(
        np.array(functions, np.int64), np.array([factor.knee or 0.0 for factor in factors], np.float64)
    )


def limits_of(spec: FirSpec | NarmaxSpec) -> Floats:
    low, high = spec.limits if isinstance(spec, NarmaxSpec) else (None, None)
    return np.array([-np.inf if low is None else low, np.inf if high is None else high])


class Table(NamedTuple):
    """Terms as arrays for a kernel: term i is the product of the factors `starts[i]:starts[i + 1]`."""

    starts: Ints
    signals: Ints
    lags: Ints
    gaussians: Gaussians
    shapes: Shapes
    origins: Floats
    """From which the signals are measured. Shapes are of the signals themselves."""
    limits: Floats
    """Of the output, measured from its origin."""

    @property
    def memory(self) -> int:
        """The longest lag that any term reads."""
        plain = self.signals != GAUSSIAN
        return int(max(self.lags[plain].max(initial=0), 0 if plain.all() else self.gaussians.lags.max()))


def tabulate(terms: Iterable[Term], spec: FirSpec | NarmaxSpec, origins: Floats | None = None) -> Table:
    """Terms of `spec`, to be evaluated on signals that are measured from `origins`."""
    listed, gaussians = list(terms), gaussians_of(spec)
    origins = np.zeros(spec.inputs + 2) if origins is None else origins
    factors = [factor for term in listed for factor in term]
    return Table(
        np.cumsum([0, *map(len, listed)], dtype=np.int64),
        np.array([factor.signal for factor in factors], dtype=np.int64),
        np.array([factor.lag for factor in factors], dtype=np.int64),
        gaussians._replace(centres=gaussians.centres - origins[gaussians.signals]),
        shapes_of(factors),
        origins,
        limits_of(spec) - origins[0],
    )


def expand(term: Term, offsets: Sequence[float]) -> dict[Term, float]:
    """The term, with `offsets[signal]` added to each of its factors, multiplied out."""
    parts: dict[Term, float] = {(): 1.0}
    for factor in term:
        grown = {(*part, factor): size for part, size in parts.items()}
        if is_linear((factor,)) and (offset := offsets[factor.signal]):
            for part, size in parts.items():
                grown[part] = grown.get(part, 0.0) + size * offset
        parts = grown
    return parts


def _simplest_first(term: Term) -> tuple[bool, int, Term]:
    return bool(term and term[0].function), len(term), term


def expansion(terms: Sequence[Term], offsets: Sequence[float]) -> tuple[list[Term], Floats]:
    """The terms that `expand` gives for all of `terms`, simplest first, and a row of weights for each of those."""
    expanded = [expand(term, offsets) for term in terms]
    found = sorted({part for parts in expanded for part in parts}, key=_simplest_first)
    places, weights = {part: place for place, part in enumerate(found)}, np.zeros((len(terms), len(found)))
    for row, parts in zip(weights, expanded, strict=True):
        row[[places[part] for part in parts]] = list(parts.values())
    return found, weights
