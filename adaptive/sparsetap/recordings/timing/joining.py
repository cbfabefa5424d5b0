"""Laying tracks side by side on the ticks of one of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..spool import Rows, Spool
from ..table import BLOCK, Ints, RecordingError
from .grid import Grid
from .rates import check_rates, rate_of
from .tracks import Samples, Track, span_of

LONGEST_GAP = 10_000
"""Missing samples that one outage may add. It is beyond the lags that a model searches by default."""
SHORT_GAP = 4
"""Missing samples that are always kept."""
SLIP = 0.6
"""Periods by which an offset must move before it is rounded again."""
SAME_RATE = 0.005
"""The share by which a measured rate may be off, beyond the doubt in measuring it."""


def join(grids: list[Grid], held: list[Track], of_held: list[Grid]) -> Samples:
    """The ticks are those of the output's grid or of another. Failing that, of the fullest of the held tracks."""
    if not grids and not of_held:
        raise RecordingError(
            f"{held[0].label}: the times keep to no period; choose a rate with --resample HZ"
        )
    base = (
        max(grids, key=lambda grid: max(grid.track.places))
        if grids
        else max(of_held, key=lambda grid: len(grid.rows))
    )
    check_rates([(grid.track, 1 / grid.period, grid.precision + SAME_RATE) for grid in grids])
    if not all(grid.certain for grid in grids) and len({len(grid.rows) for grid in grids}) > 1:
        raise RecordingError(
            f"{base.track.label}: the times are too coarse to align the signals; give finer ones, or --time none"
        )
    grids = [grid if grid is base else _shifted(grid, base) for grid in grids]
    begun = [math.ceil(base.positions_at(np.array(span_of(track.rows)[:1]))[0] - 0.5) for track in held]
    first, last = (
        max([base.first, *(grid.first for grid in grids), *begun]),
        min(grid.last for grid in (base, *grids)),
    )
    if first > last:
        raise RecordingError(f"{base.track.label} has no time in common with the other signals")
    notices = []
    if any((grid.first, grid.last) != (first, last) for grid in (base, *grids)):
        named = " and ".join(track.label for track in (*(grid.track for grid in grids), *held))
        notices.append(
            f"{named} are aligned by their times; using the {last - first + 1:,} samples that they share"
        )
    rows = Spool(_joined(base, grids, held, _kept_ticks(base, first, last, notices)))
    return Samples(rows, next(filter(None, map(rate_of, (base, *grids))), None), notices)


def _shifted(grid: Grid, base: Grid) -> Grid:
    """`grid` with the tick numbers of `base`. The offset is rounded once, and again only if the clocks drift apart."""
    spool, start, moved, last = Spool(), None, 0, None
    for rows in grid.rows.blocks():
        offsets = base.positions_at(rows["time"]) - rows["tick"]
        if start is None:
            # Outside the base's own span its ticks are only extrapolated.
            inside = offsets[rows["time"] >= base.rows.row(0)["time"]]
            start = float(np.median((inside if len(inside) else offsets)[:256]))
        drift, shifts = offsets - start, np.full(len(rows), moved)
        at = 0
        while at < len(rows):
            beyond = np.abs(drift[at : at + 1024] - moved) > SLIP
            count = int(beyond.argmax()) if beyond.any() else len(beyond)
            shifts[at : (at := at + count)] = moved
            moved = round(drift[at]) if beyond.any() else moved
        rows["tick"] += shifts + int(np.ceil(start - 0.5 - 1e-4))
        floor = np.maximum.accumulate(np.r_[rows["tick"][0] - 1 if last is None else last, rows["tick"]])
        spool.append(rows.compress(rows["tick"] > floor[:-1]))
        last = floor[-1]
    if moved:
        grid.track.remarks.append(
            f"it drifts by {moved:+,} sample(s) against {base.track.label}, and is aligned anew each time"
        )
    return replace(grid, rows=spool)


def _joined(
    base: Grid, grids: Sequence[Grid], held: Sequence[Track], blocks: Iterator[Ints]
) -> Iterator[Rows]:
    """The samples at these ticks. A held track gives each tick its latest reading."""
    places = np.argsort(
        [place for track in (*(grid.track for grid in grids), *held) for place in track.places]
    )
    for ticks in blocks:
        parts = [grid.values_at(ticks) for grid in grids]
        if held:
            due = np.maximum.accumulate(base.times_at(ticks) + base.period / 2)
            parts += [track.rows.preceding("time", due)["values"] for track in held]
        yield np.hstack(parts)[:, places]


def _kept_ticks(base: Grid, first: int, last: int, notices: list[str]) -> Iterator[Ints]:
    """Every tick, except that a long gap keeps only its end. All gaps together add a bounded number."""

    def moves() -> Iterator[tuple[Ints, Ints]]:
        before = first - 1
        for rows in base.rows.blocks():
            ticks = np.minimum(rows["tick"][rows["tick"] > before], last)
            ticks = ticks[np.diff(ticks, prepend=before) > 0]
            if len(ticks):
                yield ticks, np.diff(ticks, prepend=before)
                before = ticks[-1]

    longest = LONGEST_GAP
    if base.last - base.first >= len(base.rows):
        room, gaps = (
            4 * len(base.rows) + LONGEST_GAP,
            [steps[steps > SHORT_GAP + 1] - 1 for _, steps in moves()],
        )
        lengths = np.concatenate([np.zeros(0, np.int64), *gaps])
        while longest > SHORT_GAP and np.minimum(lengths, longest).sum() > room:
            longest = max(SHORT_GAP, longest // 2)
        if count := int(np.sum(lengths > longest)):
            notices.append(
                f"{base.track.label}: {count:,} long gap(s) are shortened to {longest:,} missing samples"
            )
    for ticks, steps in moves():
        ends = np.cumsum(np.minimum(steps, longest + 1))
        if ends[-1] == len(ticks):
            yield ticks
            continue
        for start in range(0, ends[-1], BLOCK):
            counted = np.arange(start, min(start + BLOCK, ends[-1])) + 1
            which = np.searchsorted(ends, counted)
            yield ticks[which] - (ends[which] - counted)
