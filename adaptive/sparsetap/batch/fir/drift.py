"""A drift between two clocks: y[k] answers the input as it was `drift` × (k − last) samples earlier still.

A scan finds the drift that best aligns the cross-correlations of successive segments. Gauss-Newton steps on the
residual refine it. It is believed only if the delays of all parts of the recording lie on its line.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ...arrays import Floats
from ...channels.scaling import unit_of
from ...channels.whitening import whitener_of
from ..design import Recording
from .envelope import Envelope, learn
from .gaps import bridged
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


def compensated(
    recording: Recording, samples: Samples, envelope: Envelope, prepare: Callable[[Recording], Samples]
) -> tuple[float, Samples, Envelope]:
    """The drift, with the samples and the envelope for an output resampled by it; those given if there is none."""
    if envelope.plain.rows < FEWEST_ROWS:
        return 0.0, samples, envelope
    step, error, gain = _slope(envelope)
    drift = _scan(samples) or step * (abs(step) > SIGNIFICANT / 2 * error and gain > LEAST_GAIN)
    trial = None
    for attempt in range(MOST_STEPS):
        if not 0 < abs(drift) <= 2 * LARGEST:
            break
        moved = prepare((recording[0], resampled(recording[1], drift)))
        trial = learn(moved, trial)
        step, error, gain = _slope(trial)
        if abs(step) <= error / 2 or gain < LEAST_GAIN**2 or attempt == MOST_STEPS - 1:
            better = _left(trial) < (1 - LEAST_GAIN) * _left(envelope)
            if better and abs(drift) > SIGNIFICANT * error:
                return drift, moved, trial
            break
        drift += step
    return 0.0, samples, envelope


def resampled(y: Floats, drift: float) -> Floats:
    """The output on the input's clock, by band-limited interpolation. Its last sample stays in place."""
    count, unit = len(y), unit_of(y)
    signal = np.where(np.isfinite(y), y / unit, np.nan)
    centre = np.nanmean(signal)
    times = count - 1 + np.arange(1 - count, 1) / (1 - drift)
    nearest = np.clip(np.rint(times).astype(np.int64), 0, count - 1)
    size = fft.next_fast_len(count + SEGMENT, real=True)
    spectrum = fft.rfft(bridged(signal - centre)[0], size)
    derivative, result, factor = 2j * np.pi * fft.rfftfreq(size), np.full(count, centre), np.ones(count)
    for term in range(1, TAYLOR_TERMS + 1):
        result += factor * fft.irfft(spectrum, size)[nearest]
        spectrum *= derivative
        factor *= np.clip(times - nearest, -0.5, 0.5) / term
    result[np.isnan(signal[nearest]) | (times < -0.5)] = np.nan
    return unit * result


def _left(envelope: Envelope) -> float:
    """The residual's variance, allowing for what was fitted."""
    plain = envelope.plain
    return plain.misfit(envelope.taps) / plain.total / (1 - envelope.freedom / plain.rows)


def _scan(samples: Samples) -> float:
    """The drift that best aligns the segments, or 0 if none does clearly better than no drift."""
    length = min(SEGMENT, len(samples.y) // FEWEST_SEGMENTS)
    count = min(len(samples.y) // length, MOST_SEGMENTS)
    whitener, size = whitener_of(samples.x, ORDER), fft.next_fast_len(samples.taps + length, real=True)
    x, y = (np.convolve(signal, whitener)[: len(signal)] for signal in (samples.x, samples.y))
    y *= samples.seen
    responses = np.zeros((count, samples.taps))
    for response, start in zip(responses, range(len(y) - count * length, len(y), length), strict=True):
        inputs, outputs = x[start : start + length + samples.taps - 1], y[start : start + length]
        found = fft.irfft(fft.rfft(inputs, size) * fft.rfft(outputs, size).conj(), size)
        response[:] = found[samples.taps - 1 :: -1] / (math.sqrt(outputs @ outputs) or 1.0)
    span = count * length
    size = fft.next_fast_len(samples.taps + math.ceil(LARGEST * span) + 1, real=True)
    spectra, reach = fft.rfft(responses, size), math.ceil(LARGEST * span * UPSAMPLING)
    drifts = np.arange(-reach, reach + 1) / (span * UPSAMPLING)
    scores, places = np.zeros(len(drifts)), np.arange(-reach, reach + 1)
    for apart in range(1, count):
        products = np.einsum("sf,sf->f", spectra[apart:], spectra[:-apart].conj())
        agreement = fft.irfft(products, UPSAMPLING * size)
        scores += np.interp(drifts * apart * length * UPSAMPLING, places, agreement[places])
    best = int(scores.argmax())
    # Chance agreement between unrelated segments, for a spectrum that is about flat.
    chance = float(np.sum(responses**2)) / math.sqrt(2 * samples.taps) / UPSAMPLING
    return (
        float(drifts[best])
        if scores[best] > max(ALIGNS * scores[reach], MIRROR * scores[-1 - best], SIGNIFICANT / 2 * chance)
        else 0.0
    )


def _slope(envelope: Envelope) -> tuple[float, float, float]:
    """The drift left in the residual, its standard error, and the share of the residual that it explains."""
    plain = envelope.plain
    residual, predicted = plain.residual(envelope.taps), plain.predict(envelope.taps)
    size = fft.next_fast_len(len(predicted), real=True)
    rate = fft.irfft(fft.rfft(predicted, size) * 2j * np.pi * fft.rfftfreq(size), size)[: len(predicted)]
    power = plain.weights * rate**2
    if not power.sum() > 0:
        return 0.0, math.inf, 0.0
    times = np.arange(len(rate)) - np.average(np.arange(len(rate)), weights=power)
    products, evidence = -plain.weights * residual * rate * times, power * times**2
    slope = float(products.sum() / evidence.sum())
    # Parts of equal power, so that a silence is not counted as agreement.
    parts = np.minimum(np.cumsum(power) / power.sum() * PARTS, PARTS - 1).astype(np.int64)
    scatter = np.bincount(parts, -plain.weights * residual * rate - slope * power * times)
    sizes = np.bincount(parts, power)
    if np.count_nonzero(sizes) < PARTS // 2:
        return 0.0, math.inf, 0.0
    variance = float(np.sum(scatter[sizes > 0] ** 2 / sizes[sizes > 0])) / (np.count_nonzero(sizes) - 2)
    gain = slope**2 * float(evidence.sum()) / max(float(plain.weights @ residual**2), plain.least_noise)
    return slope, math.sqrt(variance / evidence.sum()), gain
