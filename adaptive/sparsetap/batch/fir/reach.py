"""How far a recording lets the taps be searched."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from ...arrays import Values, squared
from ...channels.scaling import unit_of
from ...channels.whitening import whitened
from ...specs import FirSpec
from ..design import Recording
from .gaps import resting_level

LEAST_READ = 0.25
"""A lag can be judged if this share of the input's movement reaches the output through it before the end."""
REPEATS, FEWEST_PERIODS = 0.9, 3
"""An input is periodic if, whitened, it correlates this well with itself, and holds this many periods."""
ORDER, MOST_SAMPLES = 16, 2**17


class Reach(NamedTuple):
    lags: range
    period: int = 0
    """The input's, if that is what limits `lags`."""


def reach_of(spec: FirSpec, recordings: Sequence[Recording], input: int) -> Reach:
    """An input's lags in the spec, without those that the recording is too short for, or could not tell from others."""
    u = max((u[:, input] for u, _ in recordings), key=len)
    u, period = np.where(np.isfinite(u), u, np.nan) / unit_of(u), 0
    lags = range(spec.delays[input], spec.delays[input] + spec.width)
    at_rest = resting_level(u) is not None
    if spec.taps != "auto" and not at_rest:
        return Reach(lags)
    moved = np.cumsum(squared(np.nan_to_num(np.diff(u, prepend=u[:1]))))
    onset = int(np.searchsorted(moved, LEAST_READ * moved[-1])) if len(u) else 0
    lags = lags[: max(len(u) - onset - lags.start, 1)]
    if len(recordings) == 1 and not at_rest:
        period = _period(u[-MOST_SAMPLES:], len(lags))
    return Reach(lags[:period], period) if period else Reach(lags)


def _period(u: Values, longest: int) -> int:
    """The shortest period below `longest`, or 0."""
    known = np.isfinite(u)
    if len(u) < 4 * ORDER or not known.any():
        return 0
    white = whitened(np.where(known, u - u[known].mean(), 0.0), ORDER)[ORDER:]
    white -= white.mean()
    count = min(longest, len(white) // FEWEST_PERIODS + 1)
    products = oaconvolve(white, white[::-1].conj())[len(white) - 1 :][:count].real
    early, late = (np.cumsum(squared(signal))[::-1][:count] for signal in (white, white[::-1]))
    alike = np.append(products / (np.sqrt(early * late) + 1e-300), -1.0)
    # Lags near 0 are alike in any slow signal, so a period must first have left them.
    peaks = (
        (alike[:-1] > REPEATS)
        & (alike[:-1] >= alike[1:])
        & np.logical_or.accumulate(alike[:-1] < REPEATS / 2)
    )
    return int(peaks.argmax())
