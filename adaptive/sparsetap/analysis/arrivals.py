"""The echoes in an impulse response. One that arrives between two samples is a sinc, and spreads over many taps."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import hilbert

from ..arrays import Floats, Ints, Values, energy_of, squared
from .dead_time import RESOLUTION, SURE, VISIBLE
from .regression import EXPLAINED, Solution, TapRegression
from .spread import Figure
from .transfer import Transfer, polar

MOST_ARRIVALS, MOST_OF_DENSE = 16, 5
FAINT, PROMINENT = 0.01, 0.25
"""Shares of the strongest arrival: the least that another has, and one at which it need stand out less."""
STEPS = 6
SIDE_LOBE = 0.35
"""A sinc's side lobes are under this share of its gain, over their distance."""
GATHERED = 0.6
"""The share of the taps' energy that lies within two lags of their peaks, if a few sincs can explain them."""
TRUNCATED = 2e-3
"""The share of the power by which a few taps may miss the sincs that they stand for, since they lack the tails."""
PULSE, SURROUNDINGS = 8, 32
"""In a dense response: the lags on each side that belong to a peak, and those above which it must stand out."""


class Arrival(NamedTuple):
    delay: Figure
    gain: Figure
    phase: Figure | None = None
    """Of a complex arrival, in radians. Its gain is then a magnitude."""


def _arrival(delay: Figure, gain: Figure) -> Arrival:
    return Arrival(delay, *polar(gain)) if isinstance(gain.value, complex) else Arrival(delay, gain)


def least_evidence(transfer: Transfer) -> float:
    """The errors of its gain by which an arrival stands out. A magnitude's holds only half of the noise's variance."""
    return SURE * math.sqrt(1 + transfer.is_complex)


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
    if energy_of(taps[np.unique(peaks[:, None] + np.arange(-2, 3))]) < GATHERED * energy_of(taps):
        return None

    # Of a sinc, the taps on either side of the delay share the sample between them by their sizes.
    before, after = (np.maximum((taps[peaks + side] / taps[peaks]).real, 0.0) for side in (-1, 1))
    parts = np.where(after > before, after / (1 + after), -before / (1 + before))
    gains = taps[peaks] / np.sinc(parts)
    found = np.array(
        [lags[peaks] + parts, *([abs(gains), np.angle(gains)] if transfer.is_complex else [gains])]
    )
    rows = len(found)

    def curve(parameters: Floats) -> tuple[Values, Values]:
        return _sum_of_sincs(lags, *parameters.reshape(rows, -1))

    while True:
        solution = regression.solve(curve, found.ravel(), STEPS)
        if solution.left > 2 * EXPLAINED:
            return None
        found, errors = solution.parameters.reshape(rows, -1), solution.errors.reshape(rows, -1)
        order = np.argsort(-np.abs(found[1]))
        kept = order[_unmasked(found[0, order], np.abs(found[1, order]))]
        evidence = np.abs(found[1, kept]) / errors[1, kept]
        if len(kept) == len(order) > 1 and evidence.min() < least_evidence(transfer):
            kept = np.delete(kept, evidence.argmin())
        if len(kept) in (0, len(order)):
            break
        found = found[:, kept]
    found[1], errors[1] = found[1] * regression.unit, errors[1] * regression.unit
    if transfer.is_complex:
        gains = found[1] * np.exp(1j * found[2])
        found[1:] = abs(gains), np.angle(gains)
    if transfer.spread.is_joint:
        arrivals = [Arrival(*map(Figure, *pair)) for pair in zip(found.T, errors.T, strict=True)]
    else:
        arrivals = [
            _arrival(Figure(delay, np.nan), Figure(gain, _own_error(transfer, delay)))
            for delay, gain in zip(found[0], gains if transfer.is_complex else found[1], strict=True)
        ]
    return sorted(arrivals), solution._replace(parameters=found.ravel())


