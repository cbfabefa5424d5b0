"""One block of a partitioned Kalman filter, with a covariance that is diagonal in partition and frequency.

G. Enzner and P. Vary, "Frequency-domain adaptive Kalman filter for acoustic echo control in hands-free telephones".
F. Kuech, E. Mabande and G. Enzner, "State-space architecture of the partitioned-block-based acoustic echo controller".
R. K. Mehra, "On the identification of variances and adaptive Kalman filtering".

The kernels are the steps between the transforms. Their arrays hold only the partitions in use.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats
from ....numerics.jit import Record, inline, kernel
from .clock_drift import track
from .state import BINS, BLOCK, LOGGED_BLOCKS, QUIET, SEGMENT, SEGMENTS

Spectra = NDArray[np.complex128]
T = np.array([2.0, 0.3, 0.15, 0.1, 0.5, 1.0, 4.0, 1.5, 1.0, 0.03, 0, 1.2, 1, 1e-3, 1, 1, 0.02, 0, 0, 0, 0])

LEAST_PROCESS_NOISE = 1e-12
MOST_PROCESS_NOISE = 0.3
INPUT_SMOOTHING = 0.1
CREDIBLE_NOISE = 0.6
"""The most of the input's power, at its weakest frequency, that may be put down to noise."""
BAND = 32
"""Bins pooled to find that weakest power."""
JUMP = 8.0
USUAL_SMOOTHING = 1 / 32


