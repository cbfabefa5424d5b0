"""The time-domain steps of a block: its errors, the constraint on the taps, and the prediction for the next block.

J.-S. Soo and K. K. Pang, "Multidelay block frequency domain adaptive filter".
W. G. Gardner, "Efficient convolution without input-output delay".

`spans` has a row for each input: its first partition in use, their count, and 1 if its ring of spectra holds one more
ahead of them, as it does unless they start at lag 0.
"""

import numpy as np

from ....arrays import Floats, Ints, Value, Values
from ....numerics.jit import Record, inline, kernel
from ....numerics.vectors import square
from .state import BLOCK, LOGGED_BLOCKS, QUIET, SEGMENT, SEGMENTS
from .transform import Spectra, as_like, bins_of, forward, inverse

USUAL_SMOOTHING = 1 / 32
"""What is usual is averaged over several syllables."""
SUM_SMOOTHING = 0.1
"""The tilt and the mean of the errors are those of about ten blocks."""
STEEPEST_TILT = 0.85
"""A steeper tilt would let the high frequencies of an error leak into its low ones."""
JUMP = 8.0
"""An error of this many times the usual power, which the output's loudness does not explain, calls for a review."""
POOR = 0.25
"""A model that leaves this share of the output's power may be the wrong model."""
FIRST_REVIEW = 4 * BLOCK
"""Rows after a jump: the fewest that can show where a response has gone."""
PATIENCE = 16 * BLOCK
"""Rows after a jump in which another is ignored, so that reviews cannot be put off, nor come all the time."""
OFFSET_SIGNIFICANT = 0.7
"""The smoothed mean error has a nineteenth of a block's variance, so this share is 3.6 standard errors, squared."""


@inline
def _follow_level(now: Record, mean: Value, least_noise: float) -> None:
    """A Kalman filter for the constant, which grows unsure when the blocks' `mean` errors keep to one side."""
    now.mean_noise += SUM_SMOOTHING * (0.5 * square(mean - now.last_mean) + QUIET - now.mean_noise)
    now.mean_error += SUM_SMOOTHING * (mean + QUIET - now.mean_error)
    now.last_mean, noise = mean, max(now.mean_noise, least_noise)
    if square(now.mean_error) > OFFSET_SIGNIFICANT * noise:
        now.level_variance = max(now.level_variance, square(now.mean_error))
    gain = now.level_variance / (now.level_variance + noise)
    now.level += gain * mean
    now.mean_error *= 1 - gain
    now.level_variance = gain * noise + QUIET


@inline
def _watch(now: Record, error: float, output: float) -> None:
    """Take in a block's mean squares, and bring the next review forward if the error has jumped."""
    unusual = min(JUMP * now.usual_error / (now.usual_output + QUIET), POOR) * output
    if error > max(JUMP * now.usual_error, unusual) and now.settled > PATIENCE:
        now.settled, now.review_at, now.fitted = 0, FIRST_REVIEW, 0
    now.usual_error += USUAL_SMOOTHING * (error + QUIET - now.usual_error)
    now.usual_output += USUAL_SMOOTHING * (output + QUIET - now.usual_output)


