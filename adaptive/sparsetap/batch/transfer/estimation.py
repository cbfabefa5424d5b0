"""The parameters of one structure, by least prediction error.

Those that the output is linear in are solved for at every step: G. H. Golub and V. Pereyra, "The differentiation of
pseudo-inverses and nonlinear least squares problems whose variables separate". Levenberg and Marquardt's steps move
the poles, the delays and the inputs' curves. The noise model is fitted in turn with them.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...arrays import Floats, Ints
from .noise import FLOOR, Noise, fit_noise, price_of
from .signals import Signals
from .structure import (
    BENDS,
    Path,
    Structure,
    baseline_columns,
    bent,
    driven,
    filtered,
    free_responses,
    in_lags,
)

SETTLED = 0.1
"""A step that takes less than this off the deviance is the last."""
HOPE = 6.0
"""A fit is given up if so many steps like its last would still leave it behind."""
SLOWEST = 4.0
"""The longest time constant, in lengths of the recording. A slower plant cannot be told from an integrator."""
SETTLING = 12.0
"""A baseline that moves is told from a response only if each of its pieces lasts so many time constants."""
LARGEST_STATE = 10.0
"""The prior standard deviation of a free response, in those of the output."""
FOLDS, LEAK = 5, 0.02
"""A stretch that is held out keeps this share of its weight, for it may hold the input's only move."""
JITTER = 1e-13
"""Added to the diagonal of a scaled Gram matrix."""


LASTING_SHARE = 0.05
"""A free response that keeps this share to the recording's end shapes all of it, as a drift would."""


class Problem(NamedTuple):
    """What the deviance is taken over, and where a delay may lie."""

    signals: Signals
    first: int
    rows: Ints
    least_lags: tuple[int, ...]
    longest_lag: int
    worth: float = 1.0
    """Of a row. If it is under 1, there is no noise model, and the rows count as so many independent ones."""


class Layout(NamedTuple):
    """Where the linear parameters stand."""

    paths: list[slice]
    states: slice
    bends: slice
    baseline: slice


