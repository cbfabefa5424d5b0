"""The time-domain steps of a block: its errors, the constraint on the taps, and the prediction for the next block.

J.-S. Soo and K. K. Pang, "Multidelay block frequency domain adaptive filter".
W. G. Gardner, "Efficient convolution without input-output delay".

The kernels' arrays hold only the partitions in use. The ring of inputs has one more, ahead of them, unless they start
at lag 0.
"""

import numpy as np

from ....arrays import Floats
from ....numerics.jit import Record, inline, kernel
from .state import BINS, BLOCK, LOGGED_BLOCKS, QUIET, SEGMENT, SEGMENTS
from .transform import Spectra, forward, inverse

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
def _follow_level(now: Record, mean: float, least_noise: float) -> None:
    """A Kalman filter for the constant, which grows unsure when the blocks' `mean` errors keep to one side."""
    now.mean_noise += SUM_SMOOTHING * (0.5 * (mean - now.last_mean) ** 2 + QUIET - now.mean_noise)
    now.mean_error += SUM_SMOOTHING * (mean + QUIET - now.mean_error)
    now.last_mean, noise = mean, max(now.mean_noise, least_noise)
    if now.mean_error**2 > OFFSET_SIGNIFICANT * noise:
        now.level_variance = max(now.level_variance, now.mean_error**2)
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
def measure(
    scalars: Record,
    u: Floats,
    y: Floats,
    seen: Floats,
    lag: int,
    head: Floats,
    tail: Floats,
    errors: Floats,
    frames: Floats,
    fresh: Spectra,
    edges: Floats,
    scratch: Floats,
) -> float:
    """Transform the newest input of the ring and the last block's tilted errors into `fresh`. Returns the share seen.

    `lag` is where the partitions start. `edges` is what the tilt of each one's input adds to a circular tilt.
    """
    now = scalars[0]
    source, frame = u[len(u) - max(lag - BLOCK, 0) - 2 * BLOCK :], frames[0]
    output, weights, error = (
        y[len(y) - BLOCK :],
        seen[len(seen) - BLOCK :],
        errors[now.blocks % LOGGED_BLOCKS],
    )
    centre, level = now.centre, now.level
    for i in range(2 * BLOCK):
        frame[i] = source[i] - centre
    for i in range(BLOCK):
        error[i] = output[i] - tail[i]
    # The head's segments are whole fours, and taps outside the candidates are zero.
    for j in range(now.head_start // 4 * 4, now.head_stop, 4):
        a, b, c, d, past = head[j], head[j + 1], head[j + 2], head[j + 3], u[len(u) - BLOCK - j - 3 :]
        for i in range(BLOCK):
            error[i] -= a * past[i + 3] + b * past[i + 2] + c * past[i + 1] + d * past[i]

    count = total = squares = swing = lagged = 0.0
    for i in range(BLOCK):
        value = error[i] if weights[i] > 0 else 0.0
        count += weights[i]
        total += weights[i] * value
        squares += weights[i] * value * value
        swing += (weights[i] * (output[i] - level)) * (output[i] - level) if weights[i] > 0 else 0.0
        error[i] = weights[i] * value
    for i in range(BLOCK - 1):
        lagged += error[i] * error[i + 1]
    now.blocks += 1
    now.settled += BLOCK
    now.given = 0
    if count > 0:
        _follow_level(now, total / count, (squares - total * total / count) / count / count)
        now.lagged_error += SUM_SMOOTHING * (lagged + QUIET**1.5 - now.lagged_error)
        now.squared_error += SUM_SMOOTHING * (squares + QUIET - now.squared_error)
        now.tilt = min(max(now.lagged_error / now.squared_error, 0.0), STEEPEST_TILT)
        _watch(now, squares / count, swing / count)

    # Error and input are both tilted so that the error is nearly white, or its strong frequencies would leak.
    tilt, tilted = now.tilt, frames[1, BLOCK + 1 :]
    for i in range(BLOCK - 1):
        tilted[i] = error[i + 1] * weights[i] - tilt * error[i] * weights[i + 1]
    for i in range(2):
        forward(frames[i], fresh[i], scratch)
    for p in range(len(edges)):
        end = len(u) - 1 - lag - p * BLOCK
        edges[p] = tilt * (u[end] - u[end - 2 * BLOCK])
    return count / BLOCK


@kernel
def constrain(
    taps: Floats, path: Spectra, share: Floats, low: int, high: int, step: Floats, scratch: Floats
) -> None:
    """Add the part of the correction in `path` that falls on taps `low` to `high`. `path` becomes their spectra."""
    for i in range(BLOCK):
        step[BLOCK + i] = 0.0
    for p in range(len(taps)):
        row = taps[p]
        inverse(path[p], step, np.int64(0), scratch)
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
    scalars: Record, inputs: Spectra, path: Spectra, tail: Spectra, into: Floats, scratch: Floats
) -> None:
    """Put `into` what the lags from `BLOCK` on, and the constant, add to the coming block. `tail` is its spectrum."""
    now, ahead = scalars[0], len(inputs) - len(path)
    for k in range(BINS):
        tail[k] = 0.0
    for p in range(1 - ahead, len(path)):
        x, w = inputs[(now.newest + ahead + p - 1) % len(inputs)], path[p]
        for k in range(BINS):
            tail[k] += w[k] * x[k]
    steady_gain = 0.0
    for p in range(len(path)):
        steady_gain += path[p, 0].real
    if not now.given:
        now.constant = now.level - now.centre * steady_gain
    tail[0] += 2 * BLOCK * (now.level - (0.0 if ahead else now.centre * path[0, 0].real))
    inverse(tail, into, np.int64(BLOCK), scratch)
