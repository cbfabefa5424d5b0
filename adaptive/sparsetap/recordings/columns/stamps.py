"""A column of timestamps as seconds. All the stamps of one shape are read at once."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ..instants import LONGEST, Span, Spelling, midnight, seconds_of, spelling_of
from ..table import Cells, Ints
from ..timing.dates import packed, unpacked


class Stamps(NamedTuple):
    seconds: Floats
    """NaN where there is no time. Without the date, if that is in `dates`."""
    dates: Ints
    """A date whose day and month are yet to be told apart, `packed`. Otherwise 0."""
    zoned: bool = False


def read_stamps(cells: Cells) -> Stamps:
    seconds, dates, zoned = np.full(len(cells), np.nan), np.zeros(len(cells), np.int64), False
    if cells.dtype.kind == "M":
        return Stamps((cells - np.datetime64(0, "s")) / np.timedelta64(1, "s"), dates)
    for rows, text, digits in _by_shape(cells):
        if spelling := spelling_of(text):
            seconds[rows], dates[rows] = _read(spelling, digits)
            zoned |= spelling.zoned
        elif re.search(r"[A-Za-z]{3}.*\d{4}", text):
            for row in np.arange(len(cells))[rows]:
                with suppress(ValueError):
                    seconds[row] = seconds_of(cells[row])
    return Stamps(seconds, dates, zoned)


def _by_shape(cells: Cells) -> Iterator[tuple[Any, str, Any]]:
    """For each shape: its rows, one of its stamps, and the value of every character as a digit."""
    if not len(cells):
        return
    width = max(1, min(LONGEST + 1, max(map(len, cells.tolist()))))
    text = np.strings.strip(cells.astype(f"U{width}"), ' "')
    codes = text.view(np.uint32).reshape(len(text), -1)
    digits = codes - np.uint32(ord("0"))
    shapes = codes - digits * (digits < 10)
    if (shapes == shapes[0]).all():
        yield slice(None), str(text[0]), digits
        return
    keys = shapes.view(text.dtype)[:, 0]
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(keys[order[1:]] != keys[order[:-1]]) + 1):
        yield rows, str(text[rows[0]]), digits[rows]


def _read(spelling: Spelling, digits: Any) -> tuple[Floats, Ints | int]:
    def number(span: Span) -> Any:
        value = digits[:, span[0]].astype(np.int64)
        for place in range(span[0] + 1, span[1]):
            value = 10 * value + digits[:, place]
        return value

    seconds, valid = spelling.time(number)
    seconds = np.where(valid, seconds, np.nan) + np.zeros(len(digits))
    if not spelling.date:
        return seconds, 0
    dates = packed(*spelling.day(number))
    return (seconds + midnights(dates), 0) if spelling.settled else (seconds, dates)


def midnights(dates: Ints) -> Floats:
    """Of `packed` days, months and years. NaN for one that does not exist."""
    distinct, which = np.unique(dates, return_inverse=True)
    return np.array([midnight(*unpacked(date)) for date in distinct.tolist()], float)[which]
