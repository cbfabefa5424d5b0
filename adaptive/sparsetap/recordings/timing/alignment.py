"""From tracks to one table of evenly spaced samples."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..options import Options
from ..spool import Rows, Spool
from ..table import BLOCK, RecordingError
from .coarse import counted_off, is_coarse
from .dates import settle_dates
from .grid import Grid, on_ticks
from .joining import join
from .order import put_in_order
from .rates import check_rates, is_change_only, rate_of
from .resampling import resample
from .timescales import on_one_timescale
from .tracks import Samples, Steps, Track, with_values


def align(tracks: list[Track], options: Options, most: int) -> Samples:
    """Resampling may make `most` samples."""
    tracks, rate = _sharing_a_clock(tracks), options.get("resample")
    settle_dates(tracks, options.get("dates"))
    timed = [track for track in tracks if track.clock]
    as_saved = [track.rows for track in timed]
    found = {
        track: _grid_of(track, saved, steps, alone=len(timed) == 1)
        for track, saved, steps in zip(timed, as_saved, put_in_order(timed), strict=True)
    }
    found = {track: grid for track, grid in found.items() if track.clock}
    if not found and (rate is None or all(track.rate == rate for track in tracks)):
        check_rates([(track, track.rate, 0.0) for track in tracks])
        return _side_by_side(tracks)
    held = [track for track in found if len(found) > 1 and is_change_only(track, found)]
    for track in held:
        track.remarks.append(
            "it seems to be recorded only when it changes, so each value is held until the next"
        )
    grids = [grid for track, grid in found.items() if grid and track not in held]
    uneven = [track for track, grid in found.items() if not grid and track not in held]
    if rate is None:
        grids, uneven = grids + [_counted_off(track, list(found)) for track in uneven], []
    untimed = [track for track in tracks if not track.clock]
    grids, notices = on_one_timescale(grids, untimed, [*held, *uneven])
    if rate is not None and (uneven or not grids or any(rate_of(grid) != rate for grid in grids)):
        samples = resample(grids, held, uneven, rate, most)
    else:
        samples = join(grids, held, [grid for track in held if (grid := found[track])])
    told = [text for track in (*(grid.track for grid in grids), *held, *uneven) for text in track.notices]
    return samples._replace(notices=[*told, *notices, *samples.notices])


def _sharing_a_clock(tracks: list[Track]) -> list[Track]:
    """A file without times shares those of a file with just as many rows."""
    if (
        len(tracks) != 2
        or len(tracks[0].rows) != len(tracks[1].rows)
        or bool(tracks[0].clock) == bool(tracks[1].clock)
    ):
        return tracks
    timed, other = tracks if tracks[0].clock else tracks[::-1]
    if other.rate:
        return tracks

    def merged() -> Iterator[Rows]:
        for own, values in zip(timed.rows.blocks(), other.rows.blocks(), strict=True):
            yield with_values(own, np.hstack([own["values"], values]))

    timed.rows, timed.places = Spool(merged()), timed.places + other.places
    return [timed]


def _grid_of(track: Track, saved: Spool, before: Steps, *, alone: bool) -> Grid | None:
    """None if the times keep to no period. A column that turns out not to be time is dropped from the track."""
    assert track.clock is not None
    steps = Steps.of(track.rows) if before.backward else before
    if not steps.forward:
        if len(track.rows) > 1:
            track.remarks.append("time stands still, so the rows are taken as they come")
        if len(track.rows) > 1 or alone:
            track.forget_time()
        return None
    coarse = is_coarse(steps)
    grid = None if coarse else on_ticks(track)
    if grid is None and not before.in_order and track.clock.scale in ("elapsed", "counter"):
        track.rows, track.counts = saved, {}
        track.remarks = [
            "these times are in no order and keep to no period, so the rows are taken as they come"
        ]
        track.forget_time()
    elif coarse:
        why = "several rows have the same time (if they come from different sources, separate them)"
        return counted_off(track, why)
    return grid


def _counted_off(track: Track, timed: Sequence[Track]) -> Grid:
    if len({len(each.rows) for each in timed}) > 1:
        raise RecordingError(f"{track.label}: the times keep to no period; choose a rate with --resample HZ")
    return counted_off(track, "the times keep to no period, and --resample HZ would interpolate")


def _side_by_side(tracks: Sequence[Track]) -> Samples:
    length, notices = (
        min(len(track.rows) for track in tracks),
        [text for track in tracks for text in track.notices],
    )
    places = np.argsort([place for track in tracks for place in track.places])
    rate = next((track.rate for track in tracks if track.rate), None)
    if len(tracks) == 1 and (np.diff(places) > 0).all():
        return Samples(tracks[0].rows, rate, notices)
    first, second = (
        min(tracks, key=lambda track: track.places[0]),
        max(tracks, key=lambda track: track.places[0]),
    )
    if any(len(track.rows) > length for track in tracks):
        sizes = f"{first.path.name} has {len(first.rows):,} samples and {second.path.name} has {len(second.rows):,}"
        sizes = f"{first.path}: the signals differ in length" if first.path == second.path else sizes
        notices.append(f"{sizes}; using the first {length:,} of each")
    parts = (
        [track.rows.rows(start, min(length, start + BLOCK)) for track in tracks]
        for start in range(0, length, BLOCK)
    )
    return Samples(Spool(np.hstack(part)[:, places] for part in parts), rate, notices)
