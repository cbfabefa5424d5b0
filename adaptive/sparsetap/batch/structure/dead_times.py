"""Each input's dead time: guessed from correlations, and then moved for as long as a small model gains by it."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...channels.dead_time import answer
from ..design import Recording
from .pilot import fit_pilot, linear_spec

HINT = 4.0
"""Standard errors of a correlation that is worth trying."""
WORTH = 0.97
"""A dead time must leave this share of the error that none leaves, or less."""
SLACK = 25.0
"""The same in twice the log likelihood, for a long record, in which a faint input can still be placed."""
ORDER = 2
FURTHER = 48
"""Lags beyond the latest hint that the search may move to."""


class Hint(NamedTuple):
    lags: list[int]
    """Those worth trying, likeliest first."""
    is_linear: bool = True
    """False if the output answers the input's size and not its sign, which no linear pilot can place."""


def hints(recordings: Sequence[Recording], reach: int) -> list[Hint]:
    u, y = max(recordings, key=lambda pair: len(pair[1]))
    found = []
    for column in u.T:
        size = np.asarray(np.abs(column - np.ma.masked_invalid(column).mean()))
        plain, even = answer(column, y, reach), answer(size, y, reach)
        best = even if even.strength > 1.5 * plain.strength else plain
        found.append(
            Hint([best.onset, best.peak.start], best is plain) if best.strength >= HINT else Hint([0])
        )
    return found


def settle(
    recordings: Sequence[Recording],
    hinted: list[Hint],
    least: list[int],
    reach: int,
    gain: float,
    rows: int,
) -> list[int]:
    """The first lag of each input, from its `least` on."""
    shortest = max(len(y) for _, y in recordings)
    last = min(max(max(hint.lags) for hint in hinted) + min(FURTHER, shortest // 12), reach)

    @functools.cache
    def error(delays: tuple[int, ...]) -> float:
        spec = linear_spec(ORDER, [range(delay, delay + ORDER) for delay in delays])
        return fit_pilot(spec, recordings, gain, rows, last + ORDER).error

    delays = [min(max(own.lags[0], floor), last) for own, floor in zip(hinted, least, strict=True)]
    worth = max(WORTH, math.exp(-SLACK / min(rows, shortest) / 2)) if gain == 1 else WORTH
    for number, floor in enumerate(least):
        if not hinted[number].is_linear:
            continue

        def tried(delay: int, number: int = number) -> float:
            return error((*delays[:number], delay, *delays[number + 1 :]))

        best = min({floor, *(min(max(lag, floor), last) for lag in hinted[number].lags)}, key=tried)
        step = 1 if best <= ORDER else 4
        while step:
            moves = [lag for lag in (best - step, best + step) if floor <= lag <= last]
            better = min(moves, key=tried, default=best)
            best, step = (
                (better, min(2 * step, 16)) if tried(better) < 0.999 * tried(best) else (best, step // 2)
            )
        delays[number] = best if tried(best) < worth * tried(floor) or best in hinted[number].lags else floor
    return delays
