"""Following the active taps from sample to sample: minimise |b − Ax|² / (|x|² + γ) over an exponential window.

Each sample enters the weighted moments of the active taps, and then some of them take the exact coordinate steps of
Onose and Dumitrescu, "Adaptive Cyclic and Randomized Coordinate Descent for the Sparse Total Least Squares Problem".
With several inputs, each tap's part in |x|² is divided by its own input's γ.
Several times a window they are solved for together, so that a correlated input does not slow them.

Forgetting never takes a tap below a share of what was once known of it. An *anchor* makes up the difference, at
the value that the tap had then. So silence, tones and sweeps need no detector: the directions that the input
renews are learnt, and the others are held.
"""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints, Value, Values
from ....numerics import cholesky
from ....numerics.jit import Record, inline, kernel, records
from ....numerics.vectors import TINY, dot, energy, magnitude, square
from ....specs import FirSpec
from ..history import History
from ..rayleigh import best_tap, uniform

MOST_ACTIVE = 128
"""Each sample costs the square of this. A response with more taps is the dense estimator's."""
KEPT = 0.05
"""The share of the most that was known of a tap that is never forgotten."""
LARGEST_SHIFT = 0.6
"""The input noise is credited with at most this share of the power in the input's weakest direction."""
EVIDENCE_CAP = 12.0
"""Bounds how long a tap that was once large outstays its use."""
COLLINEAR = 1e-10
"""A tap with a smaller share of its energy outside the others cannot be told from them."""
ROUNDING = 1e-13
"""The share of the output's energy below which a residual is rounding."""
LARGEST_NORM = 1e150
ORDER = 4
"""Of the filter that whitens the noise."""


class Taps(NamedTuple):
    """One entry for each active tap."""

    place: Ints
    """Numbered through each input's candidates in turn."""
    coef: Values
    variance: Floats
    evidence: Floats
    """A running mean of the squared t statistic."""
    known: Floats
    """The most energy that the tap has lately had outside the others."""
    prior: Floats
    """The energy of a warm start, which fades like old data."""
    anchor: Floats
    """The energy added to the data's, at the value `anchored`."""
    anchored: Values


class Placing(NamedTuple):
    """Where each active tap reads."""

    source: Ints
    lag: Ints


class Scratch(NamedTuple):
    row: Values
    column: Values
    parts: Values


class Sparse(NamedTuple):
    now: Record
    inputs: Record
    """For each: its noise variance over the noisiest one's, its `Stretch.loudness`, and the square of a usual tap."""
    taps: Taps
    mean: Values
    """Of the active taps, then of the output."""
    moments: Values
    """The lower triangle of their centred, weighted products. The column's factor is conjugated."""
    root: Values
    """The factor of `cholesky`, as of the last solve."""
    whitener: Values
    """Of the noise, without its leading 1. `now.order` is 0 while the noise is white."""
    derived: Placing
    scratch: Scratch


def new_sparse(spec: FirSpec) -> Sparse:
    """`noise_ratio` is that of the noisiest input, and `norm` weighs each tap by its input's `noisiness`."""
    room, dtype = min(spec.size - 1, MOST_ACTIVE), spec.dtype
    now = records(
        # The taps and their window.
        count=0, constant=dtype(), constant_variance=0.0, norm=0.0, rss=0.0, weight=0.0, weight2=0.0, age=0,
        # Settings, and what the last review found.
        window=1.0, noise_ratio=math.inf, given_steps=0, randomized=0, input_floor=math.inf,
        inflation=1.0, blindness_borne=0.0, order=0,
        # A warm start, and the share of it that is left.
        prior_weight=0.0, prior_noise=0.0, fading=1.0,
        # From one solve to the next.
        quotient_ratio=math.inf, input_noise=0.0, steps=0.0, steps_due=0.0, next_step=0, random=0, solved_at=0,
        solve_at=0, held=0, needs_engine=0,
    )  # fmt: skip
    kinds = {"place": np.int64, "coef": dtype, "anchored": dtype}
    return Sparse(
        now,
        records(spec.inputs, noisiness=1.0, loudness=1.0, tap_power=math.inf),
        Taps(*(np.zeros(room, kinds.get(name, float)) for name in Taps._fields)),
        np.zeros(room + 1, dtype),
        np.zeros((room + 1, room + 1), dtype),
        np.zeros((room, room), dtype),
        np.zeros(ORDER, dtype),
        Placing(np.zeros(room, np.int64), np.zeros(room, np.int64)),
        Scratch(*(np.zeros(room + 1, dtype) for _ in Scratch._fields)),
    )


