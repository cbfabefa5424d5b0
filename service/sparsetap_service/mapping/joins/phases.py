"""Where each signal's readings lie against the ticks of a period.

A signal's phase follows its readings with the adaptive gain of Trigg and Leach (1967): the smoothed error over the
smoothed size of the error. That is near 0 for jitter and near 1 for drift. With any gain between those, the phase stays
among the readings, so jitter of under a quarter period can never move a reading to another tick.
"""

import cmath
import math
from bisect import bisect_left
from dataclasses import dataclass

from .joined import off_whole

QUARTER = 0.25
SMOOTHING, LEAST_GAIN = 0.1, 0.1
SETTLED = 32
"""Rows over which the offset between two signals is averaged."""
PROBES, LEAST_PROBES = 24, 4
"""Readings from which an offset is first told, when the very first leaves a doubt."""
DRIFTED = 0.65
"""Periods. A settled offset is rounded anew only past this, so that one of half a period does not flip."""
SLIPPED = 0.75
"""Periods between a signal's phase and where its offset puts it, at which it has taken a neighbouring tick."""
ADRIFT = 4
"""Ticks without a reading, after which a signal's own phase is no longer trusted."""


@dataclass(slots=True)
class Phase:
    """Stored field by field, in this order. All but `at` are in periods or ticks."""

    at: float
    """When the signal's reading for the last tick was due."""
    offset: float = 0.0
    """From the output's readings."""
    compared: int = 0
    """Rows that `offset` rests on."""
    bias: float = 0.0
    scatter: float = 0.0
    strayed: bool = False
    absent: int = 0

    def stored(self) -> list[float]:
        return [self.at, self.offset, self.compared, self.bias, self.scatter, self.strayed, self.absent]

    def follow(self, error: float, step: float) -> float:
        """Move towards a reading that is `error` periods late, and return by how many."""
        self.bias += SMOOTHING * (error - self.bias)
        self.scatter += SMOOTHING * (abs(error) - self.scatter)
        # One reading far off the tick is more likely an extra report than a new phase.
        far = abs(error) > QUARTER
        lone, self.strayed, self.absent = far and not self.strayed, far, 0
        move = 0.0 if lone or not self.scatter else error * max(abs(self.bias) / self.scatter, LEAST_GAIN)
        self.at += move * step
        return move

    def compare(self, output: "Phase", step: float) -> bool:
        """Keep within about half a period of the output. Returns whether a settled offset had to be rounded anew."""
        if abs(slip := (self.at - output.at) / step - self.offset) > SLIPPED:
            self.at, slip = self.at - round(slip) * step, off_whole(slip)
        self.compared = min(self.compared + 1, SETTLED)
        self.offset += slip / self.compared
        if abs(self.offset) <= (DRIFTED if self.compared == SETTLED else 0.501):
            return False
        self.at, self.offset = self.at - round(self.offset) * step, off_whole(self.offset)
        return self.compared == SETTLED


def first_offset(times: list[float], output: list[float], period: float) -> tuple[float, int, bool]:
    """A signal's offset from the output in periods, how many rows that is worth, and whether it is sure."""
    if not times or not output:
        return 0.0, 0, False
    probes, others, sign = (times, output, 1) if len(times) <= len(output) else (output, times, -1)
    offsets = []
    for time in probes[:PROBES]:
        at = bisect_left(others, time)
        offsets.append(
            sign * min((time - other for other in others[max(at - 1, 0) : at + 1]), key=abs) / period
        )
    mean = cmath.phase(sum(cmath.exp(2j * math.pi * off_whole(offset)) for offset in offsets)) / (2 * math.pi)
    count = len(offsets)
    if count < LEAST_PROBES:
        return mean, count, all(abs(off_whole(offset)) <= QUARTER for offset in offsets)
    error = math.sqrt(sum(off_whole(offset - mean) ** 2 for offset in offsets) / (count - 1) / count)
    return mean, SETTLED, count == PROBES or 0.5 - abs(mean) >= 5 * error
