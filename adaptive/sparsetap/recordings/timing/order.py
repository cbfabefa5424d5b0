"""Making time run forwards: through reversed files, wrapping counters, daylight saving, restarts and late rows."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta

import numpy as np

from ...arrays import Floats
from ..instants import DAY, HOUR
from ..spool import Rows, Spool
from ..table import RecordingError
from .tracks import Steps, Track, differing

RESTART = 100
"""Missing samples that stand for the unknown time that a restart took."""
_COUNTER_BITS = (8, 15, 16, 24, 30, 31, 32)
_SPRING = {3: (*range(8, 15), *range(25, 32)), 9: range(24, 31), 10: range(1, 8)}
_AUTUMN = {4: range(1, 8), 10: range(25, 32), 11: range(1, 8)}
"""By month, the days of the Sundays on which North America, Europe, Australia and New Zealand change clocks."""

Mender = Callable[[Floats, Floats], Floats]
"""From times and the steps that follow them, what to add to each step."""


def put_in_order(tracks: Sequence[Track]) -> list[Steps]:
    """Sort each track by time. Returns the steps that each had before sorting."""
    found = [_unwrapped(track) for track in tracks]
    changes = [_clock_changes(track, steps) for track, steps in zip(tracks, found, strict=True)]
    # A series that shows no change of its own would be left an hour apart from the others.
    if changes and changes[0] and all(own == changes[0] for own in changes):
        for at, track in enumerate(tracks):
            _mend(
                track, _daylight_saving(found[at].usual), "jump(s) of an hour are taken for daylight saving"
            )
            found[at] = Steps.of(track.rows)
    shifts = [_sort(track, steps) / (steps.usual or 1) for track, steps in zip(tracks, found, strict=True)]
    if shifts and np.ptp(shifts) > 0.5:
        raise RecordingError(
            f"{tracks[int(np.argmax(shifts))].label}: time goes back and starts again, so the signals cannot be "
            "aligned; split the recording there"
        )
    return found


def _unwrapped(track: Track) -> Steps:
    steps, clock = Steps.of(track.rows), track.clock
    assert clock is not None
    if steps.backward > 4 * steps.forward:
        track.rows, steps = (
            track.rows.reversed(),
            steps._replace(forward=steps.backward, backward=steps.forward),
        )
        track.remarks.append("time runs backwards, so the rows are reversed")
    if not steps.backward or not steps.in_order or clock.scale == "date":
        return steps
    # A time of day may also have lost its hours, or its AM and PM.
    turns = (
        [HOUR, 12 * HOUR, 60 * HOUR]
        if clock.scale == "day"
        else [2**bits * clock.unit for bits in _COUNTER_BITS]
    )

    def wraps(times: Floats, moves: Floats) -> Floats:
        added = np.where((moves < -DAY / 2) & (times <= DAY) & (clock.scale == "day"), float(DAY), 0.0)
        for turn in (*turns, DAY):
            near = (moves + turn > 0) & (moves + turn < min(10 * steps.usual, turn / 8))
            added[near & (times < turn + HOUR * (turn == 12 * HOUR))] = turn
        return added

    return (
        Steps.of(track.rows)
        if _mend(track, wraps, "time(s) the clock wraps round, and is counted on")
        else steps
    )


def _daylight_saving(period: float) -> Mender:
    def jumps(times: Floats, moves: Floats) -> Floats:
        added = np.zeros(len(moves))
        for at in np.flatnonzero(np.abs(np.abs(moves - period) - HOUR) < min(period, HOUR) / 2):
            days, hour = divmod(int(times[at] // HOUR) + 1, 24)
            if 0 < days < 100_000 and hour <= 4 and HOUR - times[at] % HOUR <= 1.5 * period:
                day, spring = date(1970, 1, 1) + timedelta(days), moves[at] > period
                if day.weekday() == 6 and day.day in (_SPRING if spring else _AUTUMN).get(day.month, ()):
                    added[at] = -HOUR if spring else HOUR
        return added

    return jumps


def _clock_changes(track: Track, steps: Steps) -> list[int]:
    """The days on which local time jumps by just the hour of daylight saving."""
    if (
        not track.clock
        or track.clock.scale != "date"
        or track.zoned
        or not steps.in_order
        or steps.usual > 3 * HOUR
    ):
        return []
    jumps, days = _daylight_saving(steps.usual), []
    for rows in track.rows.blocks(overlap=1):
        times = rows["time"]
        days += ((times[:-1][jumps(times[:-1], np.diff(times)) != 0] + HOUR) // DAY).tolist()
    return days


def _mend(track: Track, mender: Mender, what: str) -> float:
    """Lengthen steps, moving all later rows. Returns how far the last row has moved."""
    shift = 0.0

    def mended() -> Iterator[Rows]:
        nonlocal shift
        yield track.rows.rows(0, 1)
        for rows in track.rows.blocks(overlap=1):
            added = mender(rows["time"][:-1], np.diff(rows["time"]))
            track.count(what, rows["line"][1:][added != 0])
            rows["time"][1:] += shift + np.cumsum(added)
            shift += float(added.sum())
            yield rows[1:]

    track.rows = Spool(mended())
    return shift


def _sort(track: Track, steps: Steps) -> float:
    """Rows that lie behind others are late, unless sorting them makes them contradict those: then time restarted.

    Returns how far restarts have moved the last row.
    """
    if not steps.backward:
        return 0.0
    ordered, shift = track.rows.sorted("time"), 0.0
    if steps.in_order and _has_restarted(track, ordered, steps.usual):

        def pauses(times: Floats, moves: Floats) -> Floats:
            return np.where(moves < -1.5 * steps.usual, (RESTART + 1) * steps.usual - moves, 0.0)

        shift = _mend(track, pauses, "time(s) the clock goes back and starts again, which is taken as a gap")
        ordered = track.rows.sorted("time")
    for rows in track.rows.blocks(overlap=1):
        track.count(
            "row(s) are out of order, and are sorted by time", rows["line"][1:][np.diff(rows["time"]) < 0]
        )
    track.rows = ordered
    return shift


def _has_restarted(track: Track, ordered: Spool, period: float) -> bool:
    def crowded(spool: Spool) -> tuple[int, int]:
        """Rows within half a period of the one before, and those of them with other values."""
        close = clashes = 0
        for rows in spool.blocks(overlap=1):
            near = np.abs(np.diff(rows["time"])) <= period / 2
            close, clashes = close + int(near.sum()), clashes + int((near & differing(rows)).sum())
        return close, clashes

    latest, behind, longest = -np.inf, 0, 0
    for rows in track.rows.blocks():
        ahead = np.maximum.accumulate(np.maximum(rows["time"], latest))
        late = rows["time"] < ahead - period / 2
        edges = np.flatnonzero(np.diff(np.r_[False, late, False]))
        latest, behind = ahead[-1], behind + int(late.sum())
        longest = max(longest, int(np.diff(edges)[::2].max(initial=0)))
    if longest < 3:
        return False
    close, clashes = np.subtract(crowded(ordered), crowded(track.rows))
    # The runs of an uptime counter need not overlap, since a log may begin long after its device.
    if track.clock and track.clock.restarts and longest >= 20 and 2 * (close - clashes) < behind:
        return True
    return bool(clashes >= 3 and 4 * clashes >= close and 4 * clashes > min(behind, len(ordered) - behind))
