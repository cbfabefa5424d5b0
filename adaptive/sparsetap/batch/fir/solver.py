"""Solving (G + diag(ridge) − N) h = b on some taps: G and b are a regression's, and N is its `noise_gram` of a shift.

A few taps are solved by Cholesky. Many are solved by conjugate gradients, preconditioned by the inputs' spectra.
"""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import cho_factor, cho_solve, eigh

from ...arrays import Floats, Ints, Values, squared
from ...numerics.fourier import signal_of, spectrum_of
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

Shift = Floats | None
"""The variance of each input's noise that taps make up for, or None for least squares."""


class Solver:
    """For taps with the prior `variances`, under white noise of variance `noise`.

    A tap of variance 0 is left out, and one of infinite variance is not shrunk, and is solved directly.
    """

    def __init__(self, regression: Regression, variances: Floats, noise: float) -> None:
        self.regression, self.variances, self.noise = regression, variances, noise
        self.members: Ints = np.flatnonzero(variances)
        self.owners, self._lags = np.divmod(self.members, regression.width)
        """The input of each member."""
        self.ridge = noise / variances[self.members] + JITTER * regression.energies.max()
        count = len(self.members)
        work = regression.uneven_rows * (regression.parts * count) ** 2
        cheap = count <= MOST_DIRECT and work <= MOST_WORK
        self.is_direct = cheap or count <= ALWAYS_DIRECT or bool(np.isinf(variances).any())
        self.converged = True
        self._headrooms: dict[bytes, float] = {}

    @cached_property
    def gram(self) -> Values:
        return self.regression.gram(self.members)

    def solve(self, shift: Shift = None, start: Values | None = None, cross: Values | None = None) -> Values:
        """All the taps. Iterations begin at `start`. `cross` is another right side, for the members."""
        taps = self.regression.zeros()
        cross = self.regression.cross[self.members] if cross is None else cross
        if not len(cross):
            return taps
        if self.is_direct:
            taps[self.members] = cho_solve(self._factor(shift), cross)
        else:
            taps[self.members] = self._iterate(shift, (taps if start is None else start)[self.members], cross)
        return taps

    def inverse(self, shift: Shift) -> Values:
        return np.asarray(cho_solve(self._factor(shift), np.eye(len(self.members))))

    def penalty(self, taps: Values) -> float:
        return float(self.ridge @ squared(taps[self.members]))

    def headroom(self, shift: Floats) -> float:
        """The multiple of `shift` that would take all of the inputs' power in some direction among these taps."""
        used = np.unique(self.owners)
        if not (largest := float(shift[used].max(initial=0.0))):
            return np.inf
        shares = np.isin(np.arange(len(shift)), used) * shift / largest
        if (key := shares.astype(np.float32).tobytes()) not in self._headrooms:
            self._headrooms[key] = self._weakest_power(shares, used)
        return self._headrooms[key] / largest

    def _weakest_power(self, shares: Floats, used: Ints) -> float:
        regression, last = self.regression, len(self.members) - 1
        if self.is_direct:
            noise = regression.noise_gram(self.members, shares)
            if len(used) == 1:
                return max(float(eigh(self.gram, noise, eigvals_only=True, subset_by_index=(0, 0))[0]), 0.0)
            # An exact input leaves the noise's matrix singular, so the other is the one to divide by.
            gram = self.gram + np.diag(self.ridge)
            return 1 / float(eigh(noise, gram, eigvals_only=True, subset_by_index=(last, last))[0])
        excitation = regression.excitation
        gain = excitation.gain_of(regression.whitener, excitation.length)
        # Few rows spread the eigenvalues, down to the edge of Marchenko and Pastur's law.
        edge = max(1 - (len(self.members) / regression.rows) ** 0.5, 0.0) ** 2
        powers = [regression.energies[self.members[self.owners == j]].min() / regression.total for j in used]
        strengths, mixtures = excitation.modes
        scaled = mixtures[:, used] * np.sqrt(shares[used] / powers)[:, None] / np.sqrt(strengths.T)[:, None]
        return float(edge / np.max(gain * np.linalg.norm(scaled, 2, axis=(1, 2)) ** 2))

    def _factor(self, shift: Shift) -> tuple[Values, bool]:
        if shift is None:
            return self._unshifted, False
        matrix = self.gram + np.diag(self.ridge) - self.regression.noise_gram(self.members, shift)
        return cho_factor(matrix, check_finite=False)[0], False

    @cached_property
    def _unshifted(self) -> Values:
        return np.asarray(cho_factor(self.gram + np.diag(self.ridge), check_finite=False)[0])

    def _times(self, values: Values, shift: Shift) -> Values:
        taps = self.regression.zeros()
        taps[self.members] = values
        product = self.regression.times(taps)
        if shift is not None:
            product -= self.regression.noise_times(taps, shift)
        return np.asarray(product[self.members] + self.ridge * values)

    @cached_property
    def _circulants(self) -> tuple[Ints, Floats, Floats, Values, int]:
        """Each tap's group and scale, each group's inverse spectra, the mixtures that have those, and their size."""
        energies, excitation = self.regression.energies[self.members], self.regression.excitation
        powers, mixtures = excitation.modes
        shares = np.clip(self.ridge / energies, powers.min(), powers.max())
        groups = np.unique(np.round(np.log(shares) / np.log(LEVEL_STEP)), return_inverse=True)[1]
        typical = np.exp(np.bincount(groups, np.log(shares)) / np.bincount(groups))
        size = 2 * fft.next_fast_len(
            (int(np.ptp(self._lags)) + excitation.length // 2 + 1) // 2 + 1, real=True
        )
        nearest = np.rint(excitation.places(size)).astype(np.int64) % len(mixtures)
        scales = np.sqrt((1 + typical[groups]) / (energies + self.ridge))
        inverses = 1 / (excitation.resampled(powers, size) + typical[:, None, None])
        return groups, scales, inverses, mixtures[nearest], size

    def _precondition(self, values: Values) -> Values:
        groups, scales, inverses, mixtures, size = self._circulants
        places = groups, self.owners, self._lags - self._lags.min()
        apart = np.zeros((*inverses.shape[:2], size), values.dtype)
        apart[places] = scales * values
        spectra = spectrum_of(apart)
        if self.regression.inputs == 1:
            spectra *= inverses
        else:
            modes = (spectra.conj().transpose(2, 0, 1) @ mixtures).conj() * inverses.transpose(2, 0, 1)
            spectra = (modes @ mixtures.transpose(0, 2, 1)).transpose(1, 2, 0)
        return np.asarray(scales * signal_of(spectra, size, values)[places])

    def _iterate(self, shift: Shift, values: Values, cross: Values) -> Values:
        slope = cross - self._times(values, shift)
        direction = self._precondition(slope)
        size, enough = float(np.vdot(slope, direction).real), TOLERANCE * self.noise * len(values) ** 0.5
        for _ in range(MOST_ITERATIONS):
            if size <= enough:
                break
            bent = self._times(direction, shift)
            if not (curvature := float(np.vdot(direction, bent).real)) > 0:
                break
            values, slope = values + size / curvature * direction, slope - size / curvature * bent
            eased = self._precondition(slope)
            size, before = float(np.vdot(slope, eased).real), size
            direction = eased + size / before * direction
        self.converged = size <= UNSETTLED * self.noise * len(values)
        return values
