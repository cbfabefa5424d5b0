"""Rows from messages that each hold every signal."""

import math

from ..payloads import PayloadError, Reading
from .joined import Joined, State
from .steps import mark_break, usual

ARRIVAL_SLACK = 0.25
"""Seconds by which the network and the service may delay a message without its seeming to follow a lost one."""


class ByMessage:
    def __init__(self, period: float | None) -> None:
        self._period = period

    def take(self, joined: Joined, state: State, signals: list[list[Reading]], now: float) -> None:
        first = signals[0][0]
        timed = first.seq is None and all(
            r.time is not None and len(r.values) == 1 for rs in signals for r in rs
        )
        times, rows = _paired_by_time(joined, signals) if timed else ([], _paired(signals))
        joined.seq, missed = first.seq, state.pop("missed", 0)
        if timed and not first.relative:
            self._add_timed(joined, state, times, rows, missed != 0)
            return
        if first.seq is None and rows:
            if missed != 0 or self._is_overdue(state, now, len(rows)):
                joined.gap(missed)
            if self._period:
                state["arrived"], state["rows"] = now, len(rows)
        if (
            timed and len(rows) > 1
        ):  # The times of one message can be compared, though not with the next one's.
            within: State = {"steps": state.get("steps", [])}
            self._add_timed(joined, within, times, rows, False)
            state["steps"] = within["steps"]
        else:
            joined.stretches[-1] += rows

    def lose(self, state: State, count: int | None) -> None:
        """A message was rejected, with so many samples if that is known."""
        before = state.get("missed", 0)
        state["missed"] = None if count is None or before is None else before + count

    def _is_overdue(self, state: State, now: float, rows: int) -> bool:
        if not self._period or "arrived" not in state:
            return False
        expected = max(rows, state["rows"]) * self._period
        return bool(now - state["arrived"] > expected + max(expected / 2, ARRIVAL_SLACK))

    def _add_timed(
        self, joined: Joined, state: State, times: list[float], rows: list[list[float]], lost: bool
    ) -> None:
        if lost:
            joined.gap()
        for time, row in zip(times, rows, strict=True):
            last = state.get("last", -math.inf)
            # Stamps may be coarser than the samples, so the same time is a repeat only if the values are too.
            if time < last or (
                time == last and str(row) == state.get("row") and usual(state.get("steps", [])) > 0
            ):
                joined.late += len(row)
                continue
            mark_break(joined, state, time)
            joined.stretches[-1].append(row)
            state["row"] = str(row)


def _paired(signals: list[list[Reading]]) -> list[list[float]]:
    columns = [
        readings[0].values
        if len(readings) == 1
        else [value for reading in readings for value in reading.values]
        for readings in signals
    ]
    if len({*map(len, columns)}) > 1:
        raise PayloadError(
            f"the signals have {' and '.join(str(len(c)) for c in columns)} values; they must be equally many"
        )
    return [list(row) for row in zip(*columns, strict=True)]


def _paired_by_time(joined: Joined, signals: list[list[Reading]]) -> tuple[list[float], list[list[float]]]:
    """By position, unless the signals share some times and not others: then one has lost a reading."""
    stamps = [[reading.time or 0.0 for reading in readings] for readings in signals]
    shared = set(stamps[0]).intersection(*stamps[1:])
    if not shared or all(set(times) == shared for times in stamps):
        return stamps[-1], _paired(signals)
    columns = [{reading.time: reading.values[0] for reading in readings} for readings in signals]
    times = sorted({time for own in stamps for time in own})
    if (
        len(times) > 2 * len(shared) and len({*map(len, stamps)}) == 1
    ):  # They jitter, and some agree by chance.
        return stamps[-1], _paired(signals)
    joined.unmatched += len(times) - len(shared)
    return times, [[column.get(time, math.nan) for column in columns] for time in times]