@dataclass(frozen=True, eq=False)
class Estimate:
    problem: Problem
    structure: Structure
    noise: Noise
    layout: Layout
    coef: Floats
    """The linear parameters."""
    columns: Floats
    """Those that the parameters multiply: the paths' and the free responses before the sensor, the others after it."""
    inner: Floats
    """The plant's output before the sensor."""
    output: Floats
    white: Floats
    """The whitened derivatives of the output by the linear parameters."""
    innovations: Floats

    @cached_property
    def deviance(self) -> float:
        return self.noise.deviance(self.innovations) * self.problem.worth

    @cached_property
    def variance(self) -> float:
        return float(self.innovations @ self.innovations) / len(self.innovations) + FLOOR

    @cached_property
    def residual(self) -> Floats:
        """Of the free run, at the rows."""
        return np.asarray((self.problem.signals.y - self.output)[self.problem.rows])

    @property
    def size(self) -> int:
        """The parameters, but for the initial states of those poles that die away."""
        structure, states = self.structure, self.layout.states
        paths = [structure.paths[number] for number in structure.used]
        moving = structure.order + sum(len(path.curve) - structure.whole_lags for path in paths)
        lasting = sum(abs(pole) ** self.problem.signals.length > LASTING_SHARE for pole in structure.poles)
        return len(self.coef) - int(states.stop - states.start) + moving + lasting + self.noise.size

    @cached_property
    def cost(self) -> float:
        """Schwarz's criterion. Choosing a dead time from all lags has its own price, and each state Akaike's."""
        structure, states = self.structure, self.layout.states
        placing = sum(2 * math.log(2 + structure.paths[number].delay) for number in structure.used)
        price = (
            price_of(len(self.innovations) * self.problem.worth) * self.size
            + placing
            + 2 * (states.stop - states.start)
        )
        return self.deviance + price if math.isfinite(self.deviance) else math.inf

    @property
    def slope(self) -> Floats | float:
        """Of the sensor, at every sample."""
        return _sensed(self.structure, self.inner, self.coef[self.layout.bends])[1]

    @cached_property
    def slopes(self) -> Floats:
        """The derivatives of the output by the steps that `moved` takes."""
        structure, signals = self.structure, self.problem.signals
        columns = [-filtered(self.inner, signals.runs, 1, structure.denominator, structure.order)]
        for number in structure.used:
            (delay, count, curve), u = structure.paths[number], signals.u[number]
            numerator = self.coef[None, self.layout.paths[number]]
            if not structure.whole_lags:
                moves = -np.diff(bent(u, curve), prepend=0.0)
                moves[[run.start for run in signals.runs]] = 0.0
                columns.append(numerator @ driven(structure, signals, moves, int(delay), count))
            powers = range(1, len(curve) + 1) if len(curve) > 1 else ()
            columns += [numerator @ driven(structure, signals, u**power, delay, count) for power in powers]
        return np.asarray(np.concatenate(columns) * self.slope)

    @cached_property
    def jacobian(self) -> Floats:
        """Whitened: by the linear parameters, and then as `slopes`."""
        return np.concatenate([self.white, self.noise.whitened(self.slopes, self.problem.rows)])

    @cached_property
    def plain_jacobian(self) -> Floats:
        """The same, but not whitened."""
        columns = self.columns.copy()
        columns[: self.layout.states.stop] *= self.slope
        return np.concatenate([columns, self.slopes])[:, self.problem.rows]

    @property
    def baselines(self) -> slice:
        """The parameters of levels, drifts and running sums. Each rests on a few rows, which cannot be held out."""
        return slice(self.layout.baseline.start + 1 + self.structure.integrates, len(self.coef))

    def held_out(self, part: slice) -> tuple[Floats, Floats]:
        """The innovations and the residual at some of the rows, by one step of Gauss-Newton to a fit without them."""
        jacobian = self.jacobian.copy()
        jacobian[self.baselines] = 0.0
        held, innovations = jacobian[:, part], self.innovations[part]
        step = solve(self.information(jacobian) - (1 - LEAK) * held @ held.T, (1 - LEAK) * held @ innovations)
        residual = self.residual[part] + step @ self.plain_jacobian[:, part]
        # An integrator's run starts from the level that was measured.
        return innovations + step @ held, residual - residual[:8].mean() * self.structure.integrates

    @cached_property
    def cross_validated(self) -> float:
        """The free run's error on each of a few stretches, when it is held out. Sizes are averaged, and not squares,
        lest one odd event decide alone."""
        edges = np.linspace(0, len(self.innovations), FOLDS + 1).astype(int).tolist()
        residuals = (self.held_out(slice(*pair))[1] for pair in itertools.pairwise(edges))
        return sum(math.sqrt(np.mean(each**2) + FLOOR) for each in residuals) / FOLDS

    def information(self, columns: Floats) -> Floats:
        """The Gram matrix of whitened columns that begin with the linear ones, with the states' prior."""
        return _with_prior(columns @ columns.T, self.layout, self.variance)

    def path_output(self, number: int) -> Floats:
        place = self.layout.paths[number]
        return np.asarray(self.coef[place] @ self.columns[place])


def solve(gram: Floats, right: Floats, damping: Floats | float = 0.0) -> Floats:
    """Least squares from the normal equations, whatever the columns' sizes. One that is nought gets nought."""
    scales = 1 / np.sqrt(gram.diagonal() + 1e-200)
    scaled = gram * scales * scales[:, None]
    scaled.flat[:: len(gram) + 1] = 1 + JITTER * len(gram) + damping
    *_, solution, failed = lapack.dposv(scaled, (right.T * scales).T)
    return np.zeros_like(right) if failed else np.asarray((solution.T * scales).T)


def _with_prior(gram: Floats, layout: Layout, variance: float) -> Floats:
    states = np.arange(layout.states.start, layout.states.stop)
    gram[states, states] += variance / LARGEST_STATE**2
    return gram


