"""A row for every tick of the period, with each signal's latest value. A row waits for a signal that is often late."""

import math
from bisect import bisect_right
from typing import Any

from ..spec import MAX_HELD_TICKS, STALE_PERIODS, Source
from .habits import FORGIVENESS, Habit, learn, reaches_of
from .joined import MAX_WAITING, Joined, Series, State, merged
from .phases import QUARTER

BEFORE_START = 256
"""Readings of a signal that are kept until every signal has a value."""
KNOWN_PACE = 8
"""Steps, all short, after which an input's silence is taken for a fault."""


class ByHolding:
    def __init__(self, sources: list[Source], period: float) -> None:
        self._sources, self._period, self._width = sources, period, len(sources)

    def take(
        self, joined: Joined, state: State, columns: dict[int, Series], steps: list[list[float]]
    ) -> None:
        """`steps` are each signal's latest, in seconds."""
        times = list(state.get("times") or [[]] * self._width)
        values = list(state.get("values") or [[]] * self._width)
        habits = [Habit(*stored) for stored in state.get("habits") or [()] * self._width]
        clock = state.get("last")
        for column, series in columns.items():
            learn(habits, column, series, clock, self._period)
            times[column], values[column] = merged(times[column], values[column], series)
            state["last"] = max(state.get("last", -math.inf), series.keys[-1])
        reaches = reaches_of(habits)
        if "tick" in state:
            for column, series in columns.items():
                joined.late += bisect_right(series.keys, (state["tick"] - 1 + reaches[column]) * self._period)
        state["times"], state["values"] = times, values
        held = state.get("held") or [None] * self._width
        if "tick" not in state and not all(value or own for value, own in zip(held, times, strict=True)):
            state["times"] = [own[-BEFORE_START:] for own in times]
            state["values"] = [own[-BEFORE_START:] for own in values]
        elif (ticks := _Ticks(state, held, habits, reaches, self._period)).are_due:
            limits = [self.stale_after(column, habit, steps[column]) for column, habit in enumerate(habits)]
            # Readings on one topic come in order, but a signal on another may be about to report for this tick.
            speakers = {self._sources[column].topic for column in columns}
            expected = [
                habit.steady
                and source.topic not in speakers
                and max(own[-4:], default=0) < 1.5 * self._period
                for habit, source, own in zip(habits, self._sources, steps, strict=True)
            ]
            ticks.run(joined, limits, expected)
        state["habits"] = [habit.stored() for habit in habits]

    def seed(self, state: State, column: int, time: float | None, value: float | None) -> bool:
        """Give a signal that has no value yet a retained one. Returns whether it had none."""
        held = list(state.get("held") or [None] * self._width)
        if held[column] or (state.get("times") and state["times"][column]):
            return False
        held[column] = [time, value]
        state["held"] = held
        return True

    def suspend(self, state: State, column: int, time: float) -> None:
        """A signal's value is unknown from `time` until its next reading."""
        if state.get("times") and (state["times"][column] or (state.get("held") and state["held"][column])):
            times, values = state["times"], state["values"] = list(state["times"]), list(state["values"])
            time = max([time, *times[column][-1:]])
            times[column], values[column] = [*times[column], time], [*values[column], None]

    def adopt(self, released: State) -> State:
        """The state of a join that release 869c560 stored."""
        started = all(released.get("held", [None]))
        return {name: released[name] for name in ("held", "last", *["tick"] * started) if name in released}

    def carried_over(self, state: State) -> State:
        """What is left when the clock has been set back: each signal's latest value, as if it were retained."""
        held, values = state.get("held") or [None] * self._width, state.get("values") or [[]] * self._width
        latest = [own[-1:] or (cell or [])[1:] for cell, own in zip(held, values, strict=True)]
        return {"held": [[None, *value] if value else None for value in latest]}

    def stale_after(self, column: int, habit: Habit, steps: list[float]) -> float:
        """Seconds for which a value is believed."""
        source, usual = self._sources[column], STALE_PERIODS * self._period
        if source.stale or source.format == "sparkplug":  # A node's death is announced.
            return source.stale or math.inf
        if column == self._width - 1:
            return usual
        # An input may rest for any time, unless it has always reported often.
        often = not habit.switch and len(steps) >= KNOWN_PACE and max(steps) <= usual
        return max(usual, 3 * max(steps)) if often else math.inf


