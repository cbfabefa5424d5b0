"""Choosing the structure: from the best of a few starts, take whichever neighbour lowers the cost most,
until none does.

Delays first move freely. They are then held at whole lags, where a fraction that matters becomes one more coefficient.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import decisions
from ...arrays import Floats
from . import starts
from .estimation import SETTLING, Estimate, Problem, evaluate, refine, within_bounds
from .noise import Noise, fit_noise
from .signals import Signals
from .structure import Baseline, Path, Structure

MOST_POLES, MOST_BENT_TERMS = 12, 18
"""The second bounds the lags of a model whose input has a curve, so that its dictionary stays within the limit."""
ROWS_A_PARAMETER = 6
PIECES = (0, 1, 3, 5, 8)
"""Degrees of a drift."""
SUM_PIECES = 12
"""Of the curve of a running sum."""
FOLLOWS = 0.5
"""A free run that leaves more of the output's variance than this does not follow it."""
LASTING, BASELINE_LEAVES = 3.0, 0.5
"""A baseline that moves could follow any slow misfit, and so could the free response of a further pole for which the
recording lasts under so many time constants. Either may leave only this share of the residual's variance."""
TOLERATED = 1.05
"""A likelier neighbour may make the held-out free run this many times worse, as it can by chance."""
FEW, GAIN = 6, 0.005
"""Past so many parameters and two for each input, each further one must take this share off that error."""
PLAUSIBLE = 15.0
"""A rival whose cost is within this of the best's is fitted to the end, since it has a say in the errors."""


class Options(NamedTuple):
    check: Callable[[], None] = lambda: None
    """It may raise to cancel."""
    steered: bool = False
    """Whether an input reacts to the output. A free run is then no judge."""
    sums: bool = False
    """Whether running sums are tried. They need each recording from its start."""
    thorough: bool = True
    """Whether drifts and a fit by the free run are tried. A live stream does without."""
    rounds: int = 24
    """The most steps to a neighbour."""
    rival: float = math.inf
    """The share of the output's variance that another kind of model leaves. The search ends if it is not
    nearing that."""


class Found(NamedTuple):
    best: Estimate
    rivals: list[Estimate]
    """The other structures that were fitted to the same rows. The first is the best with its delays free."""
    chosen_on: Estimate | None = None
    """The best as it was among them, if it has since been fitted to more rows."""


def left_by(estimate: Estimate) -> float:
    """The share of the output's variance that its free run leaves."""
    return float(estimate.residual.var())


