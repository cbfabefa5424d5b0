"""How noisy the input is, from the colour of the residual.

With the right taps h, the residual is the output's noise minus h applied to the input's noise. So its spectrum is
a smooth background plus σ²|H|², and σ² is the slope of a regression on the ripple of |H|². Both are first whitened
by the same short autoregression, and whatever so short a filter could have made is left out of the evidence.

Input noise is white and always there. So the quietest stretches count most, the bands must agree, and no band may
hold less residual than σ² would put there. Distortion, a second talker and missing taps all fail these tests.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..arrays import Floats, Ints, Values, energy_of, squared
from ..numerics.fourier import fast_length, signal_of, spectrum_of
from .scaling import unit_of
from .whitening import whitener

ORDER = 4
"""Of the autoregression. Taps no further apart than this look like coloured output noise."""
BANDS = 16
"""The estimate's error is judged by how well this many bands agree."""
SHORTEST_SEGMENT = 256
"""Samples. It leaves eight frequencies in each band."""
SIGNIFICANT = 3.0
"""Standard errors. An exact input passes this in about one look in 500."""
MATTERS = 0.05
"""A bias of the taps by less than this share is not worth a notice."""
LEAST_RIPPLE = 1e-6
"""With a smaller share of the energy of |H|² in its ripple, the taps give no evidence."""
LEAST_OUTPUT_SHARE = 1e-4
"""Of the residual, the output's noise is given at least this, so that γ stays above zero."""
LEAST_RATIO, LARGEST_RATIO = 1e-100, 1e100
"""What a spec accepts."""


class InputNoise(NamedTuple):
    variance: float
    """Of the input's noise, in the input's units squared. By chance it may be negative."""
    error: float
    """The standard error of `variance`; infinite if the taps give no evidence."""
    residual_variance: float


def input_noise(residual: Values, seen: Floats, lags: Ints, taps: Values) -> InputNoise:
    """Estimate the input's noise from the residual of `taps` at `lags`. `seen` weighs each residual, from 0 to 1.

    Taps that are biased by a wrong γ give too large a variance, but by the square of their bias: fitting again with
    the γ found here converges in two or three rounds.
    """
    residual = np.where(seen > 0, residual, 0.0)
    unit, tap_unit, total = unit_of(residual), unit_of(taps), float(seen.sum())
    if not total > 0:
        return InputNoise(0.0, math.inf, 0.0)
    residual /= unit
    residual -= residual @ seen / total
    weighted = residual * seen
    power = float(np.vdot(weighted, residual).real) / total
    nothing = InputNoise(0.0, math.inf, power * unit * unit)
    if min(total, len(residual)) < SHORTEST_SEGMENT or np.count_nonzero(taps) < 2 or not power > 0:
        return nothing
    response = np.zeros(np.ptp(lags) + 1, residual.dtype)
    response[lags - lags.min()] = taps / tap_unit
    spectra = _spectra(weighted / math.sqrt(power), seen, response)
    variance, error = _slope(*spectra, two_sided=np.iscomplexobj(residual))
    scale = power * (unit / tap_unit) * (unit / tap_unit)
    if not math.isfinite((abs(variance) + error) * scale):
        return nothing
    return InputNoise(variance * scale, error * scale, nothing.residual_variance)


def each_alone(noises: Sequence[InputNoise], taps: Sequence[Values]) -> list[InputNoise]:
    """Of several inputs with these `taps`: each one's estimate, with the others' noise taken out of the residual."""
    parts = [
        noise.variance * _energy(own) if noise.variance > SIGNIFICANT * noise.error else 0.0
        for noise, own in zip(noises, taps, strict=True)
    ]
    return [
        noise._replace(
            residual_variance=max(
                noise.residual_variance - (sum(parts) - part), min(part, noise.residual_variance)
            )
        )
        for noise, part in zip(noises, parts, strict=True)
    ]


