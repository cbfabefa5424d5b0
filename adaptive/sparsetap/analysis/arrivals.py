"""The echoes in an impulse response. One that arrives between two samples is a sinc, and spreads over many taps."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import hilbert

from ..arrays import Floats, Ints
from .dead_time import SURE, VISIBLE
from .regression import EXPLAINED, Solution, TapRegression
from .spread import Figure
from .transfer import Transfer

MOST_ARRIVALS, MOST_OF_DENSE = 16, 5
FAINT, PROMINENT = 0.01, 0.25
"""Shares of the strongest arrival: the least that another has, and one at which it need stand out less."""
STEPS = 6
SIDE_LOBE = 0.35
"""A sinc's side lobes are under this share of its gain, over their distance."""
GATHERED = 0.6
"""The share of the taps' energy that lies within two lags of their peaks, if a few sincs can explain them."""
PULSE, SURROUNDINGS = 8, 32
"""In a dense response: the lags on each side that belong to a peak, and those above which it must stand out."""


class Arrival(NamedTuple):
    delay: Figure
    gain: Figure


def _sincs(offsets: Floats) -> tuple[Floats, Floats]:
    """Values, and their derivatives by the delay that is taken off the offsets."""
    values = np.sinc(offsets)
    small = np.abs(offsets) < 1e-4
    return values, np.where(small, np.pi**2 / 3 * offsets, (values - np.cos(np.pi * offsets)) / offsets)


def _unmasked(delays: Floats, sizes: Floats) -> Ints:
    """The places of those that are neither faint nor a side lobe of a stronger one. They come strongest first."""
    masks = np.tril(SIDE_LOBE * sizes / np.maximum(np.abs(delays[:, None] - delays) - 0.5, SIDE_LOBE), -1)
    return np.flatnonzero(sizes > np.maximum(masks.max(axis=1), FAINT * sizes[0]))


def fit_sincs(transfer: Transfer, regression: TapRegression) -> tuple[list[Arrival], Solution] | None:
    """The sum of a few sincs that is nearest to the taps, with delays from `first`. None if that is hopeless."""
    lags, taps, sizes = regression.lags, regression.taps, np.abs(regression.taps)
    peaks = np.flatnonzero((sizes > np.roll(sizes, 1)) & (sizes >= np.roll(sizes, -1)))
    peaks = peaks[np.argsort(-sizes[peaks], kind="stable")][: 8 * MOST_ARRIVALS]
    peaks = peaks[_unmasked(lags[peaks].astype(float), sizes[peaks])][:MOST_ARRIVALS]
    if np.sum(taps[np.unique(peaks[:, None] + np.arange(-2, 3))] ** 2) < GATHERED * (taps @ taps):
        return None

    def curve(parameters: Floats) -> tuple[Floats, Floats]:
        delays, gains = parameters.reshape(2, -1)
        values, slopes = _sincs(lags - delays[:, None])
        return gains @ values, np.vstack([gains[:, None] * slopes, values])

    # Of a sinc, the taps on either side of the delay share the sample between them by their sizes.
    before, after = (np.maximum(taps[peaks + side] / taps[peaks], 0.0) for side in (-1, 1))
    parts = np.where(after > before, after / (1 + after), -before / (1 + before))
    found = np.array([lags[peaks] + parts, taps[peaks] / np.sinc(parts)])
    while True:
        solution = regression.solve(curve, found.ravel(), STEPS)
        if solution.left > 2 * EXPLAINED:
            return None
        found, errors = solution.parameters.reshape(2, -1), solution.errors.reshape(2, -1)
        order = np.argsort(-np.abs(found[1]))
        kept = order[_unmasked(found[0, order], np.abs(found[1, order]))]
        evidence = np.abs(found[1, kept]) / errors[1, kept]
        if len(kept) == len(order) > 1 and evidence.min() < SURE:
            kept = np.delete(kept, evidence.argmin())
        if len(kept) in (0, len(order)):
            break
        found = found[:, kept]
    found[1], errors[1] = found[1] * regression.unit, errors[1] * regression.unit
    if not transfer.spread.is_joint:
        errors = np.array([[np.nan, _own_error(transfer, delay)] for delay in found[0]]).T
    solution = solution._replace(parameters=found.ravel())
    return sorted(Arrival(*map(Figure, *pair)) for pair in zip(found.T, errors.T, strict=True)), solution


def _own_error(transfer: Transfer, delay: float) -> float:
    """Of the tap that an arrival is, if it falls on one."""
    on_tap = np.abs(transfer.b_lags - transfer.first - delay) < FAINT
    return float(transfer.spread.errors[on_tap][0]) if on_tap.any() else np.nan


def strongest_peaks(transfer: Transfer) -> list[Arrival]:
    """Of a dense response: the first pulse that stands out, and the strongest others. Delays count from `first`."""
    unit, lags = np.abs(transfer.b).max(), transfer.b_lags - transfer.first
    taps = np.pad(transfer.numerator / unit, SURROUNDINGS)
    envelope = np.abs(hilbert(taps, fft.next_fast_len(len(taps))))[: len(taps)]
    around = np.sqrt(np.abs(uniform_filter1d(taps**2, 2 * SURROUNDINGS + 1)))
    pulses = np.flatnonzero((envelope == maximum_filter1d(envelope, 2 * PULSE + 1)) & (envelope > VISIBLE))
    pulses = pulses[(pulses >= 2) & (pulses < len(taps) - 2)]
    peaks = np.array([pulse - 2 + np.abs(taps[pulse - 2 : pulse + 3]).argmax() for pulse in pulses], np.int64)
    sizes = np.abs(taps[peaks])
    peaks = peaks[sizes > np.where(sizes > PROMINENT, 2, 3) * around[peaks]]
    chosen = [*peaks[:1], *sorted(peaks[1:], key=lambda peak: -abs(taps[peak]))[: MOST_OF_DENSE - 1]]
    return [_crest(transfer, lags, float(peak - SURROUNDINGS)) for peak in sorted(chosen)]


def _crest(transfer: Transfer, lags: Ints, delay: float, step: float = 0.01) -> Arrival:
    """Where the taps peak when they are interpolated, by Newton's method from a tap."""
    for _ in range(4):
        values, slopes = _sincs(lags - np.array([[delay], [delay + step]]))
        bend = (slopes[1] - slopes[0]) @ transfer.b / step
        delay -= float(np.clip(np.nan_to_num(slopes[0] @ transfer.b / bend), -0.3, 0.3))
    error = transfer.spread.error
    return Arrival(Figure(delay, error(slopes[0] / bend)), Figure(values[0] @ transfer.b, error(values[0])))
