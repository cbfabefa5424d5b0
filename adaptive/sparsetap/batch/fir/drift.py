"""A drift between two clocks: y[k] answers the input as it was `drift` × (k − last) samples earlier still.

A scan finds the drift that best aligns the cross-correlations of successive segments. Gauss-Newton steps on the
residual refine it. It is believed only if the delays of all parts of the recording lie on its line.
"""

import math

import numpy as np
from scipy import fft

from ... import decisions
from ...arrays import Floats, Values, energy_of, squared
from ...channels.carrier import derotated
from ...channels.scaling import unit_of
from ...channels.whitening import whitener_of
from ...numerics.fourier import fast_length, signal_of, spectrum_of
from ..design import Recording
from .envelope import Envelope
from .gaps import bridged
from .offset import Aligned, Prepare, locked
from .samples import Samples

LARGEST = 2e-3
"""The scan's limit: 2,000 parts a million."""
SEGMENT, FEWEST_SEGMENTS, MOST_SEGMENTS = 2048, 8, 128
"""The scan's longest segment, over which the largest drift moves by four samples, and how many it takes."""
UPSAMPLING, ORDER = 4, 16
ALIGNS, MIRROR = 1.2, 2.0
"""A scanned drift is tried if the segments agree this many times better than without it, and than with its
opposite. Taps that merely vary favour both directions alike."""
PARTS, SIGNIFICANT = 16, 10.0
"""The t statistic that a drift needs over this many parts. One jump in the delay reaches 6.5."""
LEAST_GAIN = 0.03
"""The share of the residual's variance that a drift must remove."""
MOST_STEPS, FEWEST_ROWS = 8, 1000
TAYLOR_TERMS = 12
"""Half a sample's shift is then right to 1e-6 at half of the rate."""


def compensated(recording: Recording, first: Aligned, prepare: Prepare) -> Aligned:
    """The recording with its output resampled by the drift, or `first`, which has been made of it, if there is none."""
    if first.envelope.plain.rows < FEWEST_ROWS:
        return first
    step, error, gain = _slope(first.envelope)
    drift = _scan(first.samples) or step * (abs(step) > SIGNIFICANT / 2 * error and gain > LEAST_GAIN)
    trial = None
    for attempt in range(MOST_STEPS):
        if not 0 < abs(drift) <= 2 * LARGEST:
            break
        moved = resampled(recording[1], drift, first.offset)
        trial = locked([(recording[0], moved)], prepare, trial and trial.envelope)
        step, error, gain = _slope(trial.envelope)
        if abs(step) <= error / 2 or gain < LEAST_GAIN**2 or attempt == MOST_STEPS - 1:
            left = trial.envelope.left * (trial.samples.y_unit / first.samples.y_unit) ** 2
            drifts = left < (1 - LEAST_GAIN) * first.envelope.left and abs(drift) > SIGNIFICANT * error
            errors = np.sqrt([first.envelope.left, left])
            decisions.note(
                "one clock and two", "two" if drifts else "one", drift=drift, error=error, errors=errors
            )
            if drifts:
                return trial._replace(offset=trial.offset * (1 - drift), drift=drift)
            break
        drift += step
    return first


def resampled(y: Values, drift: float, offset: float = 0.0) -> Values:
    """The output on the input's clock, by interpolation in the band around `offset`. Its last sample stays in place."""
    count, unit = len(y), unit_of(y)
    signal = np.where(np.isfinite(y), y, np.nan) / unit
    centre = np.nanmean(signal)
    times = count - 1 + np.arange(1 - count, 1) / (1 - drift)
    nearest = np.clip(np.rint(times).astype(np.int64), 0, count - 1)
    size = fast_length(count + SEGMENT, y)
    spectrum = spectrum_of(bridged(derotated(signal - centre, offset))[0], size)
    derivative, result, factor = _derivative(size, y), np.zeros_like(signal), np.ones(count)
    for term in range(1, TAYLOR_TERMS + 1):
        result += factor * signal_of(spectrum, size, y)[nearest]
        spectrum *= derivative
        factor *= np.clip(times - nearest, -0.5, 0.5) / term
    result[np.isnan(signal[nearest]) | (times < -0.5)] = np.nan
    return np.asarray(unit * (centre + derotated(result, -offset / (1 - drift))))


def _derivative(size: int, like: Values) -> Values:
    """The spectrum of differentiation."""
    return np.asarray(2j * np.pi * (fft.fftfreq if like.dtype.kind == "c" else fft.rfftfreq)(size))