def ratio_to_use(noise: InputNoise, taps: Values) -> float | None:
    """γ for the next fit: None, for least squares, unless the input's noise is significant."""
    if not noise.variance > SIGNIFICANT * noise.error:
        return None
    whole = noise.residual_variance / noise.variance
    ratio = max(whole - _energy(taps), LEAST_OUTPUT_SHARE * whole)
    return max(ratio, LEAST_RATIO) if ratio <= LARGEST_RATIO else None


def is_contradicted(noise: InputNoise, taps: Values, given: float | None, input_power: float) -> bool:
    """Whether `taps`, fitted with γ = `given`, are biased by enough to matter. `input_power` is u's variance."""
    if not (input_power > 0 and math.isfinite(noise.error)):
        return False
    truth = _unbiased(noise, taps, given, input_power)
    gap = abs(_assumed(noise, taps, given) - max(truth.variance, 0.0))
    return gap > SIGNIFICANT * truth.error and gap > MATTERS * input_power


def suggested_ratio(noise: InputNoise, taps: Values, given: float | None, input_power: float) -> float | None:
    """The γ that the data suggest, from one look at taps that were fitted with γ = `given`."""
    truth = _unbiased(noise, taps, given, input_power)
    if ratio_to_use(truth, taps) is None:
        return None
    # The taps' bias has the shape of input noise, so it left the output's part of the residual as it was.
    output = noise.residual_variance - noise.variance * _energy(taps)
    ratio = max(output, LEAST_OUTPUT_SHARE * noise.residual_variance) / truth.variance
    return max(ratio, LEAST_RATIO) if ratio <= LARGEST_RATIO else None


def is_unknown(noise: InputNoise, taps: Values, input_power: float) -> bool:
    """Whether the whole residual could be input noise, for all the taps can tell, and would bias them if it were."""
    energy = _energy(taps)
    if not energy > 0 or ratio_to_use(noise, taps) is not None:
        return False
    largest = noise.residual_variance / energy
    return SIGNIFICANT * noise.error > largest > MATTERS * input_power


def _energy(taps: Values) -> float:
    unit = unit_of(taps)
    return energy_of(taps / unit) * unit * unit


def _assumed(noise: InputNoise, taps: Values, given: float | None) -> float:
    """The input noise that total least squares has made up for: the least value of its quotient."""
    return 0.0 if given is None else noise.residual_variance / (given + _energy(taps))


def _unbiased(noise: InputNoise, taps: Values, given: float | None, input_power: float) -> InputNoise:
    """Taps that make up for noise s, in a white input of power P, show σ² + (σ² − s)² / (P − σ²). Solve for σ²."""
    if not input_power > 0:
        return noise
    shown, assumed = noise.variance / input_power, _assumed(noise, taps, given) / input_power
    divisor = 1 + shown - 2 * assumed
    if not divisor > 0:
        return noise
    slope = (1 - assumed) / divisor
    variance = (shown - assumed * assumed) / divisor * input_power
    return noise._replace(variance=variance, error=noise.error * max(slope * slope, 1.0))


@functools.lru_cache(maxsize=8)
def _window(length: int) -> tuple[Floats, Floats]:
    """For segments of a length: the window and its autocorrelation."""
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return window, fft.irfft(np.abs(fft.rfft(window, 2 * length)) ** 2)[:length]


@functools.lru_cache(maxsize=8)
def _waves(bins: int, two_sided: bool) -> tuple[Values, Floats]:
    """What turns a spectrum into its first autocorrelations, and the waves that span a smooth one."""
    angles = 2 * np.pi / bins * np.arange(bins) if two_sided else np.pi / bins * np.arange(1, bins + 1)
    waves = np.exp(1j * np.arange(ORDER + 1)[:, None] * angles)
    return (waves, np.concatenate([waves.real, waves.imag[1:]])) if two_sided else (waves.real.copy(),) * 2


