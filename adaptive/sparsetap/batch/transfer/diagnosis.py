"""How far to trust an estimate: its covariance, the doubt about its structure, and what its residual calls for."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Floats, Ints
from ...channels.dead_time import correlations
from ...covariance import PathErrors
from .estimation import JITTER, Estimate, delay_places, solve
from .noise import FLOOR, Noise, price_of
from .search import Found, time_constant
from .structure import Structure, filtered, in_lags

RESOLUTION = 12**-0.5
"""Samples. Where a response begins between two of them is inferred from its shape, and never seen."""
LIKELY, UNLIKELY = 4.0, 12.0
"""Of a rival's deviance over the best's. Under the first it counts as two standard errors away; over the second not."""
CHANCE = 4.5
"""Standard errors of a correlation, of which thousands are tried."""
NOTABLE = 0.02
"""Products must explain this share of the innovations to be worth a search."""
WILD, LEAST_WILD = 8.0, 0.25
"""An outlier stands out from its neighbours by so many times what is usual, and by this share of the
output's spread."""


def covariance_root(estimate: Estimate) -> Floats:
    """A row for each of the Jacobian's. The noise model counts as unknown too, which matters under feedback."""
    noise, residual, count = estimate.noise, estimate.residual, len(estimate.jacobian)
    lagged = np.array([np.append(np.zeros(lag + 1), residual[: -lag - 1]) for lag in range(len(noise.lags))])
    of_noise = Noise(zero=noise.zero).whitened(lagged.reshape(-1, len(residual)), np.arange(len(residual)))
    gram = estimate.information(np.concatenate([estimate.jacobian, of_noise])) * estimate.problem.worth
    free = np.setdiff1d(np.flatnonzero(gram.diagonal() > 0), _scales_of_curves(estimate))
    scales = gram.diagonal()[free] ** -0.5
    values, vectors = np.linalg.eigh(gram[np.ix_(free, free)] * scales * scales[:, None])
    root, rows = np.zeros((len(gram), len(free))), len(residual)
    root[free] = scales[:, None] * vectors / np.sqrt(np.maximum(values, JITTER))
    return np.asarray(root[:count] * math.sqrt(estimate.variance * rows / max(rows - len(free), 1)))


def _scales_of_curves(estimate: Estimate) -> Ints:
    """An input's curve and its numerator can trade a factor, so the curve's largest coefficient is held."""
    structure, held = estimate.structure, []
    place = len(estimate.coef) + structure.order
    for number in structure.used:
        curve, place = structure.paths[number].curve, place + (not structure.whole_lags)
        if len(curve) > 1:
            held.append(place + int(np.abs(curve).argmax()))
            place += len(curve)
    return np.array(held, np.int64)


def gain_error(estimate: Estimate, root: Floats) -> float:
    """The relative error of the gain, or of the ramp, of the input that moves the output most."""
    structure = estimate.structure
    main = max(structure.used, key=lambda number: estimate.path_output(number).std())
    place = estimate.layout.paths[main].start
    slopes = root[place] / estimate.coef[place]
    if structure.order:
        slopes = slopes - root[len(estimate.coef)] / structure.denominator.sum()
    return float(np.nan_to_num(np.linalg.norm(slopes), nan=math.inf))


def expected_miss(estimate: Estimate, root: Floats) -> float:
    """How far a free run from rest may be from the plant's, on an input like this one, over the output's spread."""
    columns, layout = estimate.plain_jacobian.copy(), estimate.layout
    columns[layout.states] = 0.0
    columns[estimate.baselines] *= estimate.structure.baseline.summed is not None
    spread = float(np.std(sum(map(estimate.path_output, estimate.structure.used)) * estimate.slope))
    return math.sqrt(np.sum(root * (columns @ columns.T @ root)) / columns.shape[1]) / (spread or 1.0)


class _Figures(NamedTuple):
    dead_time: float
    gain: float
    """Or an integrator's ramp."""
    time_constant: float


def _figures(estimate: Estimate, number: int, near: float = math.inf) -> _Figures:
    """With the time constant that is nearest to `near`. A rival's slowest may be one that a zero cancels."""
    structure, path = estimate.structure, estimate.structure.paths[number]
    numerator, order = estimate.coef[estimate.layout.paths[number]], structure.order + structure.integrates
    # With n lags and no zero, the numerator has one sign, and its centre lies (n + 1) / 2 after the dead time.
    lags = in_lags(numerator) / (numerator[0] or 1.0)
    late = float(np.arange(len(lags)) @ lags) - (order - 1) / 2 if lags.min() > -0.05 else 0.0
    dead_time = path.delay - 1 + min(max(late, 0.0), 1.0) if order else path.delay
    gain = numerator[0] * path.curve[0] / structure.denominator.sum()
    lags_in_time = [time_constant(pole) for pole in structure.poles]
    nearest = min(lags_in_time, key=lambda lag: abs(lag - near), default=math.nan)
    return _Figures(max(dead_time, 0.0), gain, nearest)


def _is_alike(one: Structure, other: Structure) -> bool:
    return one.integrates == other.integrates and (one.sensor == "magnitude") == (other.sensor == "magnitude")


