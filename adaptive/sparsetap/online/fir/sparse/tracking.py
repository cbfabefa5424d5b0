"""Following the active taps from sample to sample: minimise |b − Ax|² / (|x|² + γ) over an exponential window.

Each sample enters the weighted moments of the active taps, and then some of them take the exact coordinate steps of
Onose and Dumitrescu, "Adaptive Cyclic and Randomized Coordinate Descent for the Sparse Total Least Squares Problem".
Several times a window they are solved for together, so that a correlated input does not slow them.

Forgetting never takes a tap below a share of what was once known of it. An *anchor* makes up the difference, at
the value that the tap had then. So silence, tones and sweeps need no detector: the directions that the input
renews are learnt, and the others are held.
"""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....numerics import cholesky
from ....numerics.jit import Record, inline, kernel, records
from ....numerics.vectors import TINY, dot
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
    """Counted from the first candidate lag."""
    coef: Floats
    variance: Floats
    evidence: Floats
    """A running mean of the squared t statistic."""
    known: Floats
    """The most energy that the tap has lately had outside the others."""
    prior: Floats
    """The energy of a warm start, which fades like old data."""
    anchor: Floats
    """The energy added to the data's, at the value `anchored`."""
    anchored: Floats


class Scratch(NamedTuple):
    row: Floats
    column: Floats
    parts: Floats


class Sparse(NamedTuple):
    now: Record
    taps: Taps
    mean: Floats
    """Of the active taps, then of the output."""
    moments: Floats
    """The lower triangle of their centred, weighted products."""
    root: Floats
    """The factor of `cholesky`, as of the last solve."""
    whitener: Floats
    """Of the noise, without its leading 1. `now.order` is 0 while the noise is white."""
    scratch: Scratch


def new_sparse(candidates: int) -> Sparse:
    room = min(candidates, MOST_ACTIVE)
    now = records(
        # The taps and their window.
        count=0, constant=0.0, constant_variance=0.0, norm=0.0, rss=0.0, weight=0.0, weight2=0.0, age=0,
        # Settings, and what the last review found.
        window=1.0, noise_ratio=math.inf, given_steps=0, randomized=0, tap_power=math.inf, input_floor=math.inf,
        inflation=1.0, blindness_borne=0.0, order=0,
        # A warm start, and the share of it that is left.
        prior_weight=0.0, prior_noise=0.0, fading=1.0,
        # From one solve to the next.
        quotient_ratio=math.inf, input_noise=0.0, steps=0.0, steps_due=0.0, next_step=0, random=0, solved_at=0,
        solve_at=0, held=0, needs_engine=0,
    )  # fmt: skip
    taps = Taps(np.zeros(room, np.int64), *(np.zeros(room) for _ in Taps._fields[1:]))
    scratch = Scratch(*(np.zeros(room + 1) for _ in Scratch._fields))
    return Sparse(
        now,
        taps,
        np.zeros(room + 1),
        np.zeros((room + 1, room + 1)),
        np.zeros((room, room)),
        np.zeros(ORDER),
        scratch,
    )


@inline
def predict(sparse: Sparse, history: History, newest: int, centre: float) -> tuple[float, float]:
    """The prediction, and the power gain of the taps whose input is missing. Leaves the taps' inputs in `row`."""
    guess, blindness, taps = sparse.now[0].constant, 0.0, sparse.taps
    for i in range(sparse.now[0].count):
        place = newest - taps.place[i]
        value = history.inputs[place]
        if not history.known[place]:
            value, blindness = centre, blindness + taps.coef[i] * taps.coef[i]
        sparse.scratch.row[i] = value
        guess += taps.coef[i] * value
    return guess, blindness


@inline
def accumulate(sparse: Sparse, output: float, error: float, weight: float, rate: float) -> None:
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
            products[j] = kept * products[j] + scale * swing[j]
    now.rss = kept * now.rss + weight * (1.0 - share) * residual * residual
    now.constant += weight * error / (now.weight + now.fading * now.prior_weight)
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
    now.needs_engine |= not now.norm + abs(now.constant) < LARGEST_NORM


@inline
def _slope(sparse: Sparse, i: int) -> float:
    """The product of tap i with the residual."""
    count, moments, coef = sparse.now[0].count, sparse.moments, sparse.taps.coef
    slope = moments[count, i]
    for j in range(count):
        slope -= moments[max(i, j), min(i, j)] * coef[j]
    return float(slope)


@inline
def _step(sparse: Sparse, i: int) -> None:
    now, taps = sparse.now[0], sparse.taps
    old, energy, slope = taps.coef[i], sparse.moments[i, i], _slope(sparse, i)
    c0, pull = slope + energy * old, taps.anchor[i] * taps.anchored[i]
    norm = now.quotient_ratio + now.norm - old * old
    if now.rss < LARGEST_SHIFT * energy * (norm + old * old):
        rest = now.rss + old * (c0 + slope) + pull * taps.anchored[i]
        new = taps.coef[i] = best_tap(c0 + pull, energy + taps.anchor[i], rest, norm)
        now.rss = max(now.rss + (new - old) * ((new - old) * energy - 2.0 * slope), 0.0)
        now.norm += (new - old) * (new + old)
        now.constant -= (new - old) * sparse.mean[i]


