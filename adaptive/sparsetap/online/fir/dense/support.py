"""Which lags are in use: the delay and the length of the response, as a prior variance for each segment of taps.

C. H. Knapp and G. C. Carter, "The generalized correlation method for estimation of time delay".
E. B. Wilson and M. M. Hilferty, "The distribution of chi-square".

Arrays by lag or by segment have a row for each input.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Values, energy_of, squared
from ....numerics.fourier import signal_of
from . import coupling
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


def pooled(values: Floats, width: int) -> Floats:
    return np.repeat(values.reshape(len(values), -1, width).mean(2), width, 1)


def energies(taps: Values) -> Floats:
    """The mean square of each segment."""
    return np.asarray(squared(taps).reshape(len(taps), -1, SEGMENT).mean(2))


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    padded = np.zeros((len(values), values.shape[1] + 2))
    padded[:, 1:-1] = values
    return padded[:, :-2], padded[:, 2:]


def widened(prior: Floats) -> Floats:
    return np.where(prior > 0, prior, RINGING * np.maximum(*_neighbours(prior)))


def span(prior: Floats) -> tuple[int, int]:
    """The first partition in which any row has a prior, and the one after the last."""
    used = np.flatnonzero(prior.any(0))
    return (int(used[0]) // SEGMENTS, int(used[-1]) // SEGMENTS + 1) if len(used) else (0, 1)


def _loudness(signals: Values) -> Floats:
    """The mean square of each segment, counted back from the end."""
    return energies(np.concatenate((np.zeros((len(signals), -signals.shape[1] % SEGMENT)), signals), 1))


class Findings(NamedTuple):
    missing: Floats  # by segment, the mean square of the taps that the residual calls for; zero where chance will do
    over_chance: float  # the mean squared correlation of all an input's lags, which shows a misfit everywhere


class Survey:
    """A look over all the lags, by the correlation of the whitened input with a whitened residual."""

    def __init__(self, history: History) -> None:
        self._history, lags = history, history.allowed.shape[1]
        white = np.array([filtered(whitener(u, INPUT_ORDER), u) for u in history.u])
        self._matrix = Convolution(white, lags, 0, lags)
        self._loudness = [np.append(0.0, row) for row in _loudness(white)]
        self._candidate = energies(history.allowed) > 0

    def look(self, residual: Values) -> Findings:
        seen, candidate = self._history.seen, self._candidate
        residual = residual * seen
        size = energy_of(residual) / self._history.rows**2
        white = filtered(whitener(residual, NOISE_ORDER), residual)
        rows = white * row_weights(white, seen)
        # By chance, a correlation's variance is the sum of the squares of its terms.
        coarse = _loudness(rows[None])[0]
        chance = SEGMENT * np.array([np.correlate(row, coarse, "valid")[::-1] for row in self._loudness])
        chance = chance[:, : candidate.shape[1]]
        chance = np.maximum(chance, LEAST_CHANCE * chance.max(1, keepdims=True)) + QUIET
        ratio = energies(self._matrix.correlate(rows) * self._history.allowed) / chance

        excess, freedom = np.zeros(ratio.shape), SEGMENT * (1 + np.iscomplexobj(rows))
        for width in (SEGMENTS, 1):
            # The cube root is nearly normal. Speech moves and widens it, which shows in two low quantiles
            # that lie one standard deviation apart.
            for root, valid, into in zip(np.cbrt(pooled(ratio, width)), candidate, excess, strict=True):
                ranked = np.sort(root[valid])
                low, middle = ranked[len(ranked) // 9], ranked[len(ranked) * 2 // 5]
                centre, spread = max(middle, 1.0), max(middle - low, np.sqrt(2 / (9 * width * freedom)))
                np.copyto(into, root**3 - centre**3, where=root > centre + SIGNIFICANT * spread)
        return Findings(excess * size * candidate, float(ratio.mean(1, where=candidate).max()))


def relevance(state: DenseState) -> Floats:
    """How much an error in an input's taps matters at each frequency, with a mean of one. It fits any partition."""
    weight = state.input_power / state.input_power.max(1, keepdims=True)
    weight /= state.error_power / state.error_power.max() + QUIET
    return np.asarray(weight / weight.mean(1, keepdims=True))[:, None]


def revise(state: DenseState, missing: Floats, allowed: Floats) -> None:
    """Drop the segments that add more error than they remove, and admit those that a survey found `missing`."""
    weight, missing, (path, variance) = relevance(state), CAUTION * missing, coupling.conditional(state)
    energy, used = energies(state.taps), state.prior.reshape(missing.shape) > 0
    heard = energies(signal_of(path * np.sqrt(weight), 2 * BLOCK, state.taps)[..., :BLOCK])
    chance = (state.share * (variance * weight).mean(2, keepdims=True)).reshape(missing.shape)
    evident = sum(_neighbours(heard - chance), heard - chance) > 0
    prior = np.maximum(np.where(evident & used, energy + chance, 0.0), missing)
    for row in prior:
        if len(kept := np.flatnonzero(row)):
            row[kept[-1] + 1 :][: int(TAIL_LENGTH * len(kept))] = TAIL_LEVEL * row[kept[-1]]
    prior = (widened(prior) * (energies(allowed) > 0)).reshape(state.prior.shape)
    coupling.share_support(prior, coupling.groups_of(state))

    # A new partition starts at its prior. One in use grows as unsure as its new segments are large.
    opened = ~state.prior.any(2, keepdims=True)
    doubt = np.where(opened, prior, np.where(used, 0.0, missing).reshape(prior.shape))
    np.maximum(state.variance, doubt.max(2, keepdims=True), out=state.variance)
    state.prior[:] = prior
    state.taps.reshape(-1, SEGMENT)[prior.ravel() == 0] = 0.0
