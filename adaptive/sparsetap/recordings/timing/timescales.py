"""Giving tracks one unit and one origin of time, so that they can be compared."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..instants import DAY, HOUR
from ..options import SECONDS
from ..spool import Rows, Spool
from ..table import RecordingError
from .grid import Grid, numbered
from .rates import rate_of
from .tracks import Track, span_of


def on_one_timescale(
    grids: list[Grid], untimed: Sequence[Track], others: Sequence[Track]
) -> tuple[list[Grid], list[str]]:
    """The grids, with one for each `untimed` track, and notices. `others` have times, but no grid."""
    for grid in grids:
        clock, stated = grid.track.clock, grid.track.rate
        if clock and stated and clock.assumed and not _is_unit_of(stated, grid.period):
            grid.track.remarks.append(
                f"these times are {grid.period:.4g} s apart, and are followed, though the file also states "
                f"{stated:g} Hz"
            )
            grid.track.rate = None
        elif clock and stated and (clock.assumed or not clock.known):
            _stretch(grid, 1 / stated)
            grid.track.clock = replace(clock, known=True, assumed=False)
        elif clock and clock.assumed and grid.period > 1.5 and round(grid.period) % 60:
            grid.track.remarks.append(
                f"these times have no unit, and as seconds they are {grid.period:.4g} s apart; "
                "if they are milliseconds or microseconds, say --time-unit ms or us"
            )
    _onto_one_day(grids)
    periods = [grid.period for grid in grids if rate_of(grid)] + [
        1 / track.rate for track in untimed if track.rate
    ]
    period = next(iter(periods or [grid.period for grid in grids]), 1.0)
    grids = grids + [numbered(track, 1 / track.rate if track.rate else period) for track in untimed]
    why = _why_apart(grids, others)
    if why is None:
        return grids, []
    for grid in grids:
        if not rate_of(grid):
            _stretch(grid, period)
    parts: list[Grid | Track] = [*grids, *others]
    for each in parts:
        each.rows = Spool(_retimed(each.rows, 1.0, span_of(each.rows)[0]))
    tracks = [*(grid.track for grid in grids), *others]
    return grids, [
        f"{tracks[0].label} and {tracks[-1].label} are taken to start together, since {why}"
    ] * bool(why)


def _is_unit_of(rate: float, step: float) -> bool:
    """Whether times that go by this `step` are at this `rate` in some unit, or count the samples."""
    return any(math.isclose(step * unit * rate, 1, rel_tol=0.02) for unit in (*SECONDS.values(), 1 / rate))


def _onto_one_day(grids: Sequence[Grid]) -> None:
    """Times of day are of the day on which another signal starts at nearly the same time."""
    clocks = [(grid, grid.track.clock) for grid in grids if grid.track.clock]
    clocks = sorted(
        (pair for pair in clocks if pair[1].scale in ("date", "day")), key=lambda pair: pair[1].scale
    )
    for grid, clock in clocks[1:]:
        base, own = clocks[0]
        apart = span_of(grid.rows)[0] - span_of(base.rows)[0]
        days = round(apart / DAY) * DAY
        # Further apart, the clocks may be in different zones, or one may count from its start.
        if clock.scale == "day" and days and abs(apart - days) < HOUR / 2:
            grid.rows = Spool(_retimed(grid.rows, 1.0, days))
            grid.track.clock = replace(clock, scale=own.scale)


def _why_apart(grids: Sequence[Grid], others: Sequence[Track]) -> str | None:
    """Why the tracks cannot be aligned by their times. None if they can, and "" if they have none."""
    tracks = [*(grid.track for grid in grids), *others]
    if len(tracks) < 2:
        return None
    starts, ends = zip(
        *(span_of(rows) for rows in (*(g.rows for g in grids), *(t.rows for t in others))), strict=True
    )
    scales = {track.clock and (track.clock.scale, track.clock.known) for track in tracks}
    equal = len({len(track.rows) for track in tracks}) == 1
    if len(scales) > 1 or None in scales:
        return "their times cannot be compared" if scales != {None} else ""
    if max(starts) > min(ends[: len(grids)] or [math.inf]):
        if equal and tracks[0].path != tracks[-1].path:
            return "they have no time in common"
        raise RecordingError(
            f"{tracks[0].label} and {tracks[-1].label} have no time in common; if a clock or a time zone is off "
            "and the rows belong together, say --time none"
        )
    counters = scales == {("counter", False)}
    return "one counts from 0 and one from 1" if counters and equal and set(starts) == {0, 1} else None


def _stretch(grid: Grid, period: float) -> None:
    grid.rows, grid.period = Spool(_retimed(grid.rows, period / grid.period, 0.0)), period


def _retimed(spool: Spool, factor: float, origin: float) -> Iterator[Rows]:
    for rows in spool.blocks():
        rows["time"] = factor * (rows["time"] - origin)
        yield rows
