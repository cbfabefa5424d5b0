"""Putting a track's readings on the ticks of its period.

Each reading goes to its nearest tick. Of two that claim a tick, the nearer wins and the other is counted. A tick
with no reading is a missing sample.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ..spool import Rows, Spool
from ..table import BLOCK, Ints
from .ticks import find_period, find_ticks
from .tracks import Track, differing

LEAST_COHERENCE = 0.3
"""That of readings spread evenly over 37% of a period to either side of their ticks."""
LOST = "sample(s) are lost, and count as missing"
REPEATED = "row(s) repeat another, and are left out"
EXTRA = "reading(s) fall on the time of another sample, and are left out"


@dataclass
class Grid:
    rows: Spool
    """For each tick that has a reading: its number, its time and the values."""
    period: float
    precision: float
    """Of the period, as a share of it."""
    track: Track
    """With what was done to make the grid."""
    certain: bool = True
    """False if the rows were only counted off, since their times do not say where each belongs."""

    @property
    def first(self) -> int:
        return int(self.rows.row(0)["tick"])

    @property
    def last(self) -> int:
        return int(self.rows.row(-1)["tick"])

    def values_at(self, ticks: Ints) -> Rows:
        rows = self.rows.preceding("tick", ticks)
        return np.where((rows["tick"] == ticks)[:, None], rows["values"], np.nan)

    def times_at(self, ticks: Ints) -> Floats:
        rows = self.rows.preceding("tick", ticks)
        return np.asarray(rows["time"] + (ticks - rows["tick"]) * self.period)

    def positions_at(self, times: Floats) -> Floats:
        rows = self.rows.preceding("time", times)
        return np.asarray(rows["tick"] + (times - rows["time"]) / self.period)


def grid_rows(ticks: Ints, times: Floats, values: Rows) -> Rows:
    rows = np.empty(
        len(ticks), [("tick", np.int64), ("time", float), ("values", values.dtype, values.shape[1:])]
    )
    rows["tick"], rows["time"], rows["values"] = ticks, times, values
    return rows


def numbered(track: Track, period: float) -> Grid:
    """The grid of a track that has no clock."""
    parts = ((at * BLOCK + np.arange(len(values)), values) for at, values in enumerate(track.rows.blocks()))
    return Grid(
        Spool(grid_rows(ticks, np.asarray(ticks * period, float), values) for ticks, values in parts),
        period,
        0.0,
        track,
    )


def on_ticks(track: Track) -> Grid | None:
    """None if the sorted track's times keep to no period."""
    track = replace(track, counts=dict(track.counts), remarks=list(track.remarks))
    times = np.unique(track.rows.rows(0, BLOCK // 8)["time"])
    span = float(track.rows.row(-1)["time"] - times[0])
    if (
        len(times) < 2
        or span > 1e14 * np.diff(times).max()
        or not span < 1e15 * (period := find_period(times))
    ):
        return None
    spool, before, waiting = Spool(), np.empty(0), track.rows.rows(0, 0)
    last, coherence, squares, spread = -1, 0.0, 0.0, 0.0
    for rows, final in _without_repeats(track):
        # The readings before give the phase its context. The last one waits, since the next block may claim its tick.
        rows = np.concatenate([waiting, rows]) if len(waiting) else rows
        origin = before[0] if len(before) else rows["time"][0]
        positions = (np.r_[before, rows["time"]] - origin) / period
        found = find_ticks(positions)
        offset = last - found.numbers[len(before) - 1] if len(before) else -found.numbers[0]
        centres, ticks = (found.numbers + found.phase)[len(before) :], found.numbers[len(before) :] + offset
        ticks, errors = np.maximum(ticks, last + 1), positions[len(before) :] - centres
        coherence, squares = coherence + found.coherence * len(rows), squares + float(errors @ errors)
        if not np.diff(ticks).all():
            winners, rows = _nearest(track, rows, ticks, np.abs(errors))
            ticks, centres = ticks[winners], centres[winners]
        if not final:
            rows, ticks, centres, waiting = rows[:-1], ticks[:-1], centres[:-1], rows[-1:]
        if len(rows):
            moves = np.diff(ticks, prepend=last)
            track.count(LOST, rows["line"][moves > 1], int(np.sum(moves - 1)))
            spread += np.minimum(moves, np.quantile(moves, 0.95, method="lower")).sum()
            spool.append(grid_rows(ticks, np.maximum.accumulate(origin + centres * period), rows["values"]))
            before, last = np.r_[before, rows["time"]][-512:], int(ticks[-1])
    count = len(spool) + (extra := track.counts.get(EXTRA, (0, 0))[0])
    # Rows that come in bursts fit the fine grid of their stamps, but leave most of it empty.
    if coherence < LEAST_COHERENCE * count or 3 * extra > count or spread > 4 * len(spool) or last < 1:
        return None
    whole = float(spool.row(-1)["time"] - spool.row(0)["time"])
    precision = (3 * np.sqrt(squares / count) + 2 * np.spacing(np.abs(times).max() + span) / period) / last
    return Grid(spool, whole / last if len(spool) > len(times) else period, float(precision) + 1e-12, track)


def _without_repeats(track: Track) -> Iterator[tuple[Rows, bool]]:
    """Blocks, and whether each is the last."""
    for start in range(0, len(track.rows), BLOCK):
        rows = track.rows.rows(max(0, start - 1), start + BLOCK)
        keep = np.r_[not start, np.diff(rows["time"]) != 0]
        if not keep[1:].all():
            absent = np.isnan(rows["values"])
            keep[1:] |= differing(rows) | (absent[1:] != absent[:-1]).any(axis=1)
            track.count(REPEATED, rows["line"][1:][~keep[1:]])
        yield (rows if keep.all() else rows.compress(keep)), start + BLOCK >= len(track.rows)


def _nearest(track: Track, rows: Rows, ticks: Ints, distances: Floats) -> tuple[Ints, Rows]:
    """One row a tick, in which each signal has the nearest of its values, and where those rows were."""
    firsts = np.flatnonzero(np.r_[True, np.diff(ticks) != 0])
    winners = np.lexsort((distances, ticks))[firsts]
    merged, unused = rows.take(winners), np.zeros(len(rows), bool)
    for column, values in enumerate(rows["values"].T):
        best = np.lexsort((distances, np.isnan(values), ticks))[firsts]
        merged["values"][:, column] = values[best]
        beaten = ~np.isnan(values)
        beaten[best] = False
        unused |= beaten
    track.count(EXTRA, rows["line"][unused])
    return winners, merged
