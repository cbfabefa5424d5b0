"""Standard errors that hold under coloured noise: a sandwich, whose filling comes from the noise's autoregression."""

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from ...arrays import Floats
from .envelope import freedom_of
from .noise import colour_of, noise_level
from .regression import Regression
from .total import Solution

BANDS = 128
"""For many taps, variances are averages over this many frequencies."""


def variances_of(solution: Solution, origin: float = 0.0) -> tuple[Floats, float]:
    """Of the solver's members, and of the constant if the input's true zero is at `origin`."""
    solver, taps = solution.solver, solution.taps
    regression, members = solver.regression, solver.members
    is_shrunk = np.isfinite(solver.variances[members]).any()
    freedom = freedom_of(regression, solver.variances, solver.noise) if is_shrunk else len(members)
    residual = regression.residual(taps)
    colour = colour_of(regression, residual)
    innovations = lfilter(colour, [1.0], residual) * (regression.weights > 0)
    noise = noise_level(regression, innovations, freedom, taps**2)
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
