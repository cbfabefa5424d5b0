"""Which lags are in use: the delay and the length of the response, as a prior variance for each segment of taps.

C. H. Knapp and G. C. Carter, "The generalized correlation method for estimation of time delay".
E. B. Wilson and M. M. Hilferty, "The distribution of chi-square".
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from .history import INPUT_ORDER, NOISE_ORDER, Convolution, History, filtered, row_weights, whitener
from .state import BLOCK, QUIET, SEGMENT, SEGMENTS, DenseState

SIGNIFICANT = 4.5
"""Standard errors. A thousand segments are tried at each review."""
LEAST_CHANCE = 0.1
"""Lags that reach before the recording have seen less input, but are judged by at least this share of the most."""
RINGING = 0.1
"""A segment next to an evident one has this share of its prior."""
TAIL_LENGTH, TAIL_LEVEL = 0.25, 0.3
"""A response decays past where it is evident. So this share more is on trial, at this share of the last prior."""
CAUTION = 1 / 8
"""A second talker can pass for missing taps. So they start with a small prior, which grows if they are real."""
STRONG = 0.01
"""A segment with this share of the strongest's energy is kept even while the input cannot confirm it."""


def pooled(values: Floats, width: int) -> Floats:
    return np.repeat(values.reshape(-1, width).mean(1), width)


def energies(taps: Floats) -> Floats:
    """The mean square of each segment."""
    return np.asarray((taps**2).reshape(-1, SEGMENT).mean(1))


def widened(prior: Floats) -> Floats:
    padded = np.concatenate(([0.0], prior, [0.0]))
    return np.where(prior > 0, prior, RINGING * np.maximum(padded[:-2], padded[2:]))


def span(prior: Floats) -> tuple[int, int]:
    """The first partition with a prior, and the one after the last."""
    used = np.flatnonzero(prior)
    return (int(used[0]) // SEGMENTS, int(used[-1]) // SEGMENTS + 1) if len(used) else (0, 1)


class Findings(NamedTuple):
    missing: Floats  # by segment, the mean square of the taps that the residual calls for; zero where chance will do
    over_chance: (
        float  # the mean squared correlation of all the lags, which shows a misfit that is everywhere
    )


class Survey:
    """A look over all the lags, by the correlation of the whitened input with a whitened residual."""

    def __init__(self, history: History) -> None:
        self._history, lags = history, len(history.allowed)
        white = filtered(whitener(history.u, INPUT_ORDER), history.u)
        self._matrix = Convolution(white, lags, 0, lags)
        self._loudness = np.append(0.0, energies(np.append(np.zeros(-len(white) % SEGMENT), white)))
        self._candidate = energies(history.allowed) > 0

    def look(self, residual: Floats) -> Findings:
        seen, candidate = self._history.seen, self._candidate
        residual = residual * seen
        size = residual @ residual / self._history.rows**2
        white = filtered(whitener(residual, NOISE_ORDER), residual)
        rows = white * row_weights(white, seen)
        # By chance, a correlation's variance is the sum of the squares of its terms.
        coarse = energies(np.append(np.zeros(-len(rows) % SEGMENT), rows))
        chance = SEGMENT * np.correlate(self._loudness, coarse, "valid")[::-1][: len(candidate)]
        chance = np.maximum(chance, LEAST_CHANCE * chance.max()) + QUIET
        ratio = energies(self._matrix.correlate(rows) * self._history.allowed) / chance

        excess = np.zeros(len(ratio))
        for width in (SEGMENTS, 1):
            # The cube root is nearly normal. Speech moves and widens it, which shows in two low quantiles
            # that lie one standard deviation apart.
            root = np.cbrt(pooled(ratio, width))
            ranked = np.sort(root[candidate])
            low, middle = ranked[len(ranked) // 9], ranked[len(ranked) * 2 // 5]
            centre, spread = max(middle, 1.0), max(middle - low, np.sqrt(2 / (9 * width * SEGMENT)))
            excess = np.where(root > centre + SIGNIFICANT * spread, root**3 - centre**3, excess)
        return Findings(excess * size * candidate, float(ratio[candidate].mean()))


def relevance(state: DenseState) -> Floats:
    """How much an error in the taps matters at each frequency, with a mean of one."""
    weight = (
        state.input_power / state.input_power.max() / (state.error_power / state.error_power.max() + QUIET)
    )
    return np.asarray(weight / weight.mean())


def revise(state: DenseState, missing: Floats, allowed: Floats) -> None:
    """Drop the segments that add more error than they remove, and admit those that a survey found `missing`."""
    weight, missing = relevance(state), CAUTION * missing
    energy, used = energies(state.taps), state.prior.ravel() > 0
    heard = energies(np.fft.irfft(state.path.view(complex) * np.sqrt(weight))[:, :BLOCK])
    chance = (state.share * (state.variance * weight).mean(1, keepdims=True)).ravel()
    evident = (np.convolve(heard - chance, np.ones(3), "same") > 0) | (energy >= STRONG * energy.max())
    prior = np.maximum(np.where(evident & used, energy + chance, 0.0), missing)
    if len(kept := np.flatnonzero(prior)):
        prior[kept[-1] + 1 :][: int(TAIL_LENGTH * len(kept))] = TAIL_LEVEL * prior[kept[-1]]
    prior = widened(prior) * (energies(allowed) > 0)

    # A new partition starts at its prior. One in use grows as unsure as its new segments are large.
    opened = ~state.prior.any(1, keepdims=True)
    doubt = np.where(opened, prior.reshape(-1, SEGMENTS), np.where(used, 0.0, missing).reshape(-1, SEGMENTS))
    np.maximum(state.variance, doubt.max(1, keepdims=True), out=state.variance)
    state.prior.ravel()[:] = prior
    state.taps.reshape(-1, SEGMENT)[prior == 0] = 0.0
