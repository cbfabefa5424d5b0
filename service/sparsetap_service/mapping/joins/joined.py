"""What one message adds to a stream, and what all joins share."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any, NamedTuple

MAX_WAITING = 8192
"""Readings of a signal that may wait for the other signals. Past that, the oldest go without."""

State = dict[str, Any]
"""Plain JSON. What a state holds is replaced and never changed in place, since a failed commit goes back to it."""


class Series(NamedTuple):
    """One signal's samples in a message, in order of time or number. None is a missing value."""

    keys: list[float]
    values: list[float | None]


@dataclass(slots=True)
class Joined:
    state: State
    stretches: list[list[list[float]]] = field(default_factory=lambda: [[]])
    """Runs of consecutive rows, with a gap between each two."""
    missed: dict[int, int] = field(default_factory=dict)
    """By a stretch's index, the length of the gap before it, where that is known."""
    seq: int | None = None
    late: int = 0
    unmatched: int = 0
    irregular: int = 0
    error: str | None = None
    """Why the message is rejected, if it is."""
    wants_birth: bool = False

    def gap(self, length: int | None = None) -> None:
        if len(self.stretches) > 1 and not self.stretches[-1]:
            self.missed.pop(len(self.stretches) - 1, None)
            return
        if length:
            self.missed[len(self.stretches)] = length
        self.stretches.append([])

    def add(self, row: list[float | None]) -> None:
        self.stretches[-1].append([math.nan if value is None else value for value in row])


def merged(keys: list[float], values: list[float | None], new: Series) -> Series:
    """Waiting samples with new ones among them. Of two at the same time, the one that came first stays first."""
    at = bisect_right(keys, new.keys[0]) if new.keys else len(keys)
    if at == len(keys):
        return Series(keys + new.keys, values + new.values)
    tail = sorted(zip(keys[at:] + new.keys, values[at:] + new.values, strict=True), key=lambda pair: pair[0])
    return Series(keys[:at] + [key for key, _ in tail], values[:at] + [value for _, value in tail])


def off_whole(number: float) -> float:
    """How far it is from the nearest whole number, from -0.5 to 0.5."""
    return number - round(number)
