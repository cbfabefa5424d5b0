"""A glance at whether a recursive or nonlinear model could beat an FIR one. It spares an echo the search for one."""

import numpy as np
from scipy import fft

from ... import decisions
from ...arrays import Floats
from ...channels import dead_time, distortion
from ...channels.feedback import reacting
from ...channels.scaling import unit_of
from ...model import Status
from ..engine import Recent

ORDER, INPUT_LAGS = 4, 6
"""Of the small model that is tried."""
LINEAR = 1 + ORDER + INPUT_LAGS
STEPS = 2
FEWEST_ROWS = 128
FEW_TAPS, COMPLETE = 4, 1e-3
"""No model is much simpler than so many taps. None is much better than one that leaves this share of the output."""
EVIDENT = 5.0
"""Standard errors by which a dead time must stand out."""
BETTER, DRIVEN = 0.75, 0.6
"""The shares of their rivals' errors that products may leave, and that a linear model may in one step."""
FOLLOWS, NEAR = 0.25, 2.0
"""A free run must explain this share of the output, and leave at most so many times the taps' errors."""
SLOW = 0.9
"""A real pole past this makes a tail of tens of taps."""
PART = 2048
"""Rows in which feedback is sought."""
RIDGE = 1e-10


def may_be_plant(recent: Recent, taps: Status, reach: int) -> bool:
    """`recent` has the errors of the FIR model whose status is `taps`."""
    sign = _sign_of_plant(recent, taps, reach)
    chosen = f"search, since {sign}" if sign else "no search"
    decisions.note("taps and a small plant model", chosen, rows=len(recent.y), taps=taps.active, fit=taps.fit)
    return sign is not None


def _sign_of_plant(recent: Recent, taps: Status, reach: int) -> str | None:
    if recent.y.dtype.kind == "c":
        return "the errors are distortion" if is_distorted(recent, reach) else None
    if taps.active <= 2 * FEW_TAPS and 1 - taps.fit < COMPLETE:
        return None
    if recent.u.shape[1] > 1:  # The small model below has one input, so only a trial can tell.
        return "there are several inputs"
    (u, _), (y, scale) = _standard(recent.u[:, 0]), _standard(recent.y)
    answer = dead_time.answer(u, y, min(reach, len(y) // 3))
    first = max(answer.onset - 1, 0) if answer.strength > EVIDENT else 0
    table = _table(u, y, first)
    if (whole := np.isfinite(table).all(axis=0)).sum() < FEWEST_ROWS:
        return None
    table, errors = table[:, whole], recent.errors[len(y) // 2 :] / scale
    left = np.mean(errors[np.isfinite(errors)] ** 2) if np.isfinite(errors).any() else 1.0
    own, inputs = table[1 : 1 + ORDER], table[1 + ORDER : LINEAR]
    squares = inputs * inputs
    bent = squares, squares * inputs, own[0] * inputs, own[1] * inputs, own[0] * own, own[:1] * own[0] ** 2
    table = np.vstack([table[:-1], *bent, table[-1]])
    halves = [half @ half.T / whole.sum() for half in np.array_split(table, 2, axis=1)]
    gram = halves[0] + halves[1]
    coef, linear = _fit(gram, LINEAR)

    if _crossed(halves, len(gram) - 1) < BETTER * min(left, _crossed(halves, LINEAR)):
        return "products matter, also in rows that they were not fitted to"
    # The input tells the next output, but no free run can show it: the plant is slow, or is being steered.
    if linear < DRIVEN * min(left, _fit(gram, 1 + ORDER)[1]):
        slowest = max(np.roots(np.append(1.0, -coef[1 : 1 + ORDER])), key=abs, default=0.0)
        # A controller never rests, whereas speech mimics one only here and there.
        parts = zip(*(np.array_split(signal, max(len(y) // PART, 1)) for signal in recent[:2]), strict=True)
        if (slowest.real > SLOW and not slowest.imag) or all(
            reacting(steer, output, [first]) for steer, output in parts
        ):
            return "the output is slow or steered"
    if taps.active <= FEW_TAPS and min(left, 1 - taps.fit) < FOLLOWS:
        return None
    free = (y - _free_run(coef, first, np.nan_to_num(u), np.nan_to_num(y)))[first + INPUT_LAGS :][whole]
    return "a few poles do the work of many taps" if free.var() < min(1 - FOLLOWS, NEAR * left) else None


def is_distorted(recent: Recent, reach: int) -> bool:
    """Whether the newer half of the errors follows an input's conjugate or its products."""
    u, _, errors = recent
    errors, reach = np.where(np.arange(len(u)) < len(u) // 2, np.nan, errors), min(reach, len(u) // 3)
    return any(
        scores(column, errors, reach).max() > distortion.EVIDENT
        for column in u.T
        for scores in (distortion.image_scores, distortion.distortion_scores)
    )


def _table(u: Floats, y: Floats, first: int) -> Floats:
    """One row each for the constant, the output's lags, the input's from `first` on, and the output."""
    start, count = min(first + INPUT_LAGS, len(y)), len(y)
    own = [y[start - lag : count - lag] for lag in range(1, ORDER + 1)]
    inputs = [u[start - lag : count - lag] for lag in range(first, first + INPUT_LAGS)]
    return np.array([np.ones(count - start), *own, *inputs, y[start:]])


def _standard(signal: Floats) -> tuple[Floats, float]:
    known = signal[np.isfinite(signal)]
    if not len(known):
        return signal, 1.0
    unit = unit_of(known)
    scale = float((known / unit).std()) * unit or 1.0
    return (signal - known.mean()) / scale, scale


def _fit(gram: Floats, count: int) -> tuple[Floats, float]:
    """Least squares on the first terms: their coefficients, and the power that they leave."""
    own = gram[:count, :count]
    coef = np.linalg.solve(own + RIDGE * np.diag(own.diagonal() + 1), gram[-1, :count])
    return np.asarray(coef, np.float64), float(gram[-1, -1] - coef @ gram[-1, :count])


def _crossed(halves: list[Floats], count: int) -> float:
    """The power that the first terms leave of each half, when they are fitted to the other."""
    kept, total = np.r_[:count, -1], 0.0
    for fitted, judged in (halves, halves[::-1]):
        weights = np.append(-_fit(fitted, count)[0], 1.0)
        total += weights @ judged[np.ix_(kept, kept)] @ weights
    return total


def _free_run(coef: Floats, first: int, u: Floats, y: Floats) -> Floats:
    """Of the linear model, once Steiglitz and McBride's steps have taken out the bias that noise on `y` gives it.

    It is run by transforms, and so stays finite even if it is unstable.
    """
    size = fft.next_fast_len(3 * len(u) // 2, real=True)
    spectra = fft.rfft([u, y], size)

    def poles() -> Floats:
        return np.asarray(fft.rfft(np.append(1.0, -coef[1 : 1 + ORDER]), size))

    for _ in range(STEPS):
        filtered = fft.irfft(spectra / poles(), size)[:, : len(u)]
        table = _table(filtered[0], filtered[1], first)
        if np.isfinite(gram := table @ table.T / len(u)).all():
            coef = _fit(gram, LINEAR)[0]
    zeros = fft.rfft(np.append(np.zeros(first), coef[1 + ORDER :]), size)
    return np.asarray(fft.irfft(spectra[0] * zeros / poles(), size)[: len(u)])
