"""Rows from timed readings, on the ticks of a period.

Each reading goes to its nearest tick. Of two that claim a tick the nearer wins, and a tick with none is a missing
sample. Rows are made in order of time, once every signal has reached them, so the order of arrival plays no part.
"""

import math
from bisect import bisect_right

from .joined import MAX_WAITING, Joined, Series, State, merged
from .phases import ADRIFT, QUARTER, Phase, first_offset

STEP_GAIN = 1 / 64
"""By which the step between ticks follows a device's clock, up to a quarter off the period."""
MAX_PATIENCE = 16
"""Periods for which a tick without a reading may be kept open, once readings have been seen to come that late."""
NEW_PHASE = 0.35
"""Periods off the tick, at which the first reading after an outage shows that the device has started anew."""
CROWDED = 2
"""Readings at one tick. More come from a faster signal, which says nothing of the phase."""
REMEMBERED_ROWS = 1000
"""For which an offset that had to be rounded anew is remarked on."""


class ByGrid:
    def __init__(self, width: int, period: float, tolerance: float | None, average: bool) -> None:
        self._width, self._period, self._average = width, period, average
        self._tolerance = tolerance or QUARTER * period

    def take(
        self, joined: Joined, state: State, columns: dict[int, Series], passed: dict[int, float]
    ) -> None:
        """`passed` gives a time before which a signal that the message lacks has nothing more to send."""
        times = list(state.get("times") or [[]] * self._width)
        values = list(state.get("values") or [[]] * self._width)
        reached = list(state.get("reached") or [None] * self._width)
        for column, series in columns.items():
            times[column], values[column] = merged(times[column], values[column], series)
            self._note_lateness(state, series.keys[0], reached[column])
            reached[column] = series.keys[
                -1
            ]  # Not the highest ever, or one wild stamp would outrun all others.
        for column, time in passed.items():
            if reached[column] is not None:
                reached[column] = max(reached[column], time)
        state["times"], state["values"], state["reached"] = times, values, reached
        if "phases" in state or self._begin(state):
            _Ticks(joined, state, self._period, self._tolerance, self._average).run()

    def adopt(self, released: State) -> State:
        """The state of a join that release 869c560 stored."""
        names = [str(column) for column in range(self._width)]
        waiting = released.get("waiting", ())
        state: State = {
            "times": [[time for time, cells in waiting if name in cells] for name in names],
            "values": [[cells[name] for _, cells in waiting if name in cells] for name in names],
            "reached": [released.get("newest", {}).get(name) for name in names],
        }
        if "last" in released:
            state |= {"last": released["last"], "phases": [Phase(released["last"]).stored()] * self._width}
        return state

    def _note_lateness(self, state: State, time: float, reached: float | None) -> None:
        missed = reached is not None and "hole" in state and time < state["hole"] + self._period / 2
        if missed and reached and (lateness := (reached - time) / self._period) <= MAX_PATIENCE:
            state["patience"] = max(state.get("patience", 0), lateness)

    def _begin(self, state: State) -> bool:
        times, period = state["times"], self._period
        offsets = [first_offset(own, times[-1], period) for own in times[:-1]]
        if not all(sure for *_, sure in offsets) and max(map(len, times)) <= MAX_WAITING:
            return False
        phases = [*(Phase(0.0, offset, count) for offset, count, _ in offsets), Phase(0.0)]
        start = min(own[0] - phase.offset * period for own, phase in zip(times, phases, strict=True) if own)
        for phase in phases:
            phase.at = start + (phase.offset - 1) * period
        state["phases"] = [phase.stored() for phase in phases]
        return True


