"""Telling day from month in dates such as 03/10/2026, from all the dates of a recording."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..instants import DAY, midnight
from ..options import ORDERS
from ..spool import Rows, Spool
from ..table import RecordingError
from .tracks import Track

_WORDS = {"dmy": "the day first", "mdy": "the month first", "ymd": "the year first"}
_BASE = 10_000


def packed(first: Any, second: Any, third: Any) -> Any:
    """A date's three numbers as one, or three arrays as one."""
    return (first * _BASE + second) * _BASE + third


def unpacked(date: int) -> tuple[int, int, int]:
    return date // _BASE**2, date // _BASE % _BASE, date % _BASE


def settle_dates(tracks: Sequence[Track], given: str | None) -> None:
    """Add its date to each row's time.

    An order must make every date of a file exist. Of several that do, the one with the smallest gaps is taken.
    """
    files = {
        track.path: [each for each in tracks if each.path == track.path] for track in tracks if track.dates
    }
    readings = {path: _readings(own, given) for path, own in files.items()}
    known = [
        float(track.rows.row(at)["time"]) // DAY * DAY
        for track in tracks
        if track.clock and track.clock.scale == "date" and not track.dates
        for at in (0, -1)
    ]
    for path, own in files.items():

        def days(order: str, choices: dict[str, dict[int, float]] = readings[path]) -> list[float]:
            others = (each.get(order) or next(iter(each.values())) for each in readings.values())
            return sorted(
                {*known, *choices[order].values(), *(day for each in others for day in each.values())}
            )

        order = min(readings[path], key=lambda order: np.diff(days(order)).max(initial=0))
        found, rivals = readings[path][order], [other for other in readings[path] if other != order]
        # It is beyond doubt, or of no matter, if one day has many rows and the next follows it.
        unbroken = np.diff(days(order)).max(initial=0) <= DAY and len(own[0].rows) > 2 * len(found)
        if any(readings[path][other] != found for other in rivals) and len(days(order)) > 1 and not unbroken:
            own[0].remarks.append(
                f"the dates could have {_WORDS[order]} or {_WORDS[rivals[0]]}; they are read with {_WORDS[order]}, "
                f"which leaves smaller gaps, and --dates {rivals[0]} says otherwise"
            )
        for track in own:
            track.rows = Spool(_dated(track.rows, found))


def _readings(tracks: Sequence[Track], given: str | None) -> dict[str, dict[int, float]]:
    """For each order that is possible, when each date begins."""
    dates = sorted({date for track in tracks for date in track.dates} - {0})
    found, against = {}, []
    for order in [given] if given else ORDERS:
        days = {}
        for date in dates:
            parts = dict(zip(order, unpacked(date), strict=True))
            if (day := midnight(parts["d"], parts["m"], parts["y"])) is None:
                against.append(
                    f"{'/'.join(f'{part:02}' for part in unpacked(date))} cannot have {_WORDS[order]}"
                )
                break
            days[date] = day
        else:
            found[order] = days
    if not found:
        raise RecordingError(
            f"{tracks[0].label}: {', and '.join(against[:2])}; mend the dates, "
            "or take the rows as they come with --time none"
        )
    return found


def _dated(spool: Spool, days: dict[int, float]) -> Iterator[Rows]:
    dates, starts = np.array([0, *days]), np.array([0.0, *days.values()])
    for rows in spool.blocks():
        rows["time"] += starts[np.searchsorted(dates, rows["date"])]
        yield rows