def problem_for(signals: Signals, least_lags: tuple[int, ...], reach: int) -> Problem:
    return Problem(signals, 0, signals.rows(0), least_lags, max(min(reach - 1, signals.length // 3), 0))


def from_row(problem: Problem, first: int, structure: Structure) -> Problem:
    rows = problem.signals.rows(first, [path.lags for path in structure.paths])
    y, is_enough = problem.signals.y[rows], 3 * len(rows) > len(problem.rows)
    # Rows that hold most of what the output does cannot be spared.
    return problem._replace(first=first, rows=rows) if is_enough and (not first or y.var() > 0.1) else problem


def on_its_rows(estimate: Estimate) -> Estimate:
    """Until the dead time has passed, the output answers inputs from before the recording. Those rows are used only
    if a steady input explains them."""
    structure, noise = estimate.structure, estimate.noise
    whole, late = (
        refine(evaluate(from_row(estimate.problem, first, structure), structure, noise, estimate), 4)
        for first in (0, structure.reach + 2 + structure.reach // 8)
    )
    added = len(whole.innovations) - len(late.innovations)
    excess = len(whole.innovations) * whole.problem.worth * math.log(whole.variance / late.variance)
    return whole if excess < 3 * math.sqrt(2 * abs(added) * whole.problem.worth) + 3 else late


def search(problem: Problem, options: Options, known: Structure | None = None) -> Found:
    """`known` is one more start."""
    best = _best_start(problem, options, known)
    if _is_hopeless(best, options, 1.0):
        return Found(_rounded(best), [])
    found = _descend(best, _neighbours, options)
    never_negative = (
        np.nanmin(problem.signals.y) + problem.signals.origins[0] / problem.signals.scales[0] > -1
    )
    if left_by(found.best) > FOLLOWS / 4 and never_negative:
        folded = [
            refine(evaluate(found.best.problem, s, Noise(), inner))
            for s, inner in starts.rectified(problem, 4)
        ]
        if left_by(best := min(folded, key=left_by)) < min(left_by(found.best), FOLLOWS):
            found = min(found, _descend(best, _neighbours, options), key=lambda each: _cost_a_row(each.best))
    return at_whole_lags(found, options)


def at_whole_lags(found: Found, options: Options) -> Found:
    if _is_hopeless(found.best, options, 0.0):
        return Found(_rounded(found.best), [])
    last = _descend(refine(_rounded(found.best)), _whole_neighbours, options, keep_rows=True)
    return Found(last.best, [found.best, *found.rivals, *last.rivals])


def _rounded(estimate: Estimate) -> Estimate:
    paths = tuple(path._replace(delay=float(round(path.delay))) for path in estimate.structure.paths)
    structure = replace(estimate.structure, paths=paths, whole_lags=True)
    return evaluate(estimate.problem, structure, estimate.noise, estimate)


def resumed(estimate: Estimate, options: Options) -> Found:
    """The search, carried on from an estimate."""
    free = evaluate(estimate.problem, replace(estimate.structure, whole_lags=False), estimate.noise, estimate)
    return at_whole_lags(_descend(free, _neighbours, options), options)


def _cost_a_row(estimate: Estimate) -> float:
    """For estimates on different rows."""
    return estimate.cost / len(estimate.innovations)


def _is_hopeless(estimate: Estimate, options: Options, left_before: float) -> bool:
    return left_by(estimate) > max(2 * options.rival, 0.75 * left_before)


def _best_start(problem: Problem, options: Options, known: Structure | None) -> Estimate:
    signals = problem.signals
    y = signals.y[problem.rows]
    own_colour = fit_noise(y - y.mean())[0] if problem.worth == 1 else Noise()
    best, poles = (
        evaluate(problem, Structure((Path(),) * len(signals.u)), own_colour),
        starts.lag_poles(signals),
    )
    for paths in _likely_paths(problem, poles):
        options.check()
        plain = Structure(paths, baseline=Baseline(len(signals.runs) > 1))
        own = from_row(problem, plain.reach, plain)
        tried = [evaluate(own, Structure(paths, integrates=True), own_colour)]
        for noise in (Noise(), own_colour)[: 1 + bool(own_colour.size)]:
            lags = (evaluate(own, plain.with_poles([pole]), noise) for pole in poles)
            tried.append(min(lags, key=lambda each: each.cost))
        pole = starts.missing_poles(own, paths, signals.y, Noise())[1]
        tried.append(evaluate(own, _widened(plain, 1).with_poles([pole, pole.conjugate()]), Noise()))
        best = _best_of(best, tried)
    if known is not None and known.sensor == "linear":
        known = within_bounds(replace(known, whole_lags=False), problem)
        best = _best_of(best, [evaluate(from_row(problem, known.reach, known), known, Noise())])
    return best


def _best_of(best: Estimate, others: list[Estimate]) -> Estimate:
    """The `others` share their rows. A longer delay spares rows, so all are compared on those that all have."""
    problem = max(best.problem, others[0].problem, key=lambda each: each.first)

    def cost(estimate: Estimate) -> float:
        is_same = estimate.problem.first == problem.first and len(estimate.residual) == len(problem.rows)
        return (estimate if is_same else evaluate(problem, estimate.structure, estimate.noise, estimate)).cost

    least = cost(best)
    for start in filter(_is_affordable, others):
        fitted = refine(start, 8, least * len(start.residual) / len(problem.rows) + PLAUSIBLE)
        if (own := cost(fitted)) < least:
            best, least = fitted, own
    return best


def _likely_paths(problem: Problem, poles: list[float]) -> Iterable[tuple[Path, ...]]:
    """The output's plain correlation places a lone input. Among several, each would be taken for the others."""
    signals, denominators = problem.signals, [np.array([1.0, -pole]) for pole in poles]
    by_input = []
    for number, u in enumerate(signals.u):
        delays = [problem.least_lags[number], starts.onset(problem, number, u)]
        if len(signals.u) == 1:
            delays.append(starts.best_delay(problem, number, u, signals.y, denominators))
        by_input.append([Path(max(delay, 0.5), int(signals.levels[number] > 1)) for delay in delays])
    return dict.fromkeys(zip(*by_input, strict=True))


def _is_affordable(estimate: Estimate) -> bool:
    return ROWS_A_PARAMETER * (estimate.size - estimate.noise.size) <= len(estimate.innovations)


def _descend(
    best: Estimate,
    neighbours: Callable[[Estimate], Iterator[Structure]],
    options: Options,
    keep_rows: bool = False,
) -> Found:
    rivals: list[Estimate] = []
    for _ in range(options.rounds):
        if not keep_rows:
            best, rivals = refine(on_its_rows(best), 20), []
        leader = best
        for structure in neighbours(best):
            options.check()
            if not _is_allowed(structure, options):
                continue
            start = evaluate(best.problem, within_bounds(structure, best.problem), best.noise, best)
            if _is_affordable(start):
                rivals.append(refine(start, bar=leader.cost + PLAUSIBLE))
                if rivals[-1].cost < leader.cost - 1:
                    leader = rivals[-1] if _holds_up(rivals[-1], best, options) else leader
        _note(best, leader)
        if leader is best or _is_hopeless(leader, options, left_by(best)):
            return Found(leader, rivals)
        best = leader
    return Found(best, rivals)


def _holds_up(likelier: Estimate, best: Estimate, options: Options) -> bool:
    """Whether the free run bears it out. What a model misses of a real plant is smooth, so a noise model hides it, and
    the likelihood then rewards detail that matters only from one sample to the next."""
    new, old = likelier.structure, best.structure
    lasting = [
        sum(LASTING * time_constant(pole) > best.problem.signals.length for pole in each.poles)
        for each in (new, old)
    ]
    if new.baseline.pieces > old.baseline.pieces or (old.order and lasting[0] > lasting[1]):
        return (
            left_by(likelier) < BASELINE_LEAVES * left_by(best) or old.integrates or lasting[0] < lasting[1]
        )
    if (
        options.steered
        or not old.used
        or new.integrates
        or old.integrates
        or old.baseline.pieces > new.baseline.pieces
    ):
        return True
    added = likelier.size - likelier.noise.size - max(best.size - best.noise.size, FEW + 2 * len(new.used))
    return likelier.cross_validated < best.cross_validated * (1 - GAIN * added if added > 0 else TOLERATED)


def _is_allowed(structure: Structure, options: Options) -> bool:
    paths, order = structure.paths, structure.order + structure.integrates
    is_bent = any(len(path.curve) > 1 for path in paths)
    return (
        structure.order <= MOST_POLES
        and all(path.width <= order + 2 for path in paths)
        and bool(structure.used or not (order or structure.sensor != "linear"))
        and not (is_bent and order + sum(path.width + 1 for path in paths) > MOST_BENT_TERMS)
        and not (structure.integrates and (structure.sensor != "linear" or structure.baseline.pieces))
        and (options.thorough or not structure.baseline.pieces)
        and (options.sums or structure.baseline.summed is None)
    )


def _note(before: Estimate, after: Estimate) -> None:
    structure = after.structure
    decisions.note(
        "a transfer function and its neighbours",
        "keep" if after is before else "revise",
        cost_saved=before.cost - after.cost,
        poles=structure.order + structure.integrates,
        first_lags=[path.delay for path in structure.paths],
        coefficients=[path.width for path in structure.paths],
        sensor=structure.sensor,
        baseline_pieces=structure.baseline.pieces,
        noise_terms=after.noise.size,
        free_run_error=left_by(after) ** 0.5,
    )


def _widened(structure: Structure, count: int, sooner: float = 0.0) -> Structure:
    """With `count` more coefficients in each path that is used, and its delay `sooner`."""
    paths = (
        path._replace(width=max(path.width + count, 1), delay=path.delay - sooner) if path.width else path
        for path in structure.paths
    )
    return replace(structure, paths=tuple(paths))


def time_constant(pole: complex) -> float:
    return -1 / math.log(min(max(abs(pole), 1e-9), 1 - 1e-12))


def _neighbours(best: Estimate) -> Iterator[Structure]:
    target = np.full(len(best.output), np.nan)
    target[best.problem.rows] = best.residual
    if best.structure.used:
        yield from _with_more_poles(best, target)
        yield from _with_fewer_poles(best)
        yield from _with_curves(best)
    yield from _with_other_paths(best, target)
    yield from _with_other_baselines(best)


def _with_more_poles(best: Estimate, target: Floats) -> Iterator[Structure]:
    structure, poles = best.structure, best.structure.poles
    delay = min(structure.paths[number].delay for number in structure.used)
    pace = -1 / np.log(poles[0] + 1e-9j) if poles else 2 * delay + 2
    # A further lag in series takes over a part of the dead time. An inverse response takes over more.
    fast = max(min(0.6 * delay, abs(pace) / 2), 0.4)
    yield _widened(structure, 0, fast).with_poles([*poles, math.exp(-1 / fast)])
    sooner = min(delay, abs(pace))
    yield _widened(structure, 1, sooner).with_poles([*poles, math.exp(-1 / max(sooner / 2, 0.4))])
    for noise in (best.noise, Noise())[: 1 + bool(best.noise.size)]:
        lag, ringing = starts.missing_poles(best.problem, structure.paths, target, noise)
        yield _widened(structure, 2).with_poles([*poles, ringing, ringing.conjugate()])
    yield _widened(structure, 1).with_poles([*poles, lag])
    if structure.integrates:
        slow = math.exp(-3 / best.problem.signals.length)
        yield replace(structure, integrates=False).with_poles([slow, *poles])


def _with_fewer_poles(best: Estimate) -> Iterator[Structure]:
    structure, poles = best.structure, best.structure.poles
    for place, pole in enumerate(poles):
        if pole.imag < 0:
            continue
        others = [
            each
            for index, each in enumerate(poles)
            if index != place and (not pole.imag or each != pole.conjugate())
        ]
        fewer, lag = structure.with_poles(others), time_constant(pole)
        if not place and not structure.integrates and 20 * lag > best.problem.signals.length:
            yield replace(structure.with_poles(others + [abs(pole) ** 8] * bool(pole.imag)), integrates=True)
        if max(path.width for path in structure.paths) > 1:
            yield _widened(fewer, len(others) - len(poles))
        if place == len(poles) - 1 - bool(pole.imag):
            yield _widened(
                fewer.with_poles(others + [abs(pole) ** 0.5] * bool(pole.imag)),
                0,
                -min(lag, 8.0) * (not pole.imag),
            )


def _with_curves(best: Estimate) -> Iterator[Structure]:
    structure = best.structure
    if structure.sensor != "magnitude":
        yield from (
            replace(structure, sensor=sensor) for sensor in ("linear", "cubic") if sensor != structure.sensor
        )
    for number in structure.used:
        path = structure.paths[number]
        degree = min(best.problem.signals.levels[number] // 2, 3)
        curve = (1.0,) if len(path.curve) > 1 else (1.0, 0.0, 0.0)[: max(degree, 1)]
        if curve != path.curve:
            yield structure.with_path(number, path._replace(curve=curve))
            # The same bend may lie at the other end.
            if structure.sensor == "cubic" and len(curve) > 1:
                yield replace(structure.with_path(number, path._replace(curve=curve)), sensor="linear")
            elif structure.sensor == "linear" and len(curve) == 1:
                yield replace(structure.with_path(number, path._replace(curve=curve)), sensor="cubic")


def _with_other_paths(best: Estimate, target: Floats) -> Iterator[Structure]:
    structure, problem = best.structure, best.problem
    for number, (path, u) in enumerate(zip(structure.paths, problem.signals.u, strict=True)):
        if path.width:
            yield structure.with_path(number, path._replace(width=path.width + 1, delay=path.delay - 0.5))
            yield structure.with_path(number, path._replace(width=path.width - 1, delay=path.delay + 0.5))
        if problem.signals.levels[number] < 2:
            continue
        # A jump to another delay, or for an idle input to its square.
        own = target + best.path_output(number) * best.slope
        for curve in [path.curve, *[(0.0, 1.0)] * (not path.width and problem.signals.levels[number] > 3)]:
            signal = u if curve[0] else u * u
            delay = starts.best_delay(problem, number, signal, own, [structure.denominator])
            if not path.width or abs(delay - path.delay) > path.width + 1:
                yield structure.with_path(number, Path(delay + 0.3, max(path.width, 1), curve))


def _with_other_baselines(best: Estimate) -> Iterator[Structure]:
    structure, signals = best.structure, best.problem.signals
    apart, pieces, summed = structure.baseline
    if len(signals.runs) > 1 and not (pieces or structure.integrates):
        yield replace(structure, baseline=Baseline(not apart))
    # Only a residual that wanders calls for a baseline that moves.
    if not (
        pieces
        or best.noise.size
        or best.problem.worth < 1
        or structure.integrates
        or any(20 * time_constant(p) > signals.length for p in structure.poles)
    ):
        return
    settled = replace(structure, integrates=False)
    for count in PIECES:
        if Baseline(apart, count) != structure.baseline and len(signals.runs) * count <= 4 * PIECES[-1]:
            # A drift takes the place of any poles that are as slow as it is.
            fast = [
                pole for pole in structure.poles if SETTLING * count * time_constant(pole) < signals.length
            ]
            plain = _widened(settled.with_poles(fast), len(fast) - structure.order) if fast else settled
            yield replace(plain, baseline=Baseline(apart, count))
    for number in structure.used if summed is None else ():
        # The sum of an input that stays far from nought is only a clock.
        if abs(signals.origins[number + 1]) < 2 * signals.scales[number + 1]:
            yield replace(settled, baseline=Baseline(False, SUM_PIECES, number))


def _whole_neighbours(best: Estimate) -> Iterator[Structure]:
    structure = best.structure
    if structure.sensor in ("square", "cubic"):
        yield replace(structure, sensor="square" if structure.sensor == "cubic" else "cubic")
    for number in structure.used:
        delay, count, curve = structure.paths[number]
        for later, more in ((-1, 0), (1, 0), (0, 1), (-1, 1), (0, -1), (1, -1)):
            if count + more and delay + later >= best.problem.least_lags[number]:
                yield structure.with_path(number, Path(delay + later, count + more, curve))
        if len(curve) == 3:
            yield structure.with_path(number, Path(delay, count, curve[:2]))
    if structure.order and not structure.poles[-1].imag:
        yield structure.with_poles(structure.poles[:-1])
