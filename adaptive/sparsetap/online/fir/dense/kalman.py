"""One block of a partitioned Kalman filter, with a covariance that is diagonal in partition and frequency.

G. Enzner and P. Vary, "Frequency-domain adaptive Kalman filter for acoustic echo control in hands-free telephones".
F. Kuech, E. Mabande and G. Enzner, "State-space architecture of the partitioned-block-based acoustic echo controller".
R. K. Mehra, "On the identification of variances and adaptive Kalman filtering".

A variance is that of one tap, and a power that of one sample. A block then brings the information |X|²/2 over the
error's power, where X is the spectrum of two blocks of input. Loops are short, so that each vectorises.
Partitions whose covariance spans several inputs take their step in `joint`.
"""

import math

from ....arrays import Floats, Ints, Value, Values
from ....numerics.jit import Record, inline, kernel
from ....numerics.vectors import square
from . import joint
from .block import USUAL_SMOOTHING
from .clock_drift import track
from .state import BLOCK, QUIET
from .transform import FREQUENCY, TURN, Spectra, bins_of, scaled

DOUBT_WEIGHT = 1.1
"""The diagonal covariance overshoots on speech if this is under 1."""
NOISE_WEIGHT = 0.8
"""Under 1, because the error's power holds the taps' own error too."""
NOISE_SMOOTHING = 0.25
"""Quick enough for a talker's syllables. Neighbouring bins are pooled to make up the count."""
STEADY_SMOOTHING, CHANCE_SWING = 0.02, 5.0
"""The recent power counts as much as the steady one when they differ by this many times the smaller."""
INPUT_SMOOTHING = 0.1
TREND_SMOOTHING = 0.1
"""The recent change of the taps is that of about ten blocks."""
LEARNING_RATE = 0.08
"""Of the logarithm of the process noise, for each standard error of lag. A higher rate makes it swing."""
URGENT_RATE, URGENT_LAG = 0.3, 1.5
"""What is added for a lag beyond chance, so that a real change raises the process noise tenfold a block."""
TOLERATED_LAG, TOLERATED_LAG_IF_TOLD = 0.3, 0.8
"""In standard errors. Without evidence the process noise sinks, and beside a given λ it is only for real changes."""
DORMANT = 0.04
"""The process noise sinks no lower than this share of what a block learns, so that it is quick to wake."""
LEAST_PROCESS_NOISE, MOST_PROCESS_NOISE = 1e-14, 0.3
RENEWAL = 2.5
"""No more is forgotten than this many times what a block brings, so what the input does not renew is kept."""
LEAKAGE = 0.01
"""A bin that keeps under this share of its power when the block is tapered holds only leakage, which renews nothing."""
FASTEST_FADING = 0.4
"""A window under 2.5 times the taps in use cannot determine them, whatever λ says."""
CREDIBLE_NOISE = 0.6
"""The most of the input's power, at its weakest frequency, that may be put down to noise."""
BAND = 32
"""Bins pooled to find that power in one block. The least of those means is still about half of the truth."""


