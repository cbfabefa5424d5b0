"""What has been seen of each signal, and of late of the whole mapping. The notices are made from it."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypedDict

from ..payloads import PayloadError, Reading
from ..payloads.readings import MIXED, Ambiguous
from .joined import Joined
from .steps import KEPT, with_step

FADING = 0.99
"""What is left of the recent counts after each message."""
SURE = 8
"""Messages in a row that show a fault beyond doubt."""
TURN = 16
"""Evidence from one change of series, of which each reading without a change takes one away."""
APART_PERIODS, APART_SECONDS = 4, 2.0
"""Clocks that differ by less cannot be told from a slow delivery."""
SHOWN = 400


class Activity(TypedDict, total=False):
    count: int
    """Messages that had the signal."""
    message: int
    """The number of the last of them among all the mapping's."""
    spacing: float
    pause: float
    """The most messages, and seconds, that have of late lain between two of them."""
    arrived: float
    time: float
    """The latest reading's."""
    length: int
    """The latest reading's count of values."""
    steps: list[float]
    behind: list[float]
    """For how many messages in a row its stamps have trailed another signal's, and by how many seconds."""
    series: str
    rivals: list[str]
    turns: int
    """Evidence that the series in `rivals` take turns."""
    seq: int
    seq_steps: list[float]
    """In lengths of a message."""
    fault: str
    """Why the last message on its topic gave no reading."""
    ambiguous: bool


class Recent(NamedTuple):
    """Fading counts. Stored as a list."""

    messages: float = 0.0
    rejected: float = 0.0
    readings: float = 0.0
    late: float = 0.0
    rows: float = 0.0
    unmatched: float = 0.0
    irregular: float = 0.0
    gaps: float = 0.0


def counted(recent: list[float], joined: Joined, readings: int) -> list[float]:
    rows, gaps = sum(map(len, joined.stretches)), len(joined.stretches) - 1
    new = (1, joined.error is not None, readings, joined.late, rows, joined.unmatched, joined.irregular, gaps)
    # Nothing below a hundredth matters, and a zero is short to store.
    return [FADING * old + more if more or old > 0.01 else 0 for old, more in zip(recent, new, strict=True)]


def failed(before: Activity, fault: PayloadError) -> Activity:
    return {**before, "fault": str(fault)[:SHOWN], "ambiguous": isinstance(fault, Ambiguous)}


def reported(before: Activity, readings: list[Reading], message: int, now: float, timed: bool) -> Activity:
    """`timed` says that a reading without a time is timed by its arrival."""
    seen = before.copy()
    if "fault" in seen:
        del seen["fault"], seen["ambiguous"]
    if "arrived" in before:
        seen["spacing"] = max(message - before["message"], 0.9 * before.get("spacing", 0))
        seen["pause"] = max(now - before["arrived"], 0.9 * before.get("pause", 0))
    seen["count"], seen["message"], seen["arrived"] = before.get("count", 0) + 1, message, now
    for reading in readings[-KEPT:]:
        if timed or (reading.time is not None and not reading.relative):
            time = now if reading.time is None else reading.time
            if time > seen.get("time", time):
                seen["steps"] = with_step(seen.get("steps", []), (time - seen["time"]) / seen["length"])
            seen["time"] = time
        if reading.series or "series" in seen:
            _note_series(seen, reading.series[:SHOWN])
        if reading.seq is not None:
            if reading.seq > seen.get("seq", reading.seq):
                seen["seq_steps"] = [
                    *seen.get("seq_steps", [])[1 - SURE :],
                    (reading.seq - seen["seq"]) / seen["length"],
                ]
            seen["seq"] = reading.seq
        seen["length"] = len(reading.values) or 1
    return seen


def compare_clocks(signals: list[Activity], reporting: Iterable[int], period: float | None) -> None:
    """Note how far the signals that have just been `reported` trail the newest time of any."""
    newest = max(seen.get("time", -math.inf) for seen in signals)
    for seen in map(signals.__getitem__, reporting):
        if (lag := newest - seen.get("time", newest)) > max(APART_PERIODS * (period or 0.0), APART_SECONDS):
            seen["behind"] = [seen.get("behind", [0])[0] + 1, lag]
        else:
            seen.pop("behind", None)


def _note_series(seen: Activity, series: str) -> None:
    before, turns = seen.get("series", series), seen.get("turns", 0)
    if series != before or MIXED in series:
        seen["rivals"], seen["turns"] = (
            [series] if MIXED in series else [before, series],
            min(turns + TURN, 4 * TURN),
        )
    elif turns:
        seen["turns"] = turns - 1
    seen["series"] = series
