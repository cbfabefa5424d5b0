"""Making rows from readings that come apart. A join's whole state is plain JSON, stored with the journal."""

import math
from dataclasses import dataclass, field
from typing import Any

from .payloads import Absent, PayloadError, Reading, read
from .spec import STALE_PERIODS, Mapping

MAX_WAITING = 8192
"""Rows that may wait for their other signals. Past that, the oldest go without."""
CLOCK_RESET = 8
"""Late messages in a row after which the clock is taken to have been set back."""

State = dict[str, Any]


@dataclass
class Joined:
    state: State
    stretches: list[list[list[float]]] = field(default_factory=lambda: [[]])
    """Runs of consecutive rows, with a gap between each two."""
    missed: dict[int, int] = field(default_factory=dict)
    """By a stretch's index, the length of the gap before it, where sequence numbers show that."""
    seq: int | None = None
    late: int = 0
    unmatched: int = 0
    irregular: int = 0


class Joiner:
    def __init__(self, mapping: Mapping) -> None:
        self._sources, self._method = mapping.sources, mapping.method
        self._step = 1.0 if self._method == "sequence" else mapping.period
        self._tolerance = (
            0.0 if self._method == "sequence" else mapping.tolerance or (mapping.period or 4e-3) / 4
        )
        self._stale = mapping.stale or STALE_PERIODS * (mapping.period or 0.0)

    def take(self, state: State, topic: str, payload: bytes, now: float, redelivered: bool) -> Joined:
        """What a message adds. `state` is left as it is. Raises `PayloadError`."""
        found: dict[int, list[Reading]] = {}
        for column, source in enumerate(self._sources):
            try:
                if source.topic == topic:
                    found[column] = read(source, payload, now)
            except Absent:
                # A signal that has never been seen is more likely a wrong path than a quiet sensor.
                others = found or any(later.topic == topic for later in self._sources[column + 1 :])
                if self._method == "message" or not (others or column in state.get("seen", ())):
                    raise
        joined = Joined(state | {"seen": sorted({*state.get("seen", ()), *found})})
        if self._method == "message":
            return self._by_message(joined, found)
        points = sorted(
            (self._key(r, now, i), c, v)
            for c, readings in found.items()
            for r in readings
            for i, v in enumerate(r.values)
        )
        if points:
            self._notice_restart(joined, points[0], redelivered)
            (self._by_holding if self._method == "hold" else self._by_key)(joined, points)
        return joined

    def _by_message(self, joined: Joined, found: dict[int, list[Reading]]) -> Joined:
        columns = [[value for reading in readings for value in reading.values] for readings in found.values()]
        if len({*map(len, columns)}) > 1:
            raise PayloadError(
                f"the signals have {' and '.join(str(len(c)) for c in columns)} values; they must be equally many"
            )
        joined.stretches, joined.seq = [[list(row) for row in zip(*columns, strict=True)]], found[0][0].seq
        return joined

    def _key(self, reading: Reading, now: float, index: int) -> float:
        if index and not self._step:
            raise PayloadError("a list of timed values needs the mapping's period")
        first = reading.seq if self._method == "sequence" else reading.time
        if first is None and self._method != "hold":
            raise PayloadError(
                f"the payload has no {'seq' if self._method == 'sequence' else 'timestamp'} to join by"
            )
        return (now if first is None else first) + index * (self._step or 0.0)

    def _notice_restart(self, joined: Joined, first: tuple[float, int, float], redelivered: bool) -> None:
        """Start again if the device has: its count is back near zero, or its clock stays in the past."""
        state, (key, column, value) = joined.state, first
        opening = [key, column, None if math.isnan(value) else value]
        behind = not redelivered and key < state.get("last", -math.inf) - (
            self._stale if self._method == "hold" else 0
        )
        state["behind"] = state.get("behind", 0) + 1 if behind else 0
        repeated = opening in state.get("openings", ())
        rebooted = behind and self._method == "sequence" and 2 * key < state["last"] and not repeated
        if rebooted or state["behind"] >= CLOCK_RESET:
            joined.unmatched += len(state.get("waiting", ()))
            joined.state = state = {"seen": state["seen"]}
            joined.stretches.append([])
        if len(state.get("openings", ())) < 16:
            state["openings"] = [*state.get("openings", ()), opening]

    def _by_key(self, joined: Joined, points: list[tuple[float, int, float]]) -> None:
        """Rows wait, in order of key, until every signal has reached or passed them."""
        state, width = joined.state, len(self._sources)
        fresh = [point for point in points if point[0] > state.get("last", -math.inf) + self._tolerance]
        joined.late += len(points) - len(fresh)
        newest = dict(state.get("newest", {}))
        rows: list[tuple[float, dict[str, float | None]]] = []
        pieces = [(key, dict(cells)) for key, cells in state.get("waiting", ())]
        for key, column, value in fresh:
            newest[str(column)] = max(key, newest.get(str(column), key))
            pieces.append((key, {str(column): value if math.isfinite(value) else None}))
        for key, cells in sorted(pieces, key=lambda piece: piece[0]):
            if rows and key - rows[-1][0] <= self._tolerance:
                joined.late += len(cells.keys() & rows[-1][1].keys())
                rows[-1][1].update(cells | rows[-1][1])
            else:
                rows.append((key, cells))
        reached, done = min(newest.values()) + self._tolerance if len(newest) == width else -math.inf, 0
        for key, cells in rows:
            if key > reached and len(rows) - done <= MAX_WAITING:
                break
            done += 1
            if self._step and "last" in state:
                steps = (key - state["last"]) / self._step
                joined.irregular += abs(steps - max(round(steps), 1)) * self._step > self._tolerance
                if steps >= 1.5:
                    if self._method == "sequence":
                        joined.missed[len(joined.stretches)] = round(steps) - 1
                    joined.stretches.append([])
            joined.unmatched += len(cells) < width
            joined.stretches[-1].append(
                [math.nan if (v := cells.get(str(c))) is None else v for c in range(width)]
            )
            state["last"] = key
        state["newest"], state["waiting"] = newest, rows[done:]

    def _by_holding(self, joined: Joined, points: list[tuple[float, int, float]]) -> None:
        """A row for every tick of the period that a reading has passed, with each signal's latest value."""
        state, period = joined.state, self._step or 1.0
        held = list(state.get("held", [None] * len(self._sources)))
        for time, column, value in points:
            # The nudge keeps a reading that falls on a tick from being rounded past it.
            due, tick = math.ceil(time / period - 1e-3), state.get("tick")
            if tick is not None and all(held):
                alive = math.floor((max(since for since, _ in held) + self._stale) / period) + 1
                for passed in range(tick, min(due, alive)):
                    row = [
                        math.nan if v is None or passed * period - since > self._stale else v
                        for since, v in held
                    ]
                    joined.unmatched += any(map(math.isnan, row))
                    joined.stretches[-1].append(row)
                joined.stretches += [[]] * (due > max(alive, tick))
            joined.late += tick is not None and due < tick
            state["tick"], state["last"] = (
                max(due, due if tick is None else tick),
                max(time, state.get("last", time)),
            )
            if not held[column] or time >= held[column][0]:
                held[column] = [time, value if math.isfinite(value) else None]
        state["held"] = held
