"""A few poles in place of many taps: for a lag or a ringing structure that was fitted as an FIR model.

R. Roy and T. Kailath, "ESPRIT: estimation of signal parameters via rotational invariance techniques".
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.signal import lfilter

from ..arrays import Floats, Ints
from .dead_time import onset
from .regression import EXPLAINED, Solution, TapRegression
from .spread import Joint
from .transfer import Transfer, shifted

ORDERS = (1, 2, 3, 4, 6, 8, 12, 16)
ALWAYS_TRIED, LAGS_A_POLE = 4, 8
"""Poles that miss the taps by more than their errors count only if the response lasts this long for each."""
OFFSETS, MOST_COLUMNS = 40, 8192
"""Of the Hankel matrix. Its rows lie ever further apart, so that few of them tell slow modes as well as fast ones."""
HOPELESS = 0.6
"""Poles that leave this share of the response's power are not worth refining."""
BETTER, PRICE = 0.85, 12.0
"""More poles must leave under this share of the misfit, and remove this much χ² for each parameter."""
LOW_PASS = 30.0
"""If the gain is known this much better than the rest, the step response is cleaner than the taps."""


def fit_poles(transfer: Transfer, regression: TapRegression) -> tuple[Transfer, Solution] | None:
    """The simplest stable transfer function that explains the taps, if there is one.

    Complex taps are a radio's or a sonar's, where what looks like a decay is the shape of a pulse.
    """
    if transfer.is_complex:
        return None
    start, best, in_vain = onset(transfer)[0], None, 0
    curve = partial(_impulse_response, regression.lags - start)
    tail = transfer.numerator[start + 1 :] / regression.unit
    if LOW_PASS * regression.spectrum[0] < np.median(regression.spectrum[len(regression.spectrum) // 2 :]):
        tail = tail[::-1].cumsum()[::-1]
    # Enough poles can mimic any short pulse, such as the direct sound in a room.
    energy = np.cumsum((transfer.numerator / regression.unit) ** 2)
    few = np.ptp(np.searchsorted(energy, energy[-1] * np.array([EXPLAINED / 2, 1 - EXPLAINED]))) / LAGS_A_POLE
    for a in _denominators(tail, min((len(transfer.b) - 2) // 4, max(int(few), ALWAYS_TRIED))):
        solution = regression.solve(curve, np.append(np.zeros(len(a) + 1), a), 1)
        if solution.left < HOPELESS:
            solution = regression.solve(curve, solution.parameters)
        explains = solution.left < EXPLAINED and (len(a) <= few or solution.is_within_errors)
        if explains and _decays(solution.parameters, len(tail) + 1) and _beats(solution, best):
            best, in_vain = solution, 0
        elif best and (in_vain := in_vain + 1) >= 2 - best.is_within_errors:
            break
        if best and best.misfit < best.freedom:
            break
    if not best:
        return None
    # The noughts beside the taps told a decay from a train of echoes, but would cut its faint tail short.
    final = TapRegression(transfer, 0).solve(curve, best.parameters)
    final = final if _decays(final.parameters, len(tail) + 1) else best
    order = len(final.parameters) // 2
    units = np.repeat([regression.unit, 1.0], [order + 1, order])
    b, a = np.split(final.parameters * units, [order + 1])
    lags = np.arange(order + 1)
    return Transfer(transfer.first + start + lags, b, lags[1:], a, Joint(final.root * units[:, None])), best


def cost(solution: Solution) -> float:
    return solution.misfit + PRICE * len(solution.parameters)


def _beats(larger: Solution, smaller: Solution | None) -> bool:
    return not smaller or (larger.misfit < BETTER * smaller.misfit and cost(larger) < cost(smaller))


def _denominators(tail: Floats, most: int) -> Iterator[Floats]:
    """A's coefficients for each order, from the shift invariance of a free decay. None if it is not of low rank."""
    if most < 1 or len(tail) < 4:
        return
    offsets = np.unique(np.geomspace(1, max(len(tail) // 3, 2), OFFSETS).astype(np.int64)) - 1
    rows = np.union1d(offsets, offsets + 1)
    hankel = tail[rows[:, None] + np.arange(min(len(tail) - rows[-1], MOST_COLUMNS))]
    powers, vectors = np.linalg.eigh(hankel @ hankel.T)
    if powers[: -ORDERS[-1]].sum() > (1 - HOPELESS) * powers.sum():
        return
    now = np.searchsorted(rows, offsets)
    for order in (order for order in ORDERS if order <= min(most, len(offsets))):
        poles = np.linalg.eigvals(np.linalg.lstsq(vectors[now, -order:], vectors[now + 1, -order:])[0])
        yield np.poly(poles / np.maximum(np.abs(poles), 1.0) ** 2).real[1:].astype(float)


def _impulse_response(times: Ints, parameters: Floats) -> tuple[Floats, Floats]:
    """Of B / A, with its derivatives. B has one coefficient more than A, for a delay that is not a whole sample."""
    order, pulse = len(parameters) // 2, np.eye(1, times[-1] + 1)[0]
    a, lags = np.append(1.0, parameters[order + 1 :]), np.arange(order + 1)
    response = lfilter(parameters[: order + 1], a, pulse)
    by_b, by_a = lfilter([1.0], a, [pulse, -response])
    slopes = np.hstack([shifted(by_b, times, lags), shifted(by_a, times, lags[1:])])
    return shifted(response, times, lags[:1])[:, 0], slopes.T


def _decays(parameters: Floats, length: int) -> bool:
    """Whether the response is stable, and mostly over when the taps end."""
    b, a = np.split(parameters, [len(parameters) // 2 + 1])
    energy = lfilter(b, denominator := np.append(1.0, a), np.eye(1, 2 * length)[0]) ** 2
    return bool(np.abs(np.roots(denominator)).max() < 1 and energy[length:].sum() < EXPLAINED * energy.sum())
