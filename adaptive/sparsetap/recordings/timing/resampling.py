"""Bringing tracks to another rate. What the new rate cannot hold is filtered out first, without delay."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Floats
from ..spool import Rows, Spool
from ..table import BLOCK, Ints, RecordingError
from .grid import Grid
from .rates import rate_of
from .tracks import Samples, Track, span_of

REACH = 12
"""New periods to either side that the filter spans. With Kaiser's β = 6 it stops aliases by 60 dB."""
CUTOFF = 0.42
"""Of the new rate: the filter's transition ends at half of it."""
MAX_RATIO = 100_000
"""Old samples for each new one."""
MAX_GROWTH = 1000
"""New samples for each reading, beyond the first million."""

Sampler = Callable[[Floats], Rows]
"""Gives a track's values at evenly spaced times."""


def resample(grids: list[Grid], held: list[Track], uneven: list[Track], rate: float, most: int) -> Samples:
    """Over the time that the tracks share. It may make `most` samples."""
    tracks = [*(grid.track for grid in grids), *uneven, *held]
    if not (any(map(rate_of, grids)) or any(track.clock and track.clock.known for track in tracks)):
        raise RecordingError(f"{tracks[0].path} has no rate to resample from; give --time and --time-unit")
    spools = [*(grid.rows for grid in grids), *(track.rows for track in (*uneven, *held))]
    starts, ends = zip(*map(span_of, spools), strict=True)
    start, end = max(starts), min(ends[: len(grids) + len(uneven)] or [max(ends)])
    if grids:  # The slowest signal keeps its own instants, where the rate allows.
        slowest = max(grids, key=lambda grid: grid.period)
        start = float(
            slowest.times_at(np.ceil(slowest.positions_at(np.array([start])) - 1e-3).astype(np.int64))[0]
        )
    count, limit = (end - start) * rate + 1.001, min(most, MAX_GROWTH * sum(map(len, spools)) + 10**6)
    if not 2 <= count <= limit:
        raise RecordingError(
            f"{tracks[0].path}: at {rate:g} Hz there would be {max(count - 1, 0):,.0f} samples, "
            f"and there must be 2 to {limit:,}"
        )
    samplers = [_of_grid(grid, rate) for grid in grids]
    samplers += [_of_readings(track, rate, held=track in held) for track in (*uneven, *held)]
    if (most_lowered := max(ratio for _, ratio in samplers)) > MAX_RATIO:
        raise RecordingError(f"{tracks[0].path}: --resample can lower a rate {MAX_RATIO:,} times at most")
    places = np.argsort([place for track in tracks for place in track.places])

    def blocks() -> Iterator[Rows]:
        step = max(2 * REACH, int(BLOCK / max(1.0, most_lowered)))
        for first in range(0, int(count), step):
            times = start + np.arange(first, min(int(count), first + step)) / rate
            yield np.hstack([sampler(times) for sampler, _ in samplers])[:, places]

    notices = [
        f"{track.label}: resampled to {rate:g} Hz" + ", after a low-pass filter" * (ratio > 1.001)
        for track, (_, ratio) in zip(tracks, samplers, strict=True)
    ]
    return Samples(Spool(blocks()), rate, notices)


def _of_grid(grid: Grid, rate: float) -> tuple[Sampler, float]:
    """With the ratio of the old rate to the new."""
    ratio = 1 / (grid.period * rate)

    def sampler(times: Floats) -> Rows:
        return _interpolated(grid.values_at, grid.positions_at(times), ratio, grid.first, grid.last)

    return sampler, ratio


def _of_readings(track: Track, rate: float, *, held: bool) -> tuple[Sampler, float]:
    """For readings at uneven times, which are held or joined by straight lines on a grid fine enough for them."""
    steps = np.diff(track.rows.rows(0, BLOCK)["time"])
    ratio = (
        math.ceil(min(MAX_RATIO + 1, 1 / (rate * np.quantile(steps[steps > 0], 0.25)))) if steps.any() else 1
    )
    first = float(track.rows.row(0)["time"])

    def sampler(times: Floats) -> Rows:
        def values_at(ticks: Ints) -> Rows:
            moments = np.maximum(first, times[0] + ticks / (ratio * rate))
            before = track.rows.preceding("time", moments + held * 0.5 / (ratio * rate))
            if held:
                return np.asarray(before["values"])
            after = track.rows.preceding("time", moments, ahead=1)
            share = ((moments - before["time"]) / np.maximum(after["time"] - before["time"], 1e-300)).clip(
                0, 1
            )[:, None]
            return np.where(
                share > 0, before["values"] + share * (after["values"] - before["values"]), before["values"]
            )

        return _interpolated(
            values_at, np.arange(0, len(times) * ratio, ratio, dtype=float), ratio, -math.inf, math.inf
        )

    return sampler, ratio


def _interpolated(
    values_at: Callable[[Ints], Rows], positions: Floats, ratio: float, first: float, last: float
) -> Rows:
    """The signal between its ticks, low-passed if `ratio` is above 1. It is missing where many nearby ticks are."""
    from scipy import ndimage, signal  # Slow to import, and only this needs them.

    lowers = ratio > 1.001
    half = math.ceil(REACH * ratio) if lowers else 0
    low, high = math.floor(positions.min()) - half - REACH, math.ceil(positions.max()) + half + REACH
    ticks = np.arange(low, high + 1)
    values = values_at(ticks.clip(max(low, first), min(high, last)).astype(np.int64))
    result = np.full((len(positions), values.shape[1]), np.nan, values.dtype)
    nearest = np.rint(positions - low).astype(np.int64)
    for column, own in enumerate(values.T):
        if not (known := np.isfinite(own)).any():
            continue
        own = own if known.all() else np.interp(ticks, ticks[known], own[known])
        if lowers:
            own = signal.oaconvolve(
                own, signal.firwin(2 * half + 1, CUTOFF, window=("kaiser", 6), fs=ratio), "same"
            )
            known = ndimage.uniform_filter1d(known.astype(float), 2 * round(ratio) + 1) > 0.75
        on_ticks = np.abs(positions - low - nearest).max() < 1e-3
        smooth = (
            own[nearest]
            if on_ticks
            else ndimage.map_coordinates(own, [positions - low], order=5, mode="nearest")
        )
        result[:, column] = np.where(known[nearest], smooth, np.nan)
    return result
