"""Solving (G + diag(ridge) − shift · N) h = b on some taps: G and b are a regression's, and N is its `noise_gram`.

A few taps are solved by Cholesky. Many are solved by conjugate gradients, preconditioned by the input's spectrum.
"""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import cho_factor, cho_solve, eigh

from ...arrays import Floats, Ints
from .regression import Regression

ALWAYS_DIRECT, MOST_DIRECT, MOST_WORK = 256, 1024, 2e9
"""Between the first two counts, taps are solved directly if their Gram matrix takes no more products than this."""
JITTER = 1e-12
"""The share of the input's energy added to the diagonal, so that rounding cannot make a pivot negative."""
TOLERANCE = 0.02
"""Iterations end when the misfit left to remove is this share of its own scatter under the noise."""
UNSETTLED = 0.5
"""Iterations have failed if the error that they leave is this share of what the noise puts in the taps."""
MOST_ITERATIONS = 400
LEVEL_STEP = 16.0
"""Taps whose ridges are within this factor share a preconditioner."""


class Solver:
    """For taps with the prior `variances`, under white noise of variance `noise`.

    A tap of variance 0 is left out, and one of infinite variance is not shrunk, and is solved directly.
    """

    def __init__(self, regression: Regression, variances: Floats, noise: float) -> None:
        self.regression, self.variances, self.noise = regression, variances, noise
        self.members: Ints = np.flatnonzero(variances)
        self.ridge = noise / variances[self.members] + JITTER * regression.energies.max()
        count = len(self.members)
        cheap = count <= MOST_DIRECT and regression.uneven_rows * count**2 <= MOST_WORK
        self.is_direct = cheap or count <= ALWAYS_DIRECT or bool(np.isinf(variances).any())
        self.converged = True

    @cached_property
    def gram(self) -> Floats:
        return self.regression.gram(self.members)

    def solve(self, shift: float = 0.0, start: Floats | None = None) -> Floats:
        """All the taps. Iterations begin at `start`."""
        taps, cross = np.zeros(self.regression.taps), self.regression.cross[self.members]
        if not len(cross):
            return taps
        if self.is_direct:
            taps[self.members] = cho_solve(self._factor(shift), cross)
        else:
            taps[self.members] = self._iterate(shift, (taps if start is None else start)[self.members])
        return taps

    def inverse(self, shift: float) -> Floats:
        return np.asarray(cho_solve(self._factor(shift), np.eye(len(self.members))))

    @cached_property
    def weakest_power(self) -> float:
        """The recorded input's power in the direction, among these taps, where it has least."""
        regression = self.regression
        if self.is_direct:
            noise = regression.noise_gram(self.members)
            return max(float(eigh(self.gram, noise, eigvals_only=True, subset_by_index=(0, 0))[0]), 0.0)
        gain = np.abs(fft.rfft(regression.whitener, 2 * len(regression.spectrum) - 2)) ** 2
        # Few rows spread the eigenvalues, down to the edge of Marchenko and Pastur's law.
        edge = max(1 - (len(self.members) / regression.rows) ** 0.5, 0.0) ** 2
        power = regression.energies[self.members].min() / regression.total
        return float(edge * power * np.min(regression.spectrum / gain))

    def _factor(self, shift: float) -> tuple[Floats, bool]:
        matrix = self.gram + np.diag(self.ridge)
        if shift:
            matrix -= shift * self.regression.noise_gram(self.members)
        return cho_factor(matrix, check_finite=False)[0], False

    def _times(self, values: Floats, shift: float) -> Floats:
        taps = np.zeros(self.regression.taps)
        taps[self.members] = values
        product = self.regression.times(taps)
        if shift:
            product -= shift * self.regression.noise_times(taps)
        return np.asarray(product[self.members] + self.ridge * values)

    @cached_property
    def _circulants(self) -> tuple[Ints, Floats, Floats]:
        """Each tap's group and scale, and each group's inverse spectrum."""
        energies, spectrum = self.regression.energies[self.members], self.regression.spectrum
        shares = np.clip(self.ridge / energies, spectrum.min(), spectrum.max())
        groups = np.unique(np.round(np.log(shares) / np.log(LEVEL_STEP)), return_inverse=True)[1]
        typical = np.exp(np.bincount(groups, np.log(shares)) / np.bincount(groups))
        half = fft.next_fast_len((int(np.ptp(self.members)) + len(spectrum)) // 2 + 1, real=True)
        fine = np.interp(np.linspace(0, 1, half + 1), np.linspace(0, 1, len(spectrum)), spectrum)
        scales = np.sqrt((1 + typical[groups]) / (energies + self.ridge))
        return groups, scales, 1 / (fine + typical[:, None])

    def _precondition(self, values: Floats) -> Floats:
        groups, scales, inverses = self._circulants
        places, apart = self.members - self.members[0], np.zeros((len(inverses), 2 * inverses.shape[1] - 2))
        apart[groups, places] = scales * values
        return np.asarray(scales * fft.irfft(fft.rfft(apart) * inverses)[groups, places])

    def _iterate(self, shift: float, values: Floats) -> Floats:
        slope = self.regression.cross[self.members] - self._times(values, shift)
        direction = self._precondition(slope)
        size, enough = float(slope @ direction), TOLERANCE * self.noise * len(values) ** 0.5
        for _ in range(MOST_ITERATIONS):
            if size <= enough:
                break
            bent = self._times(direction, shift)
            if not (curvature := float(direction @ bent)) > 0:
                break
            values, slope = values + size / curvature * direction, slope - size / curvature * bent
            eased = self._precondition(slope)
            size, before = float(slope @ eased), size
            direction = eased + size / before * direction
        self.converged = size <= UNSETTLED * self.noise * len(values)
        return values