def path_errors(found: Found) -> tuple[PathErrors | None, ...]:
    """Each figure's error reaches as far as the likelihood of other structures does: a delay and a fast lag, for
    one, stand in for each other."""
    best = found.chosen_on or found.best
    price = price_of(len(best.innovations))
    rivals = [
        (
            rival,
            rival.deviance
            - best.deviance
            + (2 if rival.size > best.size else price) * (rival.size - best.size),
        )
        for rival in found.rivals
        if rival.problem is best.problem and _is_alike(rival.structure, best.structure)
    ]
    rivals = [(rival, max(excess, LIKELY)) for rival, excess in rivals if excess < UNLIKELY]
    errors: list[PathErrors | None] = [None] * len(best.structure.paths)
    for number in best.structure.used:
        own, spread = np.array(_figures(best, number)), np.zeros(3)
        for rival, excess in rivals:
            if rival.structure.paths[number].width:
                spread = np.fmax(spread, np.abs(_figures(rival, number, own[2]) - own) / math.sqrt(excess))
        free = found.rivals[0] if found.rivals else best
        if (place := delay_places(free.structure).get(number)) is not None:
            spread[0] = max(spread[0], np.linalg.norm(covariance_root(free)[len(free.coef) + place]))
        shares = np.nan_to_num(spread[1:] / np.abs(own[1:]), posinf=1e9)
        errors[number] = PathErrors(
            dead_time=_figures(found.best, number).dead_time,
            dead_time_error=math.hypot(RESOLUTION, min(spread[0], best.problem.longest_lag)),
            gain_error=shares[0],
            time_constant_error=shares[1],
        )
    return tuple(errors)


def lacks_lags(estimate: Estimate) -> bool:
    """Whether the innovations still follow an input, at any lag."""
    signals, run = estimate.problem.signals, estimate.problem.signals.longest
    innovations = np.zeros(len(signals.y))
    innovations[estimate.problem.rows] = estimate.innovations
    scores = (correlations(u[run], innovations[run], estimate.problem.longest_lag)[1:] for u in signals.u)
    return estimate.variance > 10 * FLOOR and any(np.abs(each).max(initial=0.0) > CHANCE for each in scores)


def share_of_products(estimate: Estimate) -> float:
    """Of the innovations, that products of the inputs and the output explain beyond chance. 0 unless it is notable."""
    structure, problem, signals = estimate.structure, estimate.problem, estimate.problem.signals
    if estimate.variance < 10 * FLOOR or len(problem.rows) < 100:
        return 0.0
    # Without a free run that follows it, the output's own past is all there is to go by.
    output = estimate.inner if estimate.residual.var() < 0.5 else np.nan_to_num(signals.y)
    last, before = (filtered(output, signals.runs, lag, np.ones(1), 1)[0] for lag in (1, 2))
    move = last - before
    products = [
        last * last,
        last**3,
        last * move,
        move * move,
        move**3,
        last * last * move,
        np.sign(last),
        np.sign(move),
    ]
    for u, path, least in zip(signals.u, structure.paths, problem.least_lags, strict=True):
        now, step = filtered(u, signals.runs, path.delay if path.width else max(least, 1), np.ones(1), 2)
        products += [now * now, now**3, now * last, now * move, now * step, step * last]
    plain, a = np.array([last, before]), structure.whole_denominator
    fed = np.concatenate([filtered(each, signals.runs, 0, a, 1, False) for each in (*plain, *products)])
    columns = np.concatenate([estimate.jacobian, estimate.noise.whitened(fed, problem.rows)])
    gram, pulls, known = (
        estimate.information(columns),
        columns @ estimate.innovations,
        len(columns) - len(products),
    )
    explained = pulls @ solve(gram, pulls) - pulls[:known] @ solve(gram[:known, :known], pulls[:known])
    excess = explained / estimate.variance - len(products)
    is_notable = excess > max(2 * CHANCE * math.sqrt(2 * len(products)), NOTABLE * len(problem.rows))
    return float(excess / len(problem.rows)) if is_notable else 0.0


def outliers(estimate: Estimate) -> Ints:
    """The rows whose residual stands alone, with no jump of an input to account for it."""
    residual, rows = estimate.residual, estimate.problem.rows
    apart = np.abs(residual - ndimage.median_filter(residual, 7, mode="mirror"))
    usual = math.sqrt(np.mean(np.sort(apart)[: math.ceil(0.9 * len(apart))] ** 2))
    # Amid ringing that the model misses, many stand apart.
    wild = apart > np.maximum(
        WILD * np.maximum(usual, 2 * ndimage.median_filter(apart, 15, mode="mirror")), LEAST_WILD
    )
    for u, path in (
        zip(estimate.problem.signals.u, estimate.structure.paths, strict=True) if wild.any() else ()
    ):
        moves = np.abs(np.diff(u, prepend=u[0]))
        jumps = np.roll(ndimage.maximum_filter1d(moves > 3 * moves.std(), 5), int(path.delay) + 1)[rows]
        # If most of them come after jumps, they are the answer to those.
        if 2 * np.sum(wild & jumps) > wild.sum() and jumps.mean() < 0.5:
            wild &= ~jumps
    return np.asarray(rows[wild])
