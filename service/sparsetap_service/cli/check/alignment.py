"""The extra delay, and the drift of it, that best lay a simulated output over the measured one.

Peaks of the cross-correlation, of the whole and of its parts, give starting points. Least squares finishes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal, stats
from scipy.optimize import least_squares

from sparsetap.arrays import Floats, Values
from sparsetap.batch.fir.drift import LARGEST

PARTS = 16
SHORTEST_PART = 500
"""Samples. In a recording too short for such parts, no drift is looked for."""
MOST_POINTS, MOST_TRIALS = 20_000, 12
"""Of the least squares."""
UPSAMPLING, SPLINE = 2, 5
"""A quintic spline is all but exact on a signal that fills half of its band."""


class Alignment(NamedTuple):
    delay: float
    """Samples by which the measured output is late, at the last sample."""
    drift: float
    """Samples by which that grows in each sample."""
    simulated: Values
    """Delayed accordingly, with NaN where it is not known."""


def align(simulated: Values, y: Values, drift: float) -> Alignment:
    """`drift` is the one that is expected. Both signals may have NaN."""
    count, centre, spread = len(y), np.nanmean(simulated), np.nanstd(y)
    ours, theirs = np.nan_to_num((simulated - centre) / spread), np.nan_to_num((y - np.nanmean(y)) / spread)
    size = fft.next_fast_len(count + SHORTEST_PART, real=True)
    fine = signal.resample(np.pad(ours, (0, size - count)), UPSAMPLING * size)
    knots, everywhere = ndimage.spline_filter1d(fine, SPLINE, output=fine.dtype), np.arange(count)
    points = np.flatnonzero(np.isfinite(y))
    points = points[:: len(points) // MOST_POINTS + 1]

    # A line is the delay at the last sample, and its growth over the whole recording.
    def sources(line: Floats, samples: NDArray[np.intp]) -> Floats:
        return np.asarray(samples - line[0] - line[1:].sum() * (samples - count + 1) / count)

    def delayed(line: Floats, samples: NDArray[np.intp]) -> Values:
        at = UPSAMPLING * sources(line, samples)
        return np.asarray(ndimage.map_coordinates(knots, [at], order=SPLINE, prefilter=False))

    def errors(line: Floats) -> Floats:
        return np.asarray((delayed(line, points) - theirs[points]).view(float))

    growth = drift * count
    delay = _peak(delayed(np.array([0.0, growth]), everywhere), theirs, count // 4)[0]
    may_drift = count >= PARTS * SHORTEST_PART
    starts = [np.array([delay, growth] if may_drift or drift else [delay])]
    if may_drift:
        starts.append(_line_through_parts(ours, theirs, delay))
    best = min(
        (least_squares(errors, start, max_nfev=MOST_TRIALS) for start in starts),
        key=lambda result: result.cost,
    ).x
    nearest = np.rint(sources(best, everywhere)).astype(np.intp)
    known = (nearest >= 0) & (nearest < count) & np.isfinite(simulated[nearest.clip(0, count - 1)])
    moved = np.where(known, centre + spread * delayed(best, everywhere), np.nan)
    return Alignment(float(best[0]), float(best[1:].sum() / count), moved)


def _peak(ours: Values, theirs: Values, reach: int) -> tuple[float, float]:
    """The delay of `theirs`, within `reach`, at which the two agree most, and their product there."""
    lags = signal.correlation_lags(len(theirs), len(ours))
    products = np.where(np.abs(lags) <= reach, signal.correlate(theirs, ours, method="fft").real, -np.inf)
    return float(lags[products.argmax()]), float(products.max())


def _line_through_parts(ours: Values, theirs: Values, delay: float) -> Floats:
    """Theil and Sen's line through the delays of the louder half of the parts."""
    count, ours = len(ours), np.roll(ours, round(delay))
    pairs = zip(np.array_split(ours, PARTS), np.array_split(theirs, PARTS), strict=True)
    delays, strengths = np.transpose([_peak(*pair, round(LARGEST * count)) for pair in pairs])
    loud = np.argsort(strengths)[PARTS // 2 :]
    line = stats.theilslopes(delays[loud], (loud + 0.5) / PARTS - 1, method="joint")
    return np.array([delay + line.intercept, line.slope])