def _spectra(residual: Values, seen: Floats, response: Values) -> tuple[Floats, Floats, float]:
    """Welch's spectrum of the residual, what unit input noise would add to it, and how many segments it averages."""
    length = min(max(SHORTEST_SEGMENT, 2 << len(response).bit_length()), 1 << len(residual).bit_length() - 1)
    window, overlap = _window(length)
    bins = slice(None) if np.iscomplexobj(residual) else slice(1, None)
    first = (len(residual) - length) % (length // 2)

    def segments(signal: Values) -> Values:
        single = np.complex64 if np.iscomplexobj(signal) else np.float32
        rows: Values = sliding_window_view(signal[first:].astype(single), length)[:: length // 2]
        return rows * window.astype(np.float32)

    powers = squared(spectrum_of(segments(residual)))
    masks = None if seen.min() == 1 else segments(seen)
    sizes = np.full(len(powers), overlap[0]) if masks is None else np.sum(masks**2, axis=1, dtype=float)
    if not sizes.max() > 0:
        return np.zeros(length // 2), np.zeros(length // 2), 1.0
    levels = powers.mean(axis=1) / np.maximum(sizes, 1.0) + np.finfo(np.float32).eps ** 2
    # Segments within twice the quietest level weigh the same, lest chance choose among them.
    quiet = 2 * levels[sizes >= sizes.max() / 2].min()
    weights = (quiet / np.maximum(levels, quiet)) ** 2
    if masks is None:
        overlap = overlap * weights.sum()
    else:
        overlap = fft.irfft(weights @ np.abs(fft.rfft(masks, 2 * length)) ** 2)[:length]
    size = fast_length(len(response) + length, response)
    expected = signal_of(squared(spectrum_of(response, size)), size, response)[:length] * overlap
    pattern = 2 * spectrum_of(expected).real - expected[0].real
    shares = weights * sizes
    averaged = float(shares.sum() ** 2 / (shares @ shares))
    return (weights @ powers)[bins] / overlap[0], pattern[bins] / overlap[0], averaged


def _slope(spectrum: Floats, pattern: Floats, averaged: float, two_sided: bool) -> tuple[float, float]:
    """The multiple of `pattern` in `spectrum`, over a smooth background, and its standard error."""
    if not (spectrum.min() > 0 and pattern.max() > 0):
        return 0.0, math.inf
    transform, waves = _waves(bins := len(spectrum), two_sided)
    gain = squared(
        spectrum_of(whitener(transform @ spectrum), bins if two_sided else 2 * bins, transform)[-bins:]
    )
    gain /= np.mean(spectrum * gain)
    spectrum, pattern = spectrum * gain, pattern * gain
    # A spectrum's scatter is in proportion to its level, which the first fit tells.
    level = np.ones(len(spectrum))
    for _ in range(2):
        smooth, both = waves / level, np.array([pattern, spectrum]) / level
        ripple, rest = both - np.linalg.solve(smooth @ smooth.T, smooth @ both.T).T @ smooth
        evidence = float(ripple @ ripple)
        if not evidence > LEAST_RIPPLE * (both[0] @ both[0]):
            return 0.0, math.inf
        slope = float(ripple @ rest) / evidence
        misfit = rest - slope * ripple
        level = np.maximum(spectrum - misfit * level, 0.5)
    by_band = (ripple * misfit).reshape(BANDS, -1).sum(axis=1)
    # The window makes neighbouring frequencies share a third of their scatter.
    error = math.sqrt(max(by_band @ by_band / evidence, 1.5 * np.mean(misfit**2)) / evidence)
    totals, room = pattern.reshape(BANDS, -1).sum(axis=1), 1 + 4 * math.sqrt(BANDS / averaged / len(spectrum))
    largest = room / float(np.max(totals / spectrum.reshape(BANDS, -1).sum(axis=1)))
    return min(slope, largest), error
