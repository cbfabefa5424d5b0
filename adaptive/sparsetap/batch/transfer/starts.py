"""Where the steps set out from: poles and delays that correlations point to, each found for a whole grid at once."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from ...arrays import Floats
from ...channels.dead_time import answer
from .estimation import Problem
from .noise import Noise
from .signals import Signals
from .structure import Path, Structure, filtered

EVIDENT = 4.0
"""Standard errors of a correlation that is worth trying."""
WIDTHS = (0.5, 0.2, 0.07, 0.02, 0.007, 0.002)
"""Of the resonances that are tried, in radians a sample."""
LONGEST_RINGING = 2048
"""Lags of a correlation in which they are sought."""


def lag_poles(signals: Signals) -> list[float]:
    """Of time constants from a third of a sample to a third of the recording, by factors of three."""
    return [math.exp(-3 / 3**power) for power in range(math.ceil(max(math.log(signals.length, 3), 2)))]


def _correlation(early: Floats, late: Floats, count: int) -> Floats:
    size = fft.next_fast_len(len(early) + count, real=True)
    return np.asarray(fft.irfft(fft.rfft(early, size).conj() * fft.rfft(late, size), size)[..., :count])


def _centred(signal: Floats) -> Floats:
    """With nought for what is missing."""
    known = np.isfinite(signal)
    return np.where(known, signal - signal[known].mean(), 0.0) if known.any() else np.zeros(len(signal))


def best_delay(
    problem: Problem, number: int, signal: Floats, target: Floats, denominators: list[Floats]
) -> int:
    """At which an input's `signal`, over one of the denominators, explains most of the target."""
    run, least = problem.signals.longest, problem.least_lags[number]
    count = max(problem.longest_lag, least) + 1
    lines = np.array(
        [_centred(filtered(signal, problem.signals.runs, 0, a, 1)[0, run]) for a in denominators]
    )
    energies = np.cumsum(lines * lines, axis=1)[:, ::-1][:, :count]
    floors = 0.1 * energies[:, :1] + 1e-200
    explained = _correlation(lines, _centred(target[run]), count)[:, : energies.shape[1]] ** 2 / np.maximum(
        energies, floors
    )
    return least + int(explained[:, least:].max(axis=0).argmax()) if explained.shape[1] > least else least


def onset(problem: Problem, number: int, signal: Floats) -> int:
    """The lag at which the output's innovations begin to answer the signal's, or the least if they do not."""
    run, least = problem.signals.longest, problem.least_lags[number]
    found = answer(signal[run], problem.signals.y[run], problem.longest_lag)
    return max(found.onset, least) if found.strength > EVIDENT else least


def missing_poles(
    problem: Problem, paths: tuple[Path, ...], target: Floats, noise: Noise
) -> tuple[float, complex]:
    """The real pole, and the one of a pair, through which the inputs explain most of the target."""
    run, count = problem.signals.longest, min(problem.signals.length // 2, LONGEST_RINGING)
    colour, widths = (np.append(1.0, noise.lags), [1.0, -noise.zero]), np.array(WIDTHS)
    widths = widths[(widths * count > 1) | (widths == widths[0])]
    late, decays = lfilter(*colour, _centred(target[run])), np.exp(-widths[:, None] * np.arange(count))
    size = 4 * fft.next_fast_len(count, real=True)
    scores = np.zeros((len(widths), size // 2 + 1))
    for u, path in zip(problem.signals.u, paths, strict=True):
        if path.width:
            early, delay = lfilter(*colour, _centred(u[run])), int(path.delay)
            cross, own = _correlation(early, late, delay + count)[delay:], _correlation(early, early, count)
            energies = 2 * fft.rfft(own * decays, size).real - own[0]
            energies = np.maximum(energies, 1e-6 * own[0] + 1e-200) / -np.expm1(-2 * widths[:, None])
            scores += np.abs(fft.rfft(cross * decays, size)) ** 2 / energies
    angles = 2 * np.pi * fft.rfftfreq(size)
    ringing = scores * ((angles > 0.7 * widths[:, None]) & (angles < 3.1))
    width, angle = np.unravel_index(ringing.argmax(), scores.shape)
    return math.exp(-widths[scores[:, 0].argmax()]), complex(np.exp(1j * angles[angle] - widths[width]))


def rectified(problem: Problem, most: int) -> Iterator[tuple[Structure, Floats]]:
    """Lags and resonances of the first input whose magnitude is most like the output, each with that inner signal."""
    signals, found = problem.signals, []
    u, target = signals.u[0] + signals.origins[1] / signals.scales[1], _centred(signals.y)
    paths = (Path(problem.least_lags[0] + 1.0, 1), *[Path()] * (len(signals.u) - 1))
    for angle, damping, lagged in itertools.product(
        np.geomspace(0.03, 1.5, 14), (0.1, 0.3, 0.9), (False, True)
    ):
        pole = complex(np.exp(angle * complex(-damping, math.sqrt(1 - damping**2))))
        poles = [pole, pole.conjugate(), *[math.exp(-angle / 2)] * lagged]
        structure = Structure(paths, sensor="magnitude").with_poles(poles)
        inner = filtered(u, signals.runs, paths[0].delay, structure.denominator, 1)[0]
        size = _centred(np.abs(inner))
        spread = math.sqrt(size @ size) + 1e-200
        found.append((float(size @ target) / spread, structure, inner * (size @ target) / spread**2))
    yield from (start[1:] for start in sorted(found, key=lambda start: -start[0])[:most])