def _sum_of_sincs(
    lags: Ints, delays: Floats, gains: Floats, phases: Floats | None = None
) -> tuple[Values, Values]:
    """Its values, and a row of derivatives for each delay, then each gain, and then each phase."""
    values, slopes = _sincs(lags - delays[:, None])
    if phases is None:
        return gains @ values, np.vstack([gains[:, None] * slopes, values])
    turned, slopes = (np.exp(1j * phases)[:, None] * part for part in (values, slopes))
    return gains @ turned, np.vstack([gains[:, None] * slopes, turned, 1j * gains[:, None] * turned])


def is_delay_line(transfer: Transfer, sincs: Solution | None) -> bool:
    """Whether a few complex taps are each a path. Paths a sample apart, with phases of their own, make no sinc."""
    if not transfer.is_complex or len(transfer.b) > MOST_ARRIVALS:
        return False
    if not sincs:
        return True
    if sincs.is_within_errors or sincs.left < TRUNCATED:
        return False
    fitted, _ = _sum_of_sincs(transfer.b_lags - transfer.first, *sincs.parameters.reshape(3, -1))
    allowed = np.fmax(SURE * transfer.spread.errors, FAINT * np.abs(transfer.b).max())
    return bool((np.abs(transfer.b - fitted) > allowed).any())


def each_tap(transfer: Transfer) -> list[Arrival]:
    """But for the faint ones. Delays count from `first`."""
    taps = zip(transfer.b_lags - transfer.first, transfer.b.tolist(), transfer.spread.errors, strict=True)
    least = FAINT * np.abs(transfer.b).max()
    return [
        _arrival(Figure(float(lag), RESOLUTION if error >= 0 else np.nan), Figure(tap, error))
        for lag, tap, error in taps
        if abs(tap) > least
    ]


def delay_spread(arrivals: list[Arrival]) -> Figure:
    """The root mean square distance of delays from their mean, by power. Their errors count as independent."""
    (delays, delay_errors), (gains, gain_errors) = np.array([each[:2] for each in arrivals]).transpose(
        1, 2, 0
    )
    shares = (gains / gains.max()) ** 2 / energy_of(gains / gains.max())
    away = delays - shares @ delays
    spread = np.sqrt(shares @ away**2)
    moves = shares * np.array([away * delay_errors, (away**2 - spread**2) * gain_errors / gains]) / spread
    return Figure(float(spread), float(np.linalg.norm(moves)))


def _own_error(transfer: Transfer, delay: float) -> float:
    """Of the tap that an arrival is, if it falls on one."""
    on_tap = np.abs(transfer.b_lags - transfer.first - delay) < FAINT
    return float(transfer.spread.errors[on_tap][0]) if on_tap.any() else np.nan


def strongest_peaks(transfer: Transfer) -> list[Arrival]:
    """Of a dense response: the first pulse that stands out, and the strongest others. Delays count from `first`."""
    unit, lags = np.abs(transfer.b).max(), transfer.b_lags - transfer.first
    taps = np.pad(transfer.numerator / unit, SURROUNDINGS)
    envelope = np.abs(taps if transfer.is_complex else hilbert(taps, fft.next_fast_len(len(taps))))[
        : len(taps)
    ]
    around = np.sqrt(np.abs(uniform_filter1d(squared(taps), 2 * SURROUNDINGS + 1)))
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
        turn = np.exp(-1j * np.angle(values[0] @ transfer.b)) if transfer.is_complex else 1.0
        bend = (turn * (slopes[1] - slopes[0]) @ transfer.b).real / step
        delay -= float(np.clip(np.nan_to_num((turn * slopes[0] @ transfer.b).real / bend), -0.3, 0.3))
    gain = Figure(values[0] @ transfer.b, transfer.spread.error(values[0]))
    return _arrival(Figure(delay, transfer.real_error(turn * slopes[0] / bend)), gain)