class _Ticks:
    """Makes all the rows that the waiting readings allow. What is held of a signal is its time and its value."""

    def __init__(
        self, state: State, held: list[Any], habits: list[Habit], reaches: list[float], period: float
    ) -> None:
        self._state, self._held, self._habits, self._reaches, self._period = (
            state,
            list(held),
            habits,
            reaches,
            period,
        )
        self._times, self._values, self._heads = state["times"], state["values"], [0] * len(held)
        self._tick: int = state["tick"] if "tick" in state else self._first_tick()
        self._end = math.ceil(state["heard"] / period - max(reaches)) if "heard" in state else self._tick
        """The first tick that nothing has passed."""
        for own, reach in zip(self._times, reaches, strict=True):
            if own:
                self._end = max(self._end, math.ceil(own[-1] / period - reach))
        self.are_due = self._tick < self._end and ("tick" in state or any(self._times))

    def run(self, joined: Joined, limits: list[float], expected: list[bool]) -> None:
        """`limits` are the seconds for which each value is believed. A signal that is `expected` is waited for."""
        state, period, made = self._state, self._period, 0
        waits = [
            min(limit / period, STALE_PERIODS) * awaited
            for limit, awaited in zip(limits, expected, strict=True)
        ]
        longest = max((limit for limit in limits if limit < math.inf), default=None)
        while self._tick < self._end and (ends := self._final_ends(waits)):
            row = [self._value(column, end, limits[column]) for column, end in enumerate(ends)]
            self._heads, silence = ends, self._tick * period - max(since for since, _ in self._held)
            # Values that never go stale end only with a death, which is no fault of the join.
            dead = longest is None and row.count(None) == len(row)
            if made == MAX_HELD_TICKS:
                joined.gap()
                self._tick = self._end
            elif silence > (STALE_PERIODS * period if dead else longest or math.inf):
                joined.gap()
                self._tick = max(min([self._end, *self._next_ticks().values()]), self._tick + 1)
            else:
                joined.add(row)
                joined.unmatched += None in row and not dead
                self._tick, made = self._tick + 1, made + 1
            state["tick"], state["held"] = self._tick, self._held
        if any(self._heads):
            state["times"] = [own[head:] for own, head in zip(self._times, self._heads, strict=True)]
            state["values"] = [own[head:] for own, head in zip(self._values, self._heads, strict=True)]

    def _next_ticks(self) -> dict[int, int]:
        """Of each signal's first waiting reading."""
        return {
            column: math.ceil(own[head] / self._period - self._reaches[column])
            for column, (own, head) in enumerate(zip(self._times, self._heads, strict=True))
            if head < len(own)
        }

    def _first_tick(self) -> int:
        """At which every signal has a value."""
        ticks = self._next_ticks()
        unseeded = [tick for column, tick in ticks.items() if not self._held[column]]
        return max(unseeded, default=min(ticks.values(), default=0))

    def _final_ends(self, waits: list[float]) -> list[int] | None:
        """Where each signal's readings for this tick end. None if one may be yet to come."""
        period, tick, ends, final, forced = self._period, self._tick, [], True, False
        clock = max(self._state.get("last", -math.inf), self._state.get("heard", -math.inf)) / period
        for own, head, habit, reach, wait in zip(
            self._times, self._heads, self._habits, self._reaches, waits, strict=True
        ):
            ends.append(end := bisect_right(own, (tick + reach) * period, head))
            forced |= len(own) - head > MAX_WAITING
            if not (habit.steady and end and own[end - 1] / period >= tick + habit.phase - QUARTER):
                final &= clock > tick + reach + (
                    habit.lateness if end < len(own) else max(habit.lateness, wait)
                )
        return ends if final or forced else None

    def _value(self, column: int, end: int, limit: float) -> float | None:
        times, values, head, habit = (
            self._times[column],
            self._values[column],
            self._heads[column],
            self._habits[column],
        )
        now, (since, value) = self._tick * self._period, self._held[column] or (None, None)
        if end > head and (since is None or times[end - 1] >= since):
            since, value = times[end - 1], values[end - 1]
        since = now if since is None else since  # A retained value of unknown age counts from its first row.
        self._held[column] = [since, value]
        habit.lateness *= FORGIVENESS
        if habit.steady and end - head > 1 and value is not None:
            due = now + habit.phase * self._period
            known = (at for at in range(end - 1, head - 1, -1) if values[at] is not None)
            value = values[min(known, key=lambda at: abs(times[at] - due), default=end - 1)]
        return None if now - since > limit else value