@inline
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _agreement(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@kernel
def measure(
    scalars: Record,
    u: Floats,
    y: Floats,
    seen: Floats,
    head: Floats,
    tail: Floats,
    delay: int,
    frames: Floats,
    errors: Floats,
) -> float:
    """Fill `frames` with the input `delay` samples ago and the last block's errors. Returns the share seen."""
    now, source, error = scalars[0], u[len(u) - delay - 2 * BLOCK :], frames[1, BLOCK:]
    output, weights = y[len(y) - BLOCK :], seen[len(seen) - BLOCK :]
    for i in range(2 * BLOCK):
        frames[0, i] = source[i] - now.centre
    for i in range(BLOCK):
        error[i] = output[i] - tail[i]
    for lag in range(now.head_start, now.head_stop):
        tap, past = head[lag], u[len(u) - BLOCK - lag :]
        for i in range(BLOCK):
            error[i] -= tap * past[i]

    count = total = squares = swing = 0.0
    for i in range(BLOCK):
        count += weights[i]
        total += weights[i] * error[i]
        squares += weights[i] * error[i] ** 2
        swing += weights[i] * (output[i] - now.level) ** 2
        error[i] *= weights[i]
    for i in range(LOGGED_BLOCKS - 1):
        errors[i] = errors[i + 1]
    errors[LOGGED_BLOCKS - 1] = squares / BLOCK
    now.blocks += 1
    now.settled += BLOCK
    now.given = 0
    if count > 0:
        now.level_weight = now.level_weight * (1 - max(now.gain, 1e-3)) + count
        now.level += total / now.level_weight
        if squares / count > JUMP * now.usual_error and now.settled > 4096 and squares > 0.25 * swing:
            now.settled, now.review_at, now.young = BLOCK, 4 * BLOCK, 0
        now.usual_error += USUAL_SMOOTHING * (squares / count + QUIET - now.usual_error)
        now.usual_output += USUAL_SMOOTHING * (swing / count + QUIET - now.usual_output)
    return count / BLOCK


@inline
def _input_noise(now: Record, latest: Spectra, error_power: Floats, energy: float) -> float:
    """The variance of the input's noise, as total least squares has it. `energy` is the sum of squared taps."""
    if now.noise_ratio == 0:
        return 0.0
    weakest, residual = now.weakest, 0.0
    for start in range(0, BLOCK, BAND):
        band = 0.0
        for k in range(start, start + BAND):
            band += 2 * _power(latest[k]) / (2 * BLOCK * BAND)
            residual += error_power[k] / BLOCK
        weakest = min(weakest, band)
    return float(min(residual / (now.noise_ratio + energy), CREDIBLE_NOISE * weakest))


@kernel
def correct(
    scalars: Record,
    clock: Record,
    seen: float,
    fresh: Spectra,
    inputs: Spectra,
    path: Spectra,
    average: Spectra,
    variance: Floats,
    ceiling: Floats,
    share: Floats,
    input_power: Floats,
    error_power: Floats,
    sums: Spectra,
    work: Floats,
    T: Floats,
) -> float:
    """Replace `path` by its correction, from the `fresh` spectra of input and error. Returns the slide to make."""
    now, error = scalars[0], fresh[1]
    now.newest = (now.newest - 1) % len(inputs)
    for k in range(BINS):
        inputs[now.newest, k] = fresh[0, k]
    ahead = len(inputs) - len(path)
    predicted, trend, weighted = sums[0], sums[1], sums[2]
    doubt, weight, raw, moved, present = work[0], work[1], work[2], work[3], work[4]
    for k in range(BINS):
        predicted[k] = trend[k] = 0.0
        doubt[k] = moved[k] = present[k] = 0.0

    # What the taps predict, what their recent change adds to that, and how unsure the prediction is.
    energy = 0.0
    for p in range(len(path)):
        x, w, mean, v = inputs[(now.newest + ahead + p) % len(inputs)], path[p], average[p], variance[p]
        filled = 0.0
        for s in range(SEGMENTS):
            filled += share[p, s] / SEGMENTS
        for k in range(BINS):
            change = w[k] - mean[k]
            predicted[k] += w[k] * x[k]
            trend[k] += change * x[k]
            mean[k] += complex(T[3] * change.real, T[3] * change.imag)
        for k in range(BINS):
            power = _power(x[k])
            doubt[k] += 0.5 * filled * v[k] * power
            present[k] += power
            energy += _power(w[k])

    # The noise at each frequency is the recent error there, so a second talker lowers the gain at once.
    for k in range(BINS):
        raw[k] = _power(error[k]) / (BLOCK * max(seen, QUIET)) + QUIET
        input_power[k] += INPUT_SMOOTHING * (_power(fresh[0, k]) / (2 * BLOCK) + QUIET - input_power[k])
    for k in range(BINS):
        near = 0.4 * raw[k] + 0.3 * (raw[abs(k - 1)] + raw[BLOCK - abs(BLOCK - k - 1)])
        error_power[k] += T[1] * seen * (near - error_power[k])
        weight[k] = 1.0 / (T[0] * doubt[k] + T[5] * error_power[k] + QUIET)
        weighted[k] = error[k] * weight[k]
    now.input_noise = _input_noise(now, fresh[0], error_power, energy / BINS)

    # If the errors agree with the recent change then the filter lags, and its process noise is too small.
    agreement = spread = score = information = 0.0
    for k in range(BINS):
        slope = predicted[k] * complex(0.0, -math.pi * k / BLOCK)
        agreement += _agreement(trend[k], weighted[k])
        spread += _power(trend[k]) * weight[k] * (_power(error[k]) * weight[k])
        score += _agreement(slope, weighted[k]) / BLOCK
        information += _power(slope) * weight[k] * seen / (2 * BLOCK)
    if spread > 0:
        lag = agreement / math.sqrt(0.5 * spread) - (T[7] if now.forgetting else T[10])
        now.process_noise = min(
            max(now.process_noise * math.exp(T[2] * lag), LEAST_PROCESS_NOISE), MOST_PROCESS_NOISE
        )

    fading = 1.0 - now.forgetting**BLOCK if now.forgetting else 0.0
    process_noise, total, taken = now.process_noise * seen, QUIET, 0.0
    moving, followed, learnt = QUIET, 0.0, 0.0
    for p in range(len(path)):
        x, w, v = inputs[(now.newest + ahead + p) % len(inputs)], path[p], variance[p]
        flat = 0.0
        for k in range(BINS):
            flat += _power(w[k]) / BINS
        bias, top = seen * BLOCK * now.input_noise, ceiling[p]
        for k in range(BINS):
            power, size = 0.5 * seen * _power(x[k]), _power(w[k])
            gain = v[k] * power * weight[k]
            relevance = size * input_power[k] * weight[k]
            total += relevance
            learnt += v[k] * gain * input_power[k] * weight[k]
            taken += relevance * gain
            timing = size * power * weight[k] * k * k
            moving += timing
            followed += timing * gain
            pull = bias * weight[k]
            step = x[k].conjugate() * weighted[k]
            w[k] = complex(v[k] * (step.real + pull * w[k].real), v[k] * (step.imag + pull * w[k].imag))
            # No more is forgotten than a few times what this block brings.
            kept = v[k] * (1.0 - T[8] * gain) / (1.0 - min(fading, T[6] * gain, 0.9))
            v[k] = min(kept + process_noise * (T[4] * size + (1 - T[4]) * flat) / BLOCK, top)
    now.process_noise = min(max(now.process_noise, T[16] * BLOCK * learnt / total), MOST_PROCESS_NOISE)
    now.gain += USUAL_SMOOTHING * seen * (taken / total - now.gain)
    return track(
        clock[0],
        score,
        information,
        T[14] * followed / moving,
        T[9] * process_noise,
        T[13] * process_noise * followed / moving,
    )


@kernel
def constrain(taps: Floats, steps: Floats, share: Floats, low: int, high: int) -> None:
    """Add the part of each partition's step that falls on taps `low` to `high`. `steps` becomes the padded taps."""
    for p in range(len(taps)):
        row, step = taps[p], steps[p]
        for s in range(SEGMENTS):
            part, into, source = share[p, s], row[s * SEGMENT :], step[s * SEGMENT :]
            for i in range(SEGMENT):
                into[i] = into[i] + part * source[i] if part > 0 else 0.0
        for i in range(min(low - p * BLOCK, BLOCK)):
            row[i] = 0.0
        for i in range(max(high - p * BLOCK, 0), BLOCK):
            row[i] = 0.0
        for i in range(BLOCK):
            step[i] = row[i]
        for i in range(BLOCK):
            step[BLOCK + i] = 0.0


@kernel
def look_ahead(scalars: Record, inputs: Spectra, path: Spectra, tail: Spectra) -> None:
    """The spectrum of what the lags from `BLOCK` on, and the constant, add to the coming block."""
    now, ahead = scalars[0], len(inputs) - len(path)
    for k in range(BINS):
        tail[k] = 0.0
    for p in range(1 - ahead, len(path)):
        x, w = inputs[(now.newest + ahead + p - 1) % len(inputs)], path[p]
        for k in range(BINS):
            tail[k] += w[k] * x[k]
    gain = 0.0
    for p in range(len(path)):
        gain += path[p, 0].real
    if not now.given:
        now.constant = now.level - now.centre * gain
    tail[0] += 2 * BLOCK * (now.level - (0.0 if ahead else now.centre * path[0, 0].real))