@inline
def predict(sparse: Sparse, history: History, newest: int, ranges: Record) -> tuple[Value, float]:
    """The prediction, and the power gain of the taps whose input is missing. Leaves the taps' inputs in `row`."""
    guess, blindness, coef = sparse.now[0].constant, 0.0, sparse.taps.coef
    for i in range(sparse.now[0].count):
        # Unsigned indices need no test for counting from the end.
        source, place = np.uint64(sparse.derived.source[i]), np.uint64(newest - sparse.derived.lag[i])
        value = history.inputs[source, place]
        if not history.known[source, place]:
            value = ranges[source].centre
            blindness += square(coef[i]) * sparse.inputs[source].loudness
        sparse.scratch.row[i] = value
        guess += coef[i] * value
    return guess, blindness


@inline
def accumulate(sparse: Sparse, output: Value, error: Value, weight: float, rate: float) -> None:
    """Forget the share `rate` of the past, and take in the row that was just predicted."""
    now, swing, kept = sparse.now[0], sparse.scratch.row, 1.0 - rate
    now.weight, now.weight2 = kept * now.weight + weight, kept * kept * now.weight2 + weight * weight
    now.fading *= kept
    share, residual = weight / now.weight, 0.0
    swing[now.count] = output
    for i in range(now.count + 1):
        swing[i] -= sparse.mean[i]
        sparse.mean[i] += share * swing[i]
        residual += swing[i] * (sparse.taps.coef[i] if i < now.count else -1.0)
        products, scale = sparse.moments[i], weight * (1.0 - share) * swing[i]
        for j in range(i + 1):
            products[j] = kept * products[j] + scale * swing[j].conjugate()
    now.rss = kept * now.rss + weight * (1.0 - share) * square(residual)
    now.constant += error * (weight / (now.weight + now.fading * now.prior_weight))
    now.age += 1


@inline
def update(sparse: Sparse) -> None:
    now = sparse.now[0]
    if now.age >= now.solve_at:
        solve(sparse)
        return
    now.steps_due += now.steps
    while now.steps_due >= 1.0:
        now.steps_due -= 1.0
        if now.randomized:
            now.next_step = int(uniform(now) * now.count)
        else:
            now.next_step = now.next_step + 1 if now.next_step + 1 < now.count else 0
        _step(sparse, now.next_step)
    now.needs_engine |= not now.norm + magnitude(now.constant) < LARGEST_NORM


@inline
def _input_of(sparse: Sparse, i: int) -> Record:
    return sparse.inputs[np.uint64(sparse.derived.source[i])]


@inline
def _slope(sparse: Sparse, i: int) -> Value:
    """The product of the residual with tap i."""
    count, moments, coef = sparse.now[0].count, sparse.moments, sparse.taps.coef
    slope = moments[count, i]
    for j in range(count):
        product = moments[max(i, j), min(i, j)]
        slope -= (product.conjugate() if j < i else product) * coef[j]
    return slope


@inline
def _step(sparse: Sparse, i: int) -> None:
    now, taps, noisiness = sparse.now[0], sparse.taps, _input_of(sparse, i).noisiness
    old, own, slope = taps.coef[i], sparse.moments[i, i].real, _slope(sparse, i)
    c0, pull = slope + own * old, taps.anchor[i] * taps.anchored[i]
    norm = now.quotient_ratio + now.norm
    norm = max((norm / noisiness if noisiness < 1.0 else norm) - square(old), now.quotient_ratio)
    if now.rss < LARGEST_SHIFT * own * (norm + square(old)):
        rest = now.rss + (old.conjugate() * (c0 + slope)).real + taps.anchor[i] * square(taps.anchored[i])
        new = taps.coef[i] = best_tap(c0 + pull, own + taps.anchor[i], rest, norm)
        move = new - old
        now.rss = max(now.rss + (move.conjugate() * (move * own - 2.0 * slope)).real, 0.0)
        now.norm += noisiness * (move.conjugate() * (new + old)).real
        now.constant -= move * sparse.mean[i]


