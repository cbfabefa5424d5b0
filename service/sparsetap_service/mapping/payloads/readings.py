"""What every format yields, and the values and times in it. The words are the same as in files."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

from sparsetap.recordings import words
from sparsetap.recordings.instants import seconds_of

from ..spec import Source

MAX_READINGS = 2**17
"""Records in one message, or timed values of one signal. Each costs the event loop some microseconds."""
LONGEST_WORD = 100
MIXED = '" and "'
"""Joins the names of the series that one reading's values came from."""


class PayloadError(ValueError):
    """The payload does not hold what the mapping says."""


class Absent(PayloadError):
    """It is well formed, but lacks the signal: usual with devices that send only what changed."""


class Ambiguous(PayloadError):
    """The path matches several series."""


class Reading(NamedTuple):
    values: list[float]
    """Consecutive samples."""
    time: float | None
    seq: int | None = None
    series: str = ""
    """What tells its series from others that the path could match."""
    relative: bool = False
    """Its time counts from the message's arrival."""


def listed(names: Iterable[object]) -> str:
    return ", ".join(f'"{str(name)[:80]}"' for name in islice(names, 12))


def only(names: Iterable[object]) -> str:
    return f"only {shown}" if (shown := listed(names)) else "nor any other field"


def check_count(count: int, things: str) -> None:
    if count > MAX_READINGS:
        raise PayloadError(f"the message has {count:,} {things}, and the limit is {MAX_READINGS:,}; split it")


def one_series(readings: list[Reading], path: str) -> list[Reading]:
    """Series that take turns may be one whose tags change. Those that report at the same time are not."""
    by_time: dict[float | None, str] = {}
    if len(readings) > 1 and any(by_time.setdefault(r.time, r.series) != r.series for r in readings):
        series = listed(dict.fromkeys(reading.series for reading in readings))
        raise Ambiguous(f'"{path}" matches several series: {series}; name one of them')
    return readings


class Numbers:
    """Reads a source's values."""

    def __init__(self, source: Source) -> None:
        self._path, self._decimal = source.jsonpath or source.path, source.decimal
        self._states = {
            word.strip().lower(): math.nan if value is None else value
            for word, value in (source.states or {}).items()
        }

    def of(self, value: Any) -> float:
        if self._states and isinstance(value, str | int | float):
            word = str(value).strip().lower()
            for spelt in (word, word.removesuffix(".0")):
                if spelt in self._states:
                    return self._states[spelt]
        return value if type(value) is float else number_in(value, self._path, self._decimal)

    def of_all(self, found: Any) -> list[float]:
        """One value, or a list of them."""
        if not isinstance(found, list):
            return [self.of(found)]
        if not self._states and {*map(type, found)} <= {float, int}:
            return [*map(float, found)]
        return [*map(self.of, found)]


def number_in(value: Any, path: str, decimal: str | None = None) -> float:
    if value is None or isinstance(value, int | float):
        return math.nan if value is None else float(value)
    if not isinstance(value, str):
        shown = f"an object with {only(value)}" if isinstance(value, dict) else "a list"
        raise PayloadError(f'"{path}": {shown} is not a number')
    text = value.strip()
    if len(text) > LONGEST_WORD:
        raise PayloadError(f'"{path}": "{text[:60]}" is not a number')
    if decimal and decimal in (meanings := words.readings(words.without_unit(text)[0])):
        return meanings[decimal]
    try:
        return float(text) if text[-1:].isdigit() and "_" not in text else _spelt(text, path)
    except ValueError:
        return _spelt(text, path)


def _spelt(text: str, path: str) -> float:
    try:
        return words.number_of(text)
    except ValueError as error:
        remedy = (
            'set "decimal"' if words.readings(words.without_unit(text)[0]) else '"states" can give it one'
        )
        raise PayloadError(f'"{path}": {error}; {remedy}') from None


def seconds_in(stamp: Any, unit: str | None) -> float:
    if not isinstance(stamp, str | int | float) or (isinstance(stamp, str) and len(stamp) > LONGEST_WORD):
        raise PayloadError("time: it is neither a number nor a date")
    try:
        return seconds_of(stamp, unit)
    except (ValueError, OverflowError) as error:
        raise PayloadError(f"time: {error}") from None


def seq_in(value: Any, source: Source, length: int) -> int:
    """The number of the first of `length` samples."""
    seq = number_in(value, source.seq or "")
    first = seq * length if source.seq_counts == "messages" else seq
    if not (0 <= first < 2**53 and seq.is_integer()):
        raise PayloadError(f'"{source.seq}": must be a whole number from 0 up, not {seq:g}')
    return int(first)