@kernel
def _measure(sparse: Sparse) -> None:
    """Put the slopes into `column`, and find |r|² and |x|² afresh, so that nothing carried can drift."""
    now, coef = sparse.now[0], sparse.taps.coef
    rss, norm = sparse.moments[now.count, now.count], 0.0
    for i in range(now.count):
        sparse.scratch.column[i] = _slope(sparse, i)
        rss -= coef[i] * (sparse.moments[now.count, i] + sparse.scratch.column[i])
        norm += coef[i] * coef[i]
    now.rss, now.norm = max(rss, ROUNDING * sparse.moments[now.count, now.count]), norm


@kernel
def _factor(sparse: Sparse, added: Floats, shift: float) -> None:
    """Factor the taps' moments, with `added` less `shift` on the diagonal. Leaves the inverse's in `variance`."""
    for i in range(sparse.now[0].count):
        energy = sparse.moments[i, i] + added[i]
        fresh = energy - shift - cholesky.project(sparse.root, i, sparse.moments[i], sparse.scratch.parts)
        cholesky.append(sparse.root, i, sparse.scratch.parts, max(fresh, COLLINEAR * energy, 1e-290))
    cholesky.inverse_diagonal(sparse.root, sparse.now[0].count, sparse.taps.variance)


@inline
def _safe_shift(sparse: Sparse, wanted: float) -> float:
    """The quotient's value, as far as it can be subtracted. Beyond that the ratio is wrong, and it falls off again."""
    count, direction, parts = sparse.now[0].count, sparse.scratch.row, sparse.scratch.parts
    total = worst = 0.0
    for i in range(count):
        total, worst = total + sparse.taps.variance[i], max(worst, sparse.taps.variance[i])
    if wanted * total <= LARGEST_SHIFT:
        return wanted
    # Inverse iteration, from the tap that is least well known, finds the weakest direction.
    for i in range(count):
        direction[i] = 1.0 if sparse.taps.variance[i] == worst else 0.0
    for _ in range(4):
        length = dot(direction, direction, count)
        worst = cholesky.project(sparse.root, count, direction, parts) / length
        for i in range(count):
            direction[i] = 0.0
        cholesky.combine(sparse.root, count, parts, 1.0 / worst, direction)
    bound = LARGEST_SHIFT / worst
    return min(wanted, bound * bound / wanted)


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
        fresh, least = 1.0 / taps.variance[i], unit / now.tap_power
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


@kernel
def solve(sparse: Sparse) -> None:
    """One Newton step on the quotient: (Φ − J I) x = ψ, with the anchors. Then the taps' variances and evidence."""
    now, taps, column, parts = sparse.now[0], sparse.taps, sparse.scratch.column, sparse.scratch.parts
    count, elapsed = now.count, now.age - now.solved_at
    for i in range(count + 1):
        for j in range(i + 1):
            sparse.moments[i, j] *= abs(sparse.moments[i, j]) > TINY
        sparse.mean[i] *= abs(sparse.mean[i]) > TINY
    now.fading *= now.fading > ROUNDING
    for i in range(count):
        taps.anchor[i] = now.fading * taps.prior[i]
    _measure(sparse)
    _factor(sparse, taps.anchor, 0.0)
    shift = _safe_shift(sparse, min(now.rss / (now.noise_ratio + now.norm), now.input_floor * now.weight))
    if _set_anchors(sparse, _noise(now), elapsed) or shift > 0.0:
        _factor(sparse, taps.anchor, shift)
    for i in range(count):
        column[i] += shift * taps.coef[i] + taps.anchor[i] * (taps.anchored[i] - taps.coef[i])
        now.constant += taps.coef[i] * sparse.mean[i]
    cholesky.project(sparse.root, count, column, parts)
    cholesky.combine(sparse.root, count, parts, 1.0, taps.coef)
    _measure(sparse)

    unit, weight = _noise(now) * now.inflation, max(now.weight + now.fading * now.prior_weight, TINY)
    now.constant += (sparse.mean[count] - now.constant) * (
        now.weight / weight if now.fading * now.prior_weight < now.weight else 0.0
    )
    now.constant -= dot(taps.coef, sparse.mean, count)
    now.constant_variance = unit * (1.0 / weight + cholesky.project(sparse.root, count, sparse.mean, parts))
    rate = min(1.0, elapsed / min(max(now.window, 400.0), 0.125 * (now.age + now.prior_weight) + 1.0))
    for i in range(count):
        taps.variance[i] *= unit * (1.0 + shift * taps.variance[i])
        taps.evidence[i] += rate * (
            min(taps.coef[i] ** 2 / taps.variance[i], EVIDENCE_CAP) - taps.evidence[i]
        )

    # The steps until the next solve descend the quotient whose value is the shift just used.
    now.quotient_ratio = max(now.rss / shift - now.norm, 1e-290) if shift > 0.0 else math.inf
    now.input_noise = shift / weight
    # Each tap's optimum moves on the time scale of the window, so a long window needs few steps a sample.
    # Random picks repeat themselves, so it takes more of them.
    usual = min((300.0 / weight) ** 2, 4.0, count) * (2 if now.randomized else 1)
    now.steps = min(count, now.given_steps) or usual
    period = min(max(min(weight / 8.0, 128.0), count * count / 64.0), now.age / 16.0 + count)
    now.solved_at, now.solve_at = now.age, now.age + max(int(period), 4)
    now.needs_engine |= not now.norm + abs(now.constant) + now.rss < LARGEST_NORM * LARGEST_NORM
