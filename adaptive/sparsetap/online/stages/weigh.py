"""Weighing: a sample counts as far as its error is plausible.

Errors of the usual size have full weight. Louder ones weigh in inverse proportion to their variance, so a second
talker needs no detector, and a lone outlier has no weight at all. What is usual is learnt only while the input
drives the output. A run of implausible errors is also a *surprise*, which the filter looks into: if a change of the
system explains it, the weights are given back.
"""

import math

import numpy as np

from ...arrays import Value, Values, squared
from ...model import POOR_FIT, Health, Status
from ...numerics.jit import Record, inline, records
from ...numerics.vectors import TINY, square

OUTLIER = 7.0**2
"""Times the recent variance past which a lone error is ignored."""
PLAUSIBLE = 3.0
"""Times the usual variance up to which errors have full weight. Gaussian noise passes it once in 10⁸ samples."""
RECENT, USUAL = 16, 512
"""Samples over which the two variances are measured."""
ROUNDING = 1e-8
"""Errors are never expected to be a smaller share of the signal's power, so noise-free data can still change."""
ACCEPTANCE = 4.0
"""Louder errors that last become the usual ones, by this many e-folds a window."""
SLACK, SURPRISE = 1.25, 45.0
"""The reference and the bar of a cumulative sum of squared errors, in usual variances."""
STUCK = -1.0
"""An output that repeats itself against the prediction is a sensor that has stopped, and counts as missing."""
SILENT = 0.01
"""The share of its usual power below which the input has stopped driving the output."""


def new_noise(dtype: type = float) -> Record:
    return records(
        # The errors' variance.
        seen=0, recent=0.0, usual=0.0,
        # The power of the predictions about their centre, and of the input's moves.
        centre=dtype(), level=0.0, usual_level=0.0, motion=0.0, usual_motion=0.0, silent_for=0,
        # The samples since a surprise began to build, and since it passed the bar.
        surprise=0.0, onset=0, waited=0, last_output=dtype(),
        # The figures of a status.
        weight=0.0, error_power=0.0, output_mean=dtype(), output_power=0.0,
    )  # fmt: skip


@inline
def listen(noise: Record, move: Value, prediction: Value) -> float:
    """Take the input's latest move and what it predicts. Returns how lively they are: 0 if silent, 1 if as usual."""
    signal = (prediction - noise.centre) * (noise.seen > 0)
    noise.centre += (prediction + TINY - noise.centre) / min(noise.seen + 1, USUAL)
    noise.level += (square(signal) + TINY - noise.level) / RECENT
    noise.motion += (square(move) + TINY - noise.motion) / RECENT
    # However faint, a signal that stands clear of the noise is worth learning from.
    level = noise.level / (min(noise.usual_level, noise.usual / SILENT**2) + TINY)
    drive = min(max(level, noise.motion / (noise.usual_motion + TINY)), 1.0)
    noise.silent_for = noise.silent_for + 1 if drive < SILENT else 0
    return 0.0 if noise.silent_for else float(drive)


@inline
def weigh(noise: Record, output: Value, error: Value, drive: float, window: float, has_model: bool) -> float:
    """The weight of a sample, from 0 to 1, or `STUCK`."""
    power, stuck, noise.last_output = square(error), output == noise.last_output, output
    noise.seen += 1
    # What the model leaves unexplained grows with the signal.
    usual = max(noise.usual, ROUNDING * noise.usual_level, TINY)
    expected = usual * (noise.level / noise.usual_level if noise.level > noise.usual_level > 0.0 else 1.0)
    if noise.seen > RECENT:
        if noise.surprise <= SURPRISE:  # Past the bar it waits to be looked into.
            noise.surprise = max(noise.surprise + min(power / expected, OUTLIER) - SLACK, 0.0)
        noise.waited += noise.surprise > SURPRISE
        noise.onset = noise.onset + 1 if noise.surprise > 0.0 else 0
    bound = OUTLIER * max(noise.recent, expected) if has_model else math.inf
    noise.recent += (min(power, bound) + TINY - noise.recent) / min(noise.seen, RECENT)
    implausible = has_model and noise.recent > PLAUSIBLE * expected
    if power <= bound:
        _score(noise, output, power, window)
    if stuck and implausible:
        return STUCK
    if power > bound:
        return 0.0
    if implausible:
        noise.usual = usual * (1.0 + ACCEPTANCE / (window + RECENT))
        return float(PLAUSIBLE * expected / noise.recent)
    span = 2 * RECENT if PLAUSIBLE * noise.recent < noise.usual else USUAL
    noise.usual += drive / min(noise.seen, span) * (noise.recent - noise.usual)
    if has_model:
        noise.usual_level += drive / USUAL * (noise.level - noise.usual_level)
        noise.usual_motion += drive / USUAL * (noise.motion - noise.usual_motion)
    return 1.0


@inline
def _score(noise: Record, output: Value, power: float, window: float) -> None:
    """Keep the residual level and fit. Young filters forget faster, so that the errors of start-up do not linger."""
    noise.weight = min(
        noise.weight + (1.0 if noise.weight < 8.0 else 0.1), max(min(window, 1e5), 2.0 * RECENT)
    )
    rate, swing = 1.0 / noise.weight, output - noise.output_mean
    noise.error_power += rate * (power + TINY - noise.error_power)
    noise.output_mean += rate * (swing + TINY)
    noise.output_power = (1.0 - rate) * (noise.output_power + rate * square(swing) + TINY)


def expect(noise: Record, variance: float, centre: Value, level: float) -> None:
    """Take errors of this variance as usual, beside predictions of this mean and power."""
    noise["centre"] = centre
    noise["usual"] = noise["recent"] = variance
    noise["usual_level"] = noise["level"] = level
    noise["usual_motion"] = noise["motion"]
    noise["seen"] = max(noise["seen"][0], USUAL)
    calm(noise)


def calm(noise: Record) -> None:
    noise["surprise"] = noise["onset"] = noise["waited"] = 0


def rows_since_onset(errors: Values, usual: float) -> int:
    """The likeliest number of the newest `errors` that have a larger variance than is `usual`."""
    counts = np.arange(1, len(errors) + 1)
    ratios = np.cumsum(squared(np.nan_to_num(errors[::-1]))) / counts / (usual + 1e-200)
    ratios = np.clip(ratios, 1.0, 1e200)
    return int((counts * (ratios - 1 - np.log(ratios))).argmax()) + 1


def status_of(noise: Record, active: int, *, warm: bool, held: bool) -> Status:
    error, output = float(noise["error_power"][0]), float(noise["output_power"][0])
    fit = max(0.0, 1 - error / output) if output > 1e12 * TINY else 0.0
    health: Health = "tracking" if fit >= POOR_FIT else "poor_fit"
    return Status("not_excited" if held else health if warm else "warming_up", math.sqrt(error), fit, active)
