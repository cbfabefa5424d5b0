"""From a signal's readings to its samples, each with its time or number."""

import math
from bisect import bisect_right

from ..payloads import PayloadError, Reading
from ..payloads.readings import check_count
from .joined import Series


def series_of(readings: list[Reading], method: str, period: float | None, now: float) -> Series:
    numbered = method == "sequence"
    step, keys = 1.0 if numbered else period, []
    values: list[float | None] = []
    for reading in readings:
        first, count = reading.seq if numbered else reading.time, len(reading.values)
        if first is None and method != "hold":
            raise PayloadError(f"the payload has no {'seq' if numbered else 'timestamp'} to join by")
        first = now if first is None else first
        if count == 1:
            keys.append(first)
        elif count and not step:
            raise PayloadError("a list of timed values needs the mapping's period")
        else:
            check_count(len(keys) + count, "values of one signal")
            keys += [first + index * (step or 0.0) for index in range(count)]
        values += map(finite, reading.values)
    if len(readings) > 1 and keys != sorted(keys):  # Blocks that overlap.
        order = sorted(range(len(keys)), key=keys.__getitem__)
        return Series([keys[at] for at in order], [values[at] for at in order])
    return Series(keys, values)


def held(readings: list[Reading], before: float, times: list[float]) -> list[Reading]:
    """A reading at each of the `times`, of a signal that is reported by exception and was `before`."""
    stamps, values = [reading.time or 0.0 for reading in readings], [before, *(r.values[0] for r in readings)]
    return [Reading([values[bisect_right(stamps, time)]], time) for time in times]


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def in_order(readings: list[Reading]) -> list[Reading]:
    if (
        len(readings) > 1
        and readings[0].seq is None
        and all(reading.time is not None for reading in readings)
    ):
        return sorted(readings, key=lambda reading: reading.time or 0.0)
    return readings
