"""Rows whose times do not say where each belongs: stamps coarser than the period, bursts, or no period at all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..spool import Rows, Spool
from ..table import BLOCK, Ints
from .grid import LOST, Grid, grid_rows
from .tracks import Steps, Track


def is_coarse(steps: Steps) -> bool:
    """Whether rows that share a time are successive samples. A few such rows in a slow log are corrections."""
    return steps.clashes > max(1, steps.forward * (0.01 if steps.usual <= 1.001 else 0.25))


def counted_off(track: Track, why: str) -> Grid:
    """The rows in their order, as evenly spaced. Only a step too long for the rows around it makes a gap."""
    track = replace(
        track,
        counts=dict(track.counts),
        remarks=[*track.remarks, f"{why}; the rows are taken as evenly spaced"],
    )
    spool, tick, period, full, origin = Spool(), 0, 0.0, 0, 0.0
    for rows, sizes, steps in _by_stamp(track.rows):
        known = steps[np.isfinite(steps)]
        longest = 1.5 * float(np.quantile(known, 0.9, method="lower")) if len(known) else np.inf
        if not period:
            # The first and the last stamp may hold only some of their rows.
            inner = slice(int(len(sizes) > 2), max(1, len(sizes) - 1))
            usual = np.nan_to_num(steps[inner], nan=1.0) <= longest
            full = int(sizes.max()) * bool(
                len(sizes) > 3 and sizes.max() > 1 and np.mean(sizes[inner] == sizes.max()) > 0.7
            )
            period = (
                float(
                    np.median(known) / full
                    if full
                    else np.nansum(steps[inner][usual]) / max(1, sizes[inner][usual].sum())
                )
                or 1.0
            )
            origin = (
                float(rows["time"][0] + np.nan_to_num(steps[0]) - sizes[0] * period)
                if steps[0] <= longest
                else float(rows["time"][0])
            )
        held = np.r_[max(sizes[0], full) if not tick else sizes[0], sizes[1:]]
        lost = np.nan_to_num(np.rint(steps / period) - held).clip(0, 1e12).astype(np.int64)
        if not full:
            lost[~(steps > np.maximum(longest, 1.5 * period * np.maximum(sizes, np.r_[sizes[1:], 0])))] = 0
        ticks = tick + np.arange(len(rows)) + np.repeat(np.cumsum(lost) - lost, sizes)
        track.count(LOST, rows["line"][np.cumsum(sizes) - 1][lost > 0], int(lost.sum()))
        spool.append(grid_rows(ticks, origin + ticks * period, rows["values"]))
        tick = int(ticks[-1] + 1 + lost[-1])
    return Grid(spool, period, 1e-9 if full else 1 / min(len(spool), BLOCK), track, certain=bool(full))


def _by_stamp(spool: Spool) -> Iterator[tuple[Rows, Ints, Floats]]:
    """Blocks of whole stamps: the rows, how many each stamp has, and the step to the next. The last step is NaN."""
    start = 0
    while start < len(spool):
        stop = spool.count_to("time", spool.row(min(start + BLOCK, len(spool)) - 1)["time"])
        rows = spool.rows(start, start := min(stop, start + 4 * BLOCK))
        firsts = np.flatnonzero(np.r_[True, np.diff(rows["time"]) != 0])
        following = spool.row(start)["time"] if start < len(spool) else np.nan
        yield rows, np.diff(firsts, append=len(rows)), np.diff(rows["time"][firsts], append=following)