class _Ticks:
    """Makes all the rows that the waiting readings allow."""

    def __init__(self, joined: Joined, state: State, period: float, tolerance: float, average: bool) -> None:
        self._joined, self._state, self._period = joined, state, period
        self._tolerance, self._average = tolerance, average
        self._times, self._values, self._reached = state["times"], state["values"], state["reached"]
        self._phases = [Phase(*stored) for stored in state["phases"]]
        self._step, self._heads = state.get("step", period), [0] * len(self._times)

    def run(self) -> None:
        state, heads = self._state, self._heads
        while self._make_row():
            pass
        if any(heads):
            state["times"] = [own[head:] for own, head in zip(self._times, heads, strict=True)]
            state["values"] = [own[head:] for own, head in zip(self._values, heads, strict=True)]
            state["phases"], state["step"] = [phase.stored() for phase in self._phases], self._step

    def _make_row(self) -> bool:
        step, heads, phases = self._step, self._heads, self._phases
        ahead, first, forced = math.inf, 0, False
        for column, times in enumerate(self._times):
            head = bisect_right(times, phases[column].at + step / 2, heads[column])
            self._joined.late += head - heads[column]
            heads[column] = head
            if head < len(times):
                forced |= len(times) - head > MAX_WAITING
                if (own := (times[head] - phases[column].at) / step) < ahead:
                    ahead, first = own, column
        if ahead == math.inf:
            return False
        ticks = max(math.ceil(ahead - 0.5), 1)
        anew = ticks > ADRIFT and abs(ahead - ticks) > NEW_PHASE
        advance = (ahead if anew else ticks) * step
        cells = []
        for column, times in enumerate(self._times):
            due, head = phases[column].at + advance, heads[column]
            end = bisect_right(times, due + step / 2, head + (column == first))
            nearest = head if end - head < 2 else min(range(head, end), key=lambda at: abs(times[at] - due))
            error = (times[nearest] - due) / step if end > head else None
            if not (forced or self._is_final(column, due, error, ticks)):
                return False
            cells.append((nearest, end, error))
        if ticks > 1 and "last" in self._state:
            self._joined.gap(None if anew or ticks > 2**53 else ticks - 1)
            self._state["hole"] = phases[first].at + advance - step
        for phase in phases:
            phase.at += advance
        self._add(cells)
        self._steer(cells, ticks)
        self._state["last"] = phases[first].at
        return True

    def _is_final(self, column: int, due: float, error: float | None, ticks: int) -> bool:
        """Whether no reading that is yet to come would change the signal's value at this tick, or the gap before."""
        if (reached := self._reached[column]) is None:
            return False
        passed, patience = (reached - due) / self._step, self._state.get("patience", 0)
        if error is None or self._average:
            return bool(passed > 0.5 + patience)
        if ticks > 1 and patience and passed < patience - 0.5:
            return False
        # A reading earlier than jitter explains may be an extra one, with the tick's own still to come.
        return bool(error >= -max(3 * self._phases[column].scatter, 0.02) or passed >= -error)

    def _add(self, cells: list[tuple[int, int, float | None]]) -> None:
        joined, irregular, lacking = self._joined, False, False
        row: list[float | None] = []
        for column, (nearest, end, error) in enumerate(cells):
            if error is None:
                row.append(None)
                lacking, self._state["hole"] = True, self._phases[column].at
            elif self._average:
                known = [
                    value for value in self._values[column][self._heads[column] : end] if value is not None
                ]
                row.append(sum(known) / len(known) if known else None)
            else:
                row.append(self._values[column][nearest])
                joined.late += nearest - self._heads[column]
                irregular |= abs(error) * self._step > self._tolerance
        joined.add(row)
        joined.irregular += irregular
        joined.unmatched += lacking

    def _steer(self, cells: list[tuple[int, int, float | None]], ticks: int) -> None:
        state, step, phases, leader = self._state, self._step, self._phases, None
        for column, (nearest, end, error) in enumerate(cells):
            phase = phases[column]
            if error is not None and end - self._heads[column] <= CROWDED:
                leader, move = phase, phase.follow(error, step)
            else:
                phase.absent += 1
            if error is not None:
                self._heads[column] = end if self._average else nearest + 1
        if leader is None:
            return
        least, most = (1 - QUARTER) * self._period, (1 + QUARTER) * self._period
        self._step = min(max(step * (1 + STEP_GAIN * move / ticks), least), most)
        output = phases[-1]
        for column, phase in enumerate(phases):
            if phase.absent >= ADRIFT:
                phase.at = leader.at + (phase.offset - leader.offset) * step
            elif (
                phase is not output and not phase.absent and not output.absent and phase.compare(output, step)
            ):
                state["drifted"] = [column, phase.at + REMEMBERED_ROWS * step]