def _sensed(structure: Structure, inner: Floats, bends: Floats) -> tuple[Floats, Floats | float, Floats]:
    """The sensor's reading, and its derivatives by the plant's output and by its own parameters."""
    if structure.sensor == "linear":
        return inner, 1.0, np.empty((0, len(inner)))
    if structure.sensor == "magnitude":
        signs = np.sign(inner - bends[0])
        return np.abs(inner - bends[0]), signs, -signs[None]
    square = inner * inner
    powers, cube = np.array([square, square * inner][: len(bends)]), bends[1] if len(bends) > 1 else 0.0
    return inner + bends @ powers, 1 + 2 * bends[0] * inner + 3 * cube * square, powers


def _layout_of(structure: Structure, runs: int) -> Layout:
    edges = [0, *itertools.accumulate([*(path.width for path in structure.paths), runs * structure.order])]
    *paths, states = map(slice, edges[:-1], edges[1:])
    bends = slice(states.stop, states.stop + BENDS[structure.sensor])
    return Layout(paths, states, bends, slice(bends.stop, None))


def evaluate(
    problem: Problem, structure: Structure, noise: Noise, near: "Estimate | Floats | None" = None
) -> Estimate:
    """Solve for the linear parameters. Behind a curved sensor that takes steps, from an estimate or an inner signal."""
    signals, rows, layout = problem.signals, problem.rows, _layout_of(structure, len(problem.signals.runs))
    paths = [
        driven(structure, signals, bent(u, curve), delay, count)
        for u, (delay, count, curve) in zip(signals.u, structure.paths, strict=True)
    ]
    states, bends = (
        free_responses(structure, signals, problem.first),
        np.zeros((BENDS[structure.sensor], len(signals.y))),
    )
    columns = np.concatenate([*paths, states, bends, baseline_columns(structure, signals), signals.y[None]])
    before, after = slice(layout.states.stop), slice(layout.bends.stop, len(columns) - 1)
    variance, coef = near.variance if isinstance(near, Estimate) else 1e-4, np.zeros(len(columns) - 1)
    if structure.sensor == "linear":
        white = noise.whitened(columns, rows)
        gram = _with_prior(white @ white.T, layout, variance)
        coef = solve(gram[:-1, :-1], gram[-1, :-1])
        inner, innovations = coef[before] @ columns[before], white[-1] - coef @ white[:-1]
        output = inner + coef[after] @ columns[after]
        return Estimate(
            problem, structure, noise, layout, coef, columns[:-1], inner, output, white[:-1], innovations
        )

    # The sensor is linearised about the nearest inner signal that is known, and then about each solution in turn.
    inner = near.inner if isinstance(near, Estimate) else near
    assert inner is not None
    if isinstance(near, Estimate) and (structure.sensor == "magnitude") == (
        near.structure.sensor == "magnitude"
    ):
        known = near.coef[near.layout.bends][: len(bends)]
        coef[layout.bends][: len(known)] = known
    for _ in range(2):
        reading, slope, by_bends = _sensed(structure, inner, coef[layout.bends])
        target = signals.y - reading + slope * inner + coef[layout.bends] @ by_bends
        white = noise.whitened(
            np.concatenate([columns[before] * slope, by_bends, columns[after], target[None]]), rows
        )
        gram = _with_prior(white @ white.T, layout, variance)
        coef = solve(gram[:-1, :-1], gram[-1, :-1])
        inner = coef[before] @ columns[before]
    output = _sensed(structure, inner, coef[layout.bends])[0] + coef[after] @ columns[after]
    innovations, columns[layout.bends] = noise.whitened((signals.y - output)[None], rows)[0], by_bends
    return Estimate(
        problem, structure, noise, layout, coef, columns[:-1], inner, output, white[:-1], innovations
    )


def moved(structure: Structure, step: Floats) -> Structure:
    """By a step in A, and then for each path in any delay that is not whole and in any curve."""
    denominator, paths = structure.denominator.copy(), list(structure.paths)
    denominator[1:] += in_lags(step[: structure.order])
    rest = iter(step[structure.order :].tolist())
    for number in structure.used:
        delay, _, curve = paths[number]
        delay += 0.0 if structure.whole_lags else next(rest)
        curve = tuple(value + next(rest) for value in curve) if len(curve) > 1 else curve
        paths[number] = paths[number]._replace(delay=delay, curve=curve)
    return replace(structure, denominator=denominator, paths=tuple(paths))