@kernel
def take_input(
    scalars: Record,
    number: int,
    u: Values,
    lag: int,
    head: Values,
    frames: Values,
    fresh: Spectra,
    edges: Values,
    scratch: Floats,
) -> None:
    """Transform the newest frame of an input's ring into `fresh`, and add what its head predicted to `frames[2]`.

    `lag` is where its partitions start. `edges` is what tilting each one's input by 1 adds to a circular tilt.
    """
    own = scalars[number]
    source, frame, near = u[len(u) - max(lag - BLOCK, 0) - 2 * BLOCK :], frames[0], frames[2]
    centre = own.centre
    for i in range(2 * BLOCK):
        frame[i] = source[i] - centre
    forward(frame, fresh[number], scratch)
    # The head's segments are whole fours, and taps outside the candidates are zero.
    for j in range(own.head_start // 4 * 4, own.head_stop, 4):
        a, b, c, d, past = head[j], head[j + 1], head[j + 2], head[j + 3], u[len(u) - BLOCK - j - 3 :]
        for i in range(BLOCK):
            near[i] += a * past[i + 3] + b * past[i + 2] + c * past[i + 1] + d * past[i]
    for p in range(len(edges)):
        end = len(u) - 1 - lag - p * BLOCK
        edges[p] = u[end] - u[end - 2 * BLOCK]


@kernel
def measure(
    scalars: Record,
    y: Values,
    seen: Floats,
    tail: Values,
    errors: Values,
    frames: Values,
    fresh: Spectra,
    scratch: Floats,
) -> float:
    """Transform the last block's tilted errors into the last row of `fresh`. Returns the share seen."""
    now, output, weights = scalars[0], y[len(y) - BLOCK :], seen[len(seen) - BLOCK :]
    error, near, level = errors[now.blocks % LOGGED_BLOCKS], frames[2], now.level
    for i in range(BLOCK):
        error[i], near[i] = output[i] - tail[i] - near[i], 0.0

    count = total = squares = swing = lagged = 0.0
    for i in range(BLOCK):
        value = error[i] if weights[i] > 0 else 0.0
        count += weights[i]
        total += weights[i] * value
        squares += weights[i] * square(value)
        swing += weights[i] * square(output[i] - level) if weights[i] > 0 else 0.0
        error[i] = weights[i] * value
    for i in range(BLOCK - 1):
        lagged += (error[i].conjugate() * error[i + 1]).real
    now.blocks += 1
    now.settled += BLOCK
    now.given = 0
    if count > 0:
        _follow_level(now, total / count, (squares - square(total) / count) / count / count)
        now.lagged_error += SUM_SMOOTHING * (lagged + QUIET**1.5 - now.lagged_error)
        now.squared_error += SUM_SMOOTHING * (squares + QUIET - now.squared_error)
        now.tilt = min(max(now.lagged_error / now.squared_error, 0.0), STEEPEST_TILT)
        _watch(now, squares / count, swing / count)

    # Error and input are both tilted so that the error is nearly white, or its strong frequencies would leak.
    tilt, tilted = now.tilt, frames[1, BLOCK + 1 :]
    for i in range(BLOCK - 1):
        tilted[i] = error[i + 1] * weights[i] - tilt * error[i] * weights[i + 1]
    forward(frames[1], fresh[len(scalars)], scratch)
    return count / BLOCK


@kernel
def constrain(
    taps: Values, path: Spectra, share: Floats, low: int, high: int, step: Values, scratch: Floats
) -> None:
    """Add the part of the correction in `path` that falls on taps `low` to `high`. `path` becomes their spectra."""
    for i in range(BLOCK):
        step[BLOCK + i] = 0.0
    for p in range(len(taps)):
        row = taps[p]
        inverse(step, path[p], np.int64(0), scratch)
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
        forward(step, path[p], scratch)


@kernel
def look_ahead(
    scalars: Record, spans: Ints, inputs: Spectra, path: Spectra, tail: Spectra, into: Values, scratch: Floats
) -> None:
    """Put `into` what the lags from `BLOCK` on, and the constant, add to the coming block. `tail` is its spectrum."""
    now = scalars[0]
    bins, constant, level = bins_of(now.level), now.level, now.level
    for k in range(bins):
        tail[k] = 0.0
    for number in range(len(scalars)):
        own, first, count, ahead = scalars[number], spans[number, 0], spans[number, 1], spans[number, 2]
        for p in range(1 - ahead, count):
            x, w = inputs[number, (own.newest + ahead + p - 1) % (count + ahead)], path[number, first + p]
            for k in range(bins):
                tail[k] += w[k] * x[k]
        for p in range(count):
            constant -= own.centre * as_like(level, path[number, first + p, 0])
        if not ahead:
            level -= own.centre * as_like(level, path[number, first, 0])
    if not now.given:
        now.constant = constant
    tail[0] += 2 * BLOCK * level
    inverse(into, tail, np.int64(BLOCK), scratch)
