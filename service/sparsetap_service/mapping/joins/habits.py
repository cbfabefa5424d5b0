"""How each signal of a hold reports: on a phase of the period or at any time, promptly or late.

A signal that is sampled on the period is *steady*. Each of its readings belongs to the nearest tick, so that jitter
about a tick does not put it now before and now after. Any other reading belongs to the tick after it.
"""

import math
from dataclasses import dataclass

from ..spec import STALE_PERIODS
from .joined import Series, off_whole
from .phases import QUARTER, SLIPPED

NUDGE = 1e-3
"""Periods. It keeps a reading that falls on a tick from being rounded past it."""
EARLIEST, LATEST = -0.95, 0.45
"""Periods from the tick, between which a steady signal's phase may drift before a row is repeated or dropped."""
STEADY, LEAST_EVIDENCE, MOST_EVIDENCE = 3, -8, 12
"""A reading on its phase gives evidence 1, and one at a random time -1/4 on average."""
PHASE_READINGS = 8
"""That the phase is a mean of. Its offset from another signal's is settled after twice as many."""
MAX_LATENESS, FORGIVENESS = 256, 0.995
"""Periods that a row may wait for a late signal, and the share of that wait which is left after each row."""


@dataclass(slots=True)
class Habit:
    """How a signal reports. Stored field by field, in this order; `phase` and `lateness` are in periods."""

    count: int = 0
    newest: float = 0.0
    phase: float = 0.0
    evidence: float = 0.0
    steady: bool = False
    lateness: float = 0.0
    switch: bool = True
    """It has only ever been 0 or 1."""

    def stored(self) -> list[float]:
        return [self.count, self.newest, self.phase, self.evidence, self.steady, self.lateness, self.switch]

    def note(self, ticks: float, step: float) -> None:
        """A reading at `ticks` periods from 1970, `step` periods after the one before."""
        self.count += 1
        if self.count == 1:
            self.phase = off_whole(ticks)
            return
        error = off_whole(ticks - self.phase)
        self.phase += max(-QUARTER, min(error, QUARTER)) / min(self.count, PHASE_READINGS)
        evidence = (
            self.evidence + 1 - 5 * abs(error) - (step < 0.5) + 4 * (self.count == 2 and 0.55 < step < 1.45)
        )
        self.evidence = max(LEAST_EVIDENCE, min(evidence, MOST_EVIDENCE))
        self.steady = self.evidence >= (0 if self.steady else STEADY)


def learn(habits: list[Habit], column: int, series: Series, clock: float | None, period: float) -> None:
    """`clock` is the latest time of any signal before this message."""
    habit = habits[column]
    was_steady, oldest = habit.steady, series.keys[0]
    if clock is not None and (lateness := (clock - oldest) / period) > 0:
        in_order = not habit.count or oldest > habit.newest
        if lateness <= (MAX_LATENESS if in_order else STALE_PERIODS):
            habit.lateness = max(habit.lateness, lateness)
    for time in series.keys:
        if not habit.count or time > habit.newest:
            habit.note(time / period, (time - habit.newest) / period)
            habit.newest = time
    habit.switch = habit.switch and {*series.values} <= {0.0, 1.0, None}
    if habit.steady:
        _align(habits, habit, not was_steady)


def _reference(habits: list[Habit]) -> Habit | None:
    return max((habit for habit in habits if habit.steady), key=lambda habit: habit.count, default=None)


def _align(habits: list[Habit], habit: Habit, new: bool) -> None:
    """Keep a steady signal within about half a period of the others, and all of them near the tick."""
    other = _reference([each for each in habits if each is not habit])
    if other is None and new:
        habit.phase -= math.ceil(habit.phase - QUARTER)
    elif other:
        settled = not new and min(habit.count, other.count) > 2 * PHASE_READINGS
        if abs(habit.phase - other.phase) > (SLIPPED if settled else 0.5 + NUDGE):
            habit.phase -= round(habit.phase - other.phase)
    phases = [each.phase for each in habits if each.steady]
    if not EARLIEST < (middle := (min(phases) + max(phases)) / 2) < LATEST:
        for each in habits:
            each.phase -= round(middle + QUARTER) * each.steady


def reaches_of(habits: list[Habit]) -> list[float]:
    """How many periods past a tick each signal's readings still count for it."""
    reference = _reference(habits)
    # A signal that has yet to show its habit may well be sampled together with a steady one.
    beside = max(reference.phase + 0.1, NUDGE) if reference else NUDGE
    return [
        habit.phase + 0.5 if habit.steady else beside if habit.evidence >= 0 else NUDGE for habit in habits
    ]