def delay_places(structure: Structure) -> dict[int, int]:
    """By input, where its delay stands in a step."""
    places, place = {}, structure.order
    for number in () if structure.whole_lags else structure.used:
        places[number], curve = place, structure.paths[number].curve
        place += 1 + len(curve) * (len(curve) > 1)
    return places


def _scaled(curve: tuple[float, ...]) -> tuple[float, ...]:
    """A curve and its numerator can trade any factor."""
    largest = max(curve, key=abs) or 1.0
    return tuple(value / largest for value in curve)


def within_bounds(structure: Structure, problem: Problem) -> Structure:
    delays = zip(structure.paths, problem.least_lags, strict=True)
    paths = (
        Path(min(max(path.delay, least), max(problem.longest_lag, least)), path.width, _scaled(path.curve))
        for path, least in delays
    )
    longest = problem.signals.length * (
        1 / (SETTLING * pieces) if (pieces := structure.baseline.pieces) else SLOWEST
    )
    structure, radius = replace(structure, paths=tuple(paths)), math.exp(-1 / longest)
    if structure.order and abs(structure.poles[0]) > radius:
        sizes = [min(abs(pole), radius, radius**2 / abs(pole)) if pole else 0.0 for pole in structure.poles]
        return structure.with_poles(
            [pole and pole / abs(pole) * size for pole, size in zip(structure.poles, sizes, strict=True)]
        )
    return structure


def _improved(estimate: Estimate, damping: float) -> tuple[Estimate, float] | None:
    """After one step, with the damping for the next."""
    structure, problem, count = estimate.structure, estimate.problem, len(estimate.coef)
    gram, pulls = estimate.information(estimate.jacobian), estimate.jacobian @ estimate.innovations
    shares = solve(gram[:count, :count], gram[:count, count:])
    curvature, pulls = (
        gram[count:, count:] - gram[count:, :count] @ shares,
        pulls[count:] - pulls[:count] @ shares,
    )
    # A column that the linear ones span moves nothing, and nor does a delay that presses against its bound.
    free = curvature.diagonal() > 1e3 * JITTER * gram.diagonal()[count:]
    for number, place in delay_places(structure).items():
        free[place] &= structure.paths[number].delay > problem.least_lags[number] or pulls[place] > 0
    if not free.any():
        return None
    curvature, pulls, step = curvature[np.ix_(free, free)], pulls[free], np.zeros(len(free))
    for _ in range(5):
        step[free] = solve(curvature, pulls, damping)
        if not SETTLED * estimate.variance / problem.worth < step[free] @ pulls < math.inf:
            return None
        trial = evaluate(problem, within_bounds(moved(structure, step), problem), estimate.noise, estimate)
        if trial.deviance < estimate.deviance:
            return trial, max(damping / 20, 1e-9)
        damping = max(20 * damping, 1e-3)
    return None


def refine(estimate: Estimate, steps: int = 12, bar: float = math.inf) -> Estimate:
    """Until it has settled, or for so many `steps`, or until it shows that its cost will not get under `bar`."""
    damping, is_noise_due = 1e-4, False
    for turn in range(steps):
        before = estimate
        if not math.isfinite(estimate.deviance):
            break
        if found := _improved(estimate, damping):
            estimate, damping = found
        is_noise_due = before.deviance - estimate.deviance < 10 * SETTLED or turn % 3 == 1
        if is_noise_due:
            estimate = with_noise_refitted(estimate)
        gain = before.cost - estimate.cost
        if is_noise_due and (gain < SETTLED or estimate.cost - HOPE * gain > bar):
            break
    return estimate


def with_noise_refitted(estimate: Estimate) -> Estimate:
    if estimate.problem.worth < 1:
        return estimate
    noise, deviance = fit_noise(estimate.residual)
    price = price_of(len(estimate.residual))
    if not deviance + price * noise.size < estimate.deviance + price * estimate.noise.size - SETTLED:
        return estimate
    return evaluate(estimate.problem, estimate.structure, noise, estimate)