def _scan(samples: Samples) -> float:
    """The drift that best aligns the segments, or 0 if none does clearly better than no drift."""
    length = min(SEGMENT, len(samples.y) // FEWEST_SEGMENTS)
    count = min(len(samples.y) // length, MOST_SEGMENTS)
    width, size = samples.width, fast_length(samples.width + length, samples.y)
    responses = np.zeros((count, len(samples.x), width), samples.y.dtype)
    for input, signal in enumerate(samples.x):
        whitener = whitener_of(signal, ORDER)
        x, y = (np.convolve(each, whitener)[: len(each)] for each in (signal, samples.y))
        x, y = x / (x.std() or 1.0), y * samples.seen
        for response, start in zip(responses, range(len(y) - count * length, len(y), length), strict=True):
            inputs, outputs = x[start : start + length + width - 1], y[start : start + length]
            found = signal_of(spectrum_of(inputs, size) * spectrum_of(outputs, size).conj(), size, y)
            response[input] = found[width - 1 :: -1].conj() / (math.sqrt(energy_of(outputs)) or 1.0)
    span = count * length
    size = fast_length(width + math.ceil(LARGEST * span) + 1, responses)
    spectra, reach = spectrum_of(responses, size), math.ceil(LARGEST * span * UPSAMPLING)
    drifts = np.arange(-reach, reach + 1) / (span * UPSAMPLING)
    scores, places = np.zeros(len(drifts)), np.arange(-reach, reach + 1)
    for apart in range(1, count):
        products = np.einsum("sif,sif->f", spectra[apart:], spectra[:-apart].conj())
        agreement = _agreement(products, size, responses)
        scores += np.interp(drifts * apart * length * UPSAMPLING, places, agreement[places])
    best = int(scores.argmax())
    # Chance agreement between unrelated segments, for a spectrum that is about flat.
    chance = float(squared(responses).sum()) / math.sqrt(2 * samples.taps) / UPSAMPLING
    return (
        float(drifts[best])
        if scores[best] > max(ALIGNS * scores[reach], MIRROR * scores[-1 - best], SIGNIFICANT / 2 * chance)
        else 0.0
    )


def _agreement(products: Values, size: int, like: Values) -> Floats:
    """By shift, in fine steps. Complex segments may differ in phase."""
    if like.dtype.kind != "c":
        return signal_of(products, UPSAMPLING * size, like)
    padded = np.insert(products, (size + 1) // 2, np.zeros((UPSAMPLING - 1) * size))
    return np.asarray(np.abs(fft.ifft(padded)))


def _slope(envelope: Envelope) -> tuple[float, float, float]:
    """The drift left in the residual, its standard error, and the share of the residual that it explains."""
    plain = envelope.plain
    residual, predicted = plain.residual(envelope.taps), plain.predict(envelope.taps)
    size = fast_length(len(predicted), predicted)
    rate = signal_of(spectrum_of(predicted, size) * _derivative(size, predicted), size, predicted)
    rate = rate[: len(predicted)]
    if plain.parts == 2 and predicted.any():
        # What only turns the phase belongs to the carrier's offset.
        rate -= 1j * predicted * np.vdot(predicted, rate).imag / energy_of(predicted)
    power, pulls = plain.weights * squared(rate), -plain.weights * (residual * rate.conj()).real
    if not power.sum() > 0:
        return 0.0, math.inf, 0.0
    times = np.arange(len(rate)) - np.average(np.arange(len(rate)), weights=power)
    products, evidence = pulls * times, power * times**2
    slope = float(products.sum() / evidence.sum())
    # Parts of equal power, so that a silence is not counted as agreement.
    parts = np.minimum(np.cumsum(power) / power.sum() * PARTS, PARTS - 1).astype(np.int64)
    scatter = np.bincount(parts, pulls - slope * power * times)
    sizes = np.bincount(parts, power)
    if np.count_nonzero(sizes) < PARTS // 2:
        return 0.0, math.inf, 0.0
    variance = float(np.sum(scatter[sizes > 0] ** 2 / sizes[sizes > 0])) / (np.count_nonzero(sizes) - 2)
    gain = slope**2 * float(evidence.sum()) / max(float(plain.weights @ squared(residual)), plain.least_noise)
    return slope, math.sqrt(variance / evidence.sum()), gain