@kernel
def _measure(sparse: Sparse) -> None:
    """Put the slopes into `column`, and find |r|² and |x|² afresh, so that nothing carried can drift."""
    now, coef = sparse.now[0], sparse.taps.coef
    rss = whole = sparse.moments[now.count, now.count].real
    norm = 0.0
    for i in range(now.count):
        sparse.scratch.column[i] = _slope(sparse, i)
        rss -= (coef[i].conjugate() * (sparse.moments[now.count, i] + sparse.scratch.column[i])).real
        norm += _input_of(sparse, i).noisiness * square(coef[i])
    now.rss, now.norm = max(rss, ROUNDING * whole), norm


@kernel
def _factor(sparse: Sparse, added: Floats, shift: float) -> None:
    """Factor the taps' moments, with `added` less their noise on the diagonal. Leaves the inverse's in `variance`."""
    for i in range(sparse.now[0].count):
        own, noise = sparse.moments[i, i].real + added[i], shift * _input_of(sparse, i).noisiness
        fresh = own - noise - cholesky.project(sparse.root, i, sparse.moments[i], sparse.scratch.parts)
        cholesky.append(sparse.root, i, sparse.scratch.parts, max(fresh, COLLINEAR * own, 1e-290))
    cholesky.inverse_diagonal(sparse.root, sparse.now[0].count, sparse.taps.variance)


@inline
def _safe_shift(sparse: Sparse, wanted: float) -> float:
    """The quotient's value, as far as it can be subtracted. Beyond that the ratio is wrong, and it falls off again."""
    count, direction, parts = sparse.now[0].count, sparse.scratch.row, sparse.scratch.parts
    total, worst, weakest = 0.0, 0.0, 0
    for i in range(count):
        doubt = sparse.taps.variance[i] * _input_of(sparse, i).noisiness
        total += doubt
        if doubt > worst:
            worst, weakest = doubt, i
    if wanted * total <= LARGEST_SHIFT:
        return wanted
    # Inverse iteration, from the tap that is least well known, finds the weakest direction beside the noise.
    for i in range(count):
        direction[i] = 1.0 if i == weakest else 0.0
    for _ in range(4):
        length = energy(direction, count)
        _scale_by_noise(sparse, direction)
        worst = cholesky.project(sparse.root, count, direction, parts) / length
        for i in range(count):
            direction[i] = 0.0
        cholesky.combine(sparse.root, count, parts, 1.0 / worst, direction)
        _scale_by_noise(sparse, direction)
    bound = LARGEST_SHIFT / worst
    return min(wanted, bound * bound / wanted)


@inline
def _scale_by_noise(sparse: Sparse, values: Values) -> None:
    for i in range(sparse.now[0].count):
        values[i] *= math.sqrt(_input_of(sparse, i).noisiness)


@inline
def _noise(now: Record) -> float:
    """A coefficient's variance, times the energy of its tap outside the others."""
    prior = now.fading * now.prior_weight
    spread = (now.weight2 + now.fading * prior) / max(now.weight + prior, TINY)
    freedom = max(now.weight - (now.count + 1) * spread, spread) + prior
    return float(max(spread * (now.rss + prior * now.prior_noise) / max(freedom, TINY), 1e-290))


