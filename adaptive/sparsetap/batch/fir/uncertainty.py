"""Standard errors that hold under coloured noise: a sandwich, whose filling comes from the noise's autoregression.

For a few taps it is computed. For many of one input it is an average over frequency. For many of several inputs,
whose taps may stand in for each other at any distance, it is measured by solving for simulated noise.
"""

from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from ...arrays import Floats, Values, squared
from ...channels.spectra import power_gain, power_spectrum
from ...covariance import frequencies_of
from .envelope import freedom_of
from .gaps import is_transient
from .noise import colour_of, noise_level
from .probing import draws_of, pooled
from .regression import Regression
from .solver import Solver
from .total import Solution

BANDS = 128
"""For many taps, variances are averages over this many frequencies of each sign."""
DRAWS = 8


class Uncertainty:
    def __init__(self, solution: Solution) -> None:
        self._solution, self._solver = solution, solution.solver
        solver, regression = solution.solver, solution.solver.regression
        self._regression, priors = regression, solver.variances[solver.members]
        self._is_shrunk = bool(np.isfinite(priors).any())
        freedom = freedom_of(regression, solver.variances, solver.noise) if self._is_shrunk else len(priors)
        residual = regression.residual(solution.taps)
        self._colour, self._spare = colour_of(regression, residual), regression.spare(freedom)
        innovations = lfilter(self._colour, [1.0], residual) * (regression.weights > 0)
        self._noise = noise_level(regression, innovations, freedom, squared(solution.taps))
        # What the prior has pulled away is an error too.
        self._pull = solver.noise**2 / priors

    def variances(self, origins: Values | None = None) -> tuple[Floats, float]:
        """Of the solver's members, and of the constant if each input's true zero is at its origin."""
        solver, regression = self._solver, self._regression
        gain = regression.whitener.sum()
        of_level = float(self._noise / abs(self._colour.sum() * gain) ** 2 / regression.total)
        if not len(solver.members):
            return np.zeros(0), of_level
        means = regression.means[solver.members] / gain - (0.0 if origins is None else origins[solver.owners])
        if solver.is_direct:
            covariance = self._covariance
            return np.abs(covariance.diagonal()), of_level + float(abs(means @ covariance @ means.conj()))
        if regression.inputs > 1:
            of_level += float(squared(self._draws[:, solver.members] @ means).mean())
            return pooled(solver, list(self._draws))[solver.members], of_level
        excitation, energies = regression.excitation, regression.energies[solver.members]
        (spectrum,) = excitation.resampled(excitation.spectra, 2 * BANDS)
        shifts = self._solution.shifts * regression.total * excitation.gain_of(regression.whitener, 2 * BANDS)
        tints = excitation.gain_of(self._colour, 2 * BANDS)
        by_band = (
            self._in_band(energies * power, shift, tint, slice(None))
            for power, shift, tint in zip(spectrum, shifts, tints, strict=True)
        )
        lowest = next(by_band)
        return sum(by_band, lowest) / len(spectrum), of_level + float(squared(means) @ lowest)

    def response_variance(self, input: int) -> Floats:
        """Of an input's frequency response, were its taps side by side. Where it is weak, that is the prior's."""
        regression, own = self._regression, np.flatnonzero(self._solver.owners == input)
        is_dense = len(own) > 0 and (self._is_shrunk or 2 * len(own) > np.ptp(self._solver.members[own]) > 0)
        if regression.inputs > 1 and is_dense:
            return self._shared_response_variance(own)
        # Before a recording, an input that was not at rest is guessed, and the jump from that guess is no excitation.
        transient = is_transient(x := regression.x[input])
        power = power_spectrum(x if transient else x[regression.width - 1 :], not transient)
        energies = power * (len(x) if transient else regression.total)
        shifts = self._solution.shifts[input] * regression.total * power_gain(regression.whitener, x)
        bands = zip(energies, shifts, power_gain(self._colour, x), strict=True)
        return np.array([self._in_band(*band, own).sum() for band in bands])

    def _in_band(self, energy: Floats | float, shift: float, tint: float, taps: Values | slice) -> Floats:
        signal = self._spare * np.maximum(energy - shift, 0.0) + self._solver.ridge[taps]
        return np.asarray((self._spare * energy * self._noise / tint + self._pull[taps]) / signal**2)

    def _shared_response_variance(self, own: Values) -> Floats:
        lags, frequencies = self._solver.members[own], frequencies_of(self._regression.y)
        if self._solver.is_direct:
            waves = np.exp(-2j * np.pi * np.outer(frequencies, lags))
            return np.asarray(
                np.abs(np.sum(waves @ self._covariance[np.ix_(own, own)] * waves.conj(), axis=1))
            )
        errors = np.zeros((DRAWS, np.ptp(lags) + 3), self._draws.dtype)
        errors[:, lags - lags[0] + 1] = self._draws[:, lags]
        return np.asarray(np.mean([power_spectrum(row, False) * len(row) for row in errors], axis=0))

    @cached_property
    def _covariance(self) -> Values:
        solver, regression = self._solver, self._regression
        filling, inverse = solver.gram, solver.inverse(self._solution.shift)
        if len(self._colour) > 1:
            coloured = lfilter([1.0], self._colour.conj(), regression.x[:, ::-1])[:, ::-1]
            filling = Regression(coloured, regression.y, regression.weights).gram(solver.members)
        return np.asarray(inverse @ (self._noise * filling + np.diag(self._pull)) @ inverse)

    @cached_property
    def _draws(self) -> Values:
        """The taps' errors under simulated noise, a row for each draw."""
        # A solver of its own keeps these iterations from speaking for the fit's.
        solver = Solver(self._regression, self._solver.variances, self._solver.noise)
        draws = draws_of(solver, DRAWS, self._noise, self._colour, self._solution.shift)
        return np.array([draw.errors for draw in draws])
