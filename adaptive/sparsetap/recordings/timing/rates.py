"""The rates of tracks: what each is, whether they agree, and whether a series has one at all."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from ..table import BLOCK, RecordingError
from .grid import Grid
from .tracks import Track, differing


def rate_of(grid: Grid) -> float | None:
    """Samples a second: as stated if the times agree, and else the roundest number that they allow."""
    clock, stated = grid.track.clock, grid.track.rate
    if clock is None or not clock.known:
        return stated
    rate = 1 / grid.period
    if stated and abs(stated / rate - 1) <= max(grid.precision, 1e-9):
        return stated
    for digits in range(12):
        for simple in (float(f"{rate:.{digits}e}"), float(1 / Fraction(f"{grid.period:.{digits}e}"))):
            if abs(simple / rate - 1) <= grid.precision:
                return simple
    return rate


def check_rates(rates: Sequence[tuple[Track, float | None, float]]) -> None:
    """Each comes with its track, and with the share by which it may be off."""
    known = [(track, rate, slack) for track, rate, slack in rates if rate]
    for track, rate, slack in known[1:]:
        first, own, own_slack = known[0]
        if abs(rate / own - 1) > slack + own_slack:
            one, other = (first.label, track.label) if first.path == track.path else (first.path, track.path)
            raise RecordingError(
                f"{one} is sampled at {own:g} Hz and {other} at {rate:g} Hz; "
                f"choose one rate, as with --resample {min(own, rate):g}"
            )


def is_change_only(track: Track, found: Mapping[Track, Grid | None]) -> bool:
    """Whether a series is reported by exception, so that no reading means no change.

    Such a series never repeats a value. That is telling if it has few levels, or comes seldom and at no steady rate.
    """
    grid, rows = found[track], track.rows.rows(0, BLOCK)
    rows = rows[np.r_[True, np.diff(rows["time"]) != 0]]
    values = rows["values"]
    repeats = ~differing(rows) & np.isfinite(values[1:] + values[:-1]).all(axis=1)
    if len(track.places) > 1 or repeats.sum() > 0.02 * len(rows):
        return False
    filled = len(grid.rows) / (grid.last - grid.first + 1) if grid else 0.0
    fastest = min((other.period for other in found.values() if other), default=np.inf)
    busiest = max(len(other.rows) for other in found)
    if grid and filled == 1 and grid.period < 1.5 * fastest:
        return False
    counts = np.unique(values[np.isfinite(values)], return_counts=True)[1]
    # Independent readings with these levels would have repeated this often.
    expected = float(counts @ (counts - 1)) / len(rows)
    seldom = 2 * len(track.rows) < busiest and (filled < 0.7 or len(rows) < 5)
    return expected >= 5 or seldom or bool(track.clock and track.clock.on_change)
