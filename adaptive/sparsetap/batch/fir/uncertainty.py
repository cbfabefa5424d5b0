"""Standard errors that hold under coloured noise: a sandwich, whose filling comes from the noise's autoregression."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from ...arrays import Floats
from ...channels.spectra import power_gain, power_spectrum
from .envelope import freedom_of
from .gaps import is_transient
from .noise import colour_of, noise_level
from .regression import Regression
from .total import Solution

BANDS = 128
"""For many taps, variances are averages over this many frequencies."""


class _Noise(NamedTuple):
    freedom: float
    """The parameters that were fitted to it."""
    colour: Floats
    variance: float
    """Of its innovations."""


def _noise_of(solution: Solution) -> _Noise:
    solver, taps = solution.solver, solution.taps
    regression, members = solver.regression, solver.members
    is_shrunk = np.isfinite(solver.variances[members]).any()
    freedom = freedom_of(regression, solver.variances, solver.noise) if is_shrunk else len(members)
    residual = regression.residual(taps)
    colour = colour_of(regression, residual)
    innovations = lfilter(colour, [1.0], residual) * (regression.weights > 0)
    return _Noise(freedom, colour, noise_level(regression, innovations, freedom, taps**2))


def response_variance(solution: Solution) -> Floats:
    """Of the frequency response, were the taps side by side. Where the input is weak, that is the prior's."""
    solver, (freedom, colour, noise) = solution.solver, _noise_of(solution)
    regression = solver.regression
    # Before a recording, an input that was not at rest is guessed, and the jump from that guess is no excitation.
    transient = is_transient(regression.x)
    power = power_spectrum(regression.x if transient else regression.x[regression.taps - 1 :], not transient)
    energy = power * (len(regression.x) if transient else regression.total)
    signal = np.maximum(energy - solution.shift * regression.total * power_gain(regression.whitener), 0.0)
    spare, pull = regression.spare(freedom), solver.noise**2 / solver.variances[solver.members]
    return np.array(
        [
            np.sum((spare * whole * noise / tint + pull) / (spare * true + solver.ridge) ** 2)
            for whole, true, tint in zip(energy, signal, power_gain(colour), strict=True)
        ]
    )


def variances_of(solution: Solution, origin: float = 0.0) -> tuple[Floats, float]:
    """Of the solver's members, and of the constant if the input's true zero is at `origin`."""
    solver, (freedom, colour, noise) = solution.solver, _noise_of(solution)
    regression, members = solver.regression, solver.members
    gain = float(regression.whitener.sum())
    of_level = noise / (colour.sum() * gain) ** 2 / regression.total
    means = regression.means[members] / gain - origin
    # What the prior has pulled away is an error too.
    pull = solver.noise**2 / solver.variances[members]
    if not len(members):
        return np.zeros(0), of_level
    if solver.is_direct:
        filling, inverse = solver.gram, solver.inverse(solution.shift)
        if len(colour) > 1:
            coloured = lfilter([1.0], colour, regression.x[::-1])[::-1]
            filling = Regression(coloured, regression.y, regression.weights).gram(members)
        covariance = inverse @ (noise * filling + np.diag(pull)) @ inverse
        return np.abs(covariance.diagonal()), of_level + abs(float(means @ covariance @ means))

    def spectrum_of(weights: Floats) -> Floats:
        return np.asarray(np.abs(fft.rfft(weights, 2 * BANDS)) ** 2)

    spectrum, spare = regression.spectrum, regression.spare(freedom)
    spectrum = np.interp(np.linspace(0, 1, BANDS + 1), np.linspace(0, 1, len(spectrum)), spectrum)
    energies, shifts = (
        regression.energies[members],
        solution.shift * regression.total * spectrum_of(regression.whitener),
    )
    by_band = (
        (spare * energies * power * noise / tint + pull)
        / (spare * np.maximum(energies * power - shift, 0.0) + solver.ridge) ** 2
        for power, tint, shift in zip(spectrum, spectrum_of(colour), shifts, strict=True)
    )
    lowest = next(by_band)
    return sum(by_band, lowest) / (BANDS + 1), of_level + float(means**2 @ lowest)