@inline
def _agreement(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inline
def _tilted(into: Spectra, power: Floats, source: Spectra, tilt: Spectra, edge: Value, bins: int) -> None:
    for k in range(bins):
        value = tilt[k] * source[k] + edge
        into[k], power[k] = value, 0.5 * square(value)


@inline
def _find_input_noise(scalars: Record, fresh: Spectra, bins: int) -> None:
    """The variance of each input's noise, as total least squares has it."""
    passed = 1.0  # the errors' power over that of the output's noise
    for number in range(len(scalars)):
        own = scalars[number]
        passed += own.energy / own.noise_ratio if own.noise_ratio else 0.0
    for number in range(len(scalars)):
        own, latest = scalars[number], fresh[number]
        own.input_noise, weakest = 0.0, own.weakest
        if own.noise_ratio:
            for start in range(0, bins - 1, BAND):
                band = 0.0
                for k in range(start, start + BAND):
                    band += square(latest[k])
                weakest = min(weakest, band / (BLOCK * BAND))
            own.input_noise = min(
                scalars[0].usual_error / (own.noise_ratio * passed), CREDIBLE_NOISE * weakest
            )


@inline
def _weigh(
    weight: Floats,
    raw: Floats,
    doubt: Floats,
    error: Spectra,
    error_power: Floats,
    steady: Floats,
    seen: float,
    bins: int,
) -> None:
    """The noise at each frequency is the steady error there, or the recent one as far as that differs beyond chance.

    So a second talker lowers the gain at once, and steady noise is weighed evenly, as least squares would.
    """
    scale = 1 / (BLOCK * max(seen, QUIET))
    for k in range(bins):
        raw[k] = scale * square(error[k]) + QUIET
    for k in range(bins):
        if bins < 2 * BLOCK:
            below, above = abs(k - 1), BLOCK - abs(BLOCK - k - 1)
        else:
            below, above = (k - 1) % bins, (k + 1) % bins
        error_power[k] += (
            NOISE_SMOOTHING * seen * (0.4 * raw[k] + 0.3 * (raw[below] + raw[above]) - error_power[k])
        )
        steady[k] += STEADY_SMOOTHING * seen * (error_power[k] - steady[k])
        change = error_power[k] - steady[k]
        chance = CHANCE_SWING * min(error_power[k], steady[k]) / (abs(change) + QUIET)
        noise = error_power[k] - change * (1.0 - 1.0 / (1.0 + chance * chance))
        unsure = max(doubt[k], 0.5 * doubt[k] + 0.25 * (doubt[below] + doubt[above]))
        weight[k] = 1.0 / (DOUBT_WEIGHT * unsure + NOISE_WEIGHT * noise + QUIET)


@inline
def _renewal(into: Floats, latest: Spectra, bins: int) -> None:
    """How many times what it learns each bin may forget."""
    for k in range(1, bins - 1):
        tapered = square(latest[k] - scaled(0.5, latest[k - 1] + latest[k + 1]))
        into[k] = RENEWAL if tapered > LEAKAGE * square(latest[k]) else 1.0
    into[bins - 1] = into[bins - 2]
    into[0] = into[BLOCK] = 1.0


@inline
def _learn_process_noise(
    now: Record, trend: Spectra, predicted: Spectra, weighted: Spectra, error_power: Floats
) -> None:
    """If the errors agree with what the taps' recent change predicts, then the filter lags."""
    agreement = spread = unexplained = explained = 0.0
    for k in range(bins_of(now.level)):
        agreement += _agreement(trend[k], weighted[k])
        spread += square(trend[k] * weighted[k])
        unexplained += error_power[k]
        explained += square(predicted[k])
    lag = agreement / math.sqrt(0.5 * spread + QUIET) - (
        TOLERATED_LAG_IF_TOLD if now.forgetting else TOLERATED_LAG
    )
    # A response cannot have moved by more than the whole error.
    most = min(2 * BLOCK * unexplained / (explained + QUIET), MOST_PROCESS_NOISE)
    step = LEARNING_RATE * lag + URGENT_RATE * max(lag - URGENT_LAG, 0.0)
    now.process_noise = max(min(now.process_noise * math.exp(step), most), LEAST_PROCESS_NOISE)


@kernel
def correct(
    scalars: Record,
    clock: Record,
    seen: float,
    fresh: Spectra,
    spans: Ints,
    links: joint.Links | None,
    edges: Values,
    inputs: Spectra,
    path: Spectra,
    average: Spectra,
    variance: Floats,
    ceiling: Floats,
    input_power: Floats,
    error_power: Floats,
    steady_power: Floats,
    sums: Spectra,
    work: Floats,
) -> float:
    """Replace `path` by its correction, from the `fresh` spectra of the inputs and the error.

    Returns the slide to make, or NaN if the signals have outgrown the range of floats.
    """
    now, error = scalars[0], fresh[len(scalars)]
    predicted, trend, weighted, tilt, x = sums[0], sums[1], sums[2], sums[3], sums[4]
    doubt, weight, power, size, gain, pull = work[0], work[1], work[2], work[3], work[4], work[5]
    bins, slope, renewal = bins_of(now.level), now.tilt, work[6:]
    for k in range(bins):
        tilt[k] = 1 - scaled(slope, TURN[k])
        predicted[k] = trend[k] = 0.0
        doubt[k] = 0.0

    # What the taps predict, what their recent change adds to that, and how unsure the prediction is.
    partitions, moved = 0, 0.0
    for i in range(len(scalars)):
        own, first, count, ahead = scalars[i], spans[i, 0], spans[i, 1], spans[i, 2]
        own.newest, energy = (own.newest - 1) % (count + ahead), 0.0
        latest, source, usual = inputs[i, own.newest], fresh[i], input_power[i]
        for k in range(bins):
            latest[k] = source[k]
        for p in range(first + count - 1, first - 1, -1):
            w, mean, v = path[i, p], average[i, p], variance[i, p]
            source = inputs[i, (own.newest + ahead + p - first) % (count + ahead)]
            _tilted(x, power, source, tilt, slope * edges[i, p], bins)
            for k in range(bins):
                predicted[k] += w[k] * x[k]
                energy += square(w[k])
            for k in range(bins):
                change = w[k] - mean[k]
                trend[k] += change * x[k]
                mean[k] += scaled(TREND_SMOOTHING, change)
            if links is not None and links.size[i, p]:
                joint.keep_input(links, i, p, x)
            else:
                for k in range(bins):
                    doubt[k] += v[k] * power[k]
        for k in range(bins):
            usual[k] += INPUT_SMOOTHING * (power[k] / BLOCK + QUIET - usual[k])
        _renewal(renewal[i], latest, bins)
        own.energy, partitions, moved = energy / bins, partitions + count, moved + energy
    if links is not None:
        joint.steer(links, variance, doubt)
    _find_input_noise(scalars, fresh, bins)

    _weigh(weight, size, doubt, error, error_power, steady_power, seen, bins)
    score = information = 0.0
    for k in range(bins):
        weighted[k] = scaled(weight[k], error[k])
        derivative = predicted[k] * complex(0.0, -FREQUENCY[k])
        score += _agreement(derivative, weighted[k])
        information += square(derivative) * weight[k]
    _learn_process_noise(now, trend, predicted, weighted, error_power)

    fading = (
        min(1.0 - math.exp(BLOCK * math.log(now.forgetting)), FASTEST_FADING / partitions)
        if now.forgetting
        else 0.0
    )
    motion = now.process_noise * seen
    heard, taken, learnt, moving, followed = QUIET, 0.0, 0.0, QUIET, 0.0
    for i in range(len(scalars)):
        own, first, count, ahead = scalars[i], spans[i, 0], spans[i, 1], spans[i, 2]
        bias, usual, renews = seen * BLOCK * own.input_noise, input_power[i], renewal[i]
        for k in range(bins):
            pull[k] = bias * weight[k] * square(tilt[k])
        for p in range(first, first + count):
            w, v, top, total = path[i, p], variance[i, p], ceiling[i, p], 0.0
            source = inputs[i, (own.newest + ahead + p - first) % (count + ahead)]
            _tilted(x, power, source, tilt, slope * edges[i, p], bins)
            for k in range(bins):
                size[k] = square(w[k])
                total += size[k]
            # Half of the process noise follows the response's own spectrum, and half is flat.
            scale, flat, unsure = 0.5 * motion / BLOCK, total / bins, doubt
            if links is not None and links.size[i, p]:
                # The doubt is shared evenly. Over the input's power, it is the variance given the other members.
                part, shared = 1.0 / links.size[i, p], links.doubt[links.place[i, p]]
                for k in range(bins):
                    gain[k] = part * shared[k] * weight[k] * seen
                    unsure[k] = min(part * shared[k] / max(BLOCK * usual[k], power[k]), v[k])
                    v[k] += scale * (size[k] + flat)
                alone = links.alone[i, p]
                for k in range(bins):
                    w[k] = scaled(pull[k], w[k])
                    alone[k] = scaled(unsure[k], x[k].conjugate() * weighted[k] + w[k])
            else:
                for k in range(bins):
                    w[k] = scaled(v[k], x[k].conjugate() * weighted[k] + scaled(pull[k], w[k]))
                    moved += square(w[k])
                for k in range(bins):
                    gain[k], unsure[k] = v[k] * power[k] * weight[k] * seen, v[k]
                for k in range(bins):
                    kept = v[k] * (1.0 - gain[k]) / (1.0 - min(fading, renews[k] * gain[k]))
                    v[k] = min(kept + scale * (size[k] + flat), top)
            for k in range(bins):
                relevance, timing = usual[k] * weight[k], size[k] * power[k] * weight[k] * FREQUENCY[k] ** 2
                heard += relevance * size[k]
                taken += relevance * size[k] * gain[k]
                learnt += relevance * unsure[k] * gain[k]
                moving += timing
                followed += timing * gain[k]
    if links is not None:
        moved += joint.correct(links, path, variance, weighted)
        joint.absorb(links, variance, weight, seen, fading, renewal, gain)
        joint.limit(links, variance, ceiling, now.blocks, gain)
    now.process_noise = min(max(now.process_noise, DORMANT * BLOCK * learnt / heard), MOST_PROCESS_NOISE)
    now.gain += USUAL_SMOOTHING * seen * (taken / heard + QUIET - now.gain)
    slide = track(clock[0], score / BLOCK, information * seen / (2 * BLOCK), followed / moving, motion)
    return slide if moved + now.process_noise + now.gain < math.inf else math.nan