@inline
def _set_anchors(sparse: Sparse, unit: float, elapsed: int) -> bool:
    """Make up what each tap lacks, from the variances of the data and the prior alone. Returns whether any does."""
    now, taps, lacking, held = sparse.now[0], sparse.taps, False, 0
    for i in range(now.count):
        # No tap is ever less well known than that it is of about the size of the others.
        fresh, least = 1.0 / taps.variance[i], unit / _input_of(sparse, i).tap_power
        lack = max(KEPT * taps.known[i], least) - fresh
        if fresh > 0.5 * taps.known[i] and KEPT * fresh > max(least, taps.anchor[i]):
            taps.anchored[i], taps.prior[i], taps.anchor[i] = taps.coef[i], 0.0, 0.0
        if lack > 0.0:
            taps.anchor[i] += lack
        else:
            taps.known[i] = max(fresh, taps.known[i] / (1.0 + KEPT * elapsed / now.window))
        lacking, held = lacking or lack > 0.0, held + (fresh < 0.5 * KEPT * taps.known[i])
    now.held = 2 * held > now.count
    return lacking


@inline
def _is_sizeable(value: Value) -> bool:
    return bool(abs(value.real) + abs(value.imag) > TINY)


@kernel
def solve(sparse: Sparse) -> None:
    """One Newton step on the quotient: (Φ − J I) x = ψ, with the anchors. Then the taps' variances and evidence."""
    now, taps, column, parts = sparse.now[0], sparse.taps, sparse.scratch.column, sparse.scratch.parts
    count, elapsed = now.count, now.age - now.solved_at
    for i in range(count + 1):
        for j in range(i + 1):
            sparse.moments[i, j] *= _is_sizeable(sparse.moments[i, j])
        sparse.mean[i] *= _is_sizeable(sparse.mean[i])
    now.fading *= now.fading > ROUNDING
    for i in range(count):
        taps.anchor[i] = now.fading * taps.prior[i]
    _measure(sparse)
    _factor(sparse, taps.anchor, 0.0)
    shift = _safe_shift(sparse, min(now.rss / (now.noise_ratio + now.norm), now.input_floor * now.weight))
    if _set_anchors(sparse, _noise(now), elapsed) or shift > 0.0:
        _factor(sparse, taps.anchor, shift)
    for i in range(count):
        noise = shift * _input_of(sparse, i).noisiness
        column[i] += noise * taps.coef[i] + taps.anchor[i] * (taps.anchored[i] - taps.coef[i])
        now.constant += taps.coef[i] * sparse.mean[i]
    cholesky.project(sparse.root, count, column, parts)
    cholesky.combine(sparse.root, count, parts, 1.0, taps.coef)
    _measure(sparse)

    unit, weight = _noise(now) * now.inflation, max(now.weight + now.fading * now.prior_weight, TINY)
    now.constant += (sparse.mean[count] - now.constant) * (
        now.weight / weight if now.fading * now.prior_weight < now.weight else 0.0
    )
    now.constant -= dot(taps.coef, sparse.mean, count)
    for i in range(count):
        column[i] = sparse.mean[i].conjugate()
    now.constant_variance = unit * (1.0 / weight + cholesky.project(sparse.root, count, column, parts))
    rate = min(1.0, elapsed / min(max(now.window, 400.0), 0.125 * (now.age + now.prior_weight) + 1.0))
    for i in range(count):
        taps.variance[i] *= unit * (1.0 + shift * _input_of(sparse, i).noisiness * taps.variance[i])
        taps.evidence[i] += rate * (
            min(square(taps.coef[i]) / taps.variance[i], EVIDENCE_CAP) - taps.evidence[i]
        )

    # The steps until the next solve descend the quotient whose value is the shift just used.
    # That was for the residual before this step, and the one now left has no room for more input noise than γ allows.
    now.quotient_ratio = max(now.rss / shift - now.norm, now.noise_ratio) if shift > 0.0 else math.inf
    now.input_noise = shift / weight
    # Each tap's optimum moves on the time scale of the window, so a long window needs few steps a sample.
    # Random picks repeat themselves, so it takes more of them.
    usual = min((300.0 / weight) ** 2, 4.0, count) * (2 if now.randomized else 1)
    now.steps = min(count, now.given_steps) or usual
    period = min(max(min(weight / 8.0, 128.0), count * count / 64.0), now.age / 16.0 + count)
    now.solved_at, now.solve_at = now.age, now.age + max(int(period), 4)
    now.needs_engine |= not now.norm + magnitude(now.constant) + now.rss < LARGEST_NORM * LARGEST_NORM
