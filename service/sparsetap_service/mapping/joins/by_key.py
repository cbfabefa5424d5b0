"""Rows from readings with the same sequence number or, without a period, the same time."""

import math

from .joined import MAX_WAITING, Joined, Series, State
from .steps import mark_break

SAME_TIME = 1e-3
"""Seconds within which two timestamps match, unless the mapping has a tolerance."""


class ByKey:
    """Rows wait, in order of key, until every signal has reached or passed them."""

    def __init__(self, width: int, numbered: bool, tolerance: float | None) -> None:
        self._width, self._numbered = width, numbered
        self._tolerance = 0.0 if numbered else tolerance or SAME_TIME

    def take(self, joined: Joined, state: State, columns: dict[int, Series]) -> None:
        rows, newest = self._with_new(joined, state, columns)
        reached = min(newest.values()) + self._tolerance if len(newest) == self._width else -math.inf
        done = 0
        for key, cells in rows:
            if key > reached and len(rows) - done <= MAX_WAITING:
                break
            done += 1
            if not self._numbered:
                mark_break(joined, state, key)
            elif key > state.get("last", math.inf) + 1:
                joined.gap(round(key - state["last"]) - 1)
            joined.unmatched += len(cells) < self._width
            joined.add([cells.get(str(column)) for column in range(self._width)])
            state["last"] = key
        state["newest"], state["waiting"] = newest, rows[done:]

    def _with_new(
        self, joined: Joined, state: State, columns: dict[int, Series]
    ) -> tuple[list[tuple[float, dict[str, float | None]]], dict[str, float]]:
        """The waiting rows, and each signal's newest key."""
        gone, newest = state.get("last", -math.inf) + self._tolerance, dict(state.get("newest", {}))
        pieces = list(state.get("waiting", ()))
        for column, (keys, values) in columns.items():
            name = str(column)
            fresh = [(key, {name: value}) for key, value in zip(keys, values, strict=True) if key > gone]
            joined.late += len(keys) - len(fresh)
            if fresh:
                pieces += fresh
                newest[name] = fresh[-1][
                    0
                ]  # Not the highest ever, or one wild stamp would outrun all others.
        rows: list[tuple[float, dict[str, float | None]]] = []
        for key, cells in sorted(pieces, key=lambda piece: piece[0]):
            if rows and key - rows[-1][0] <= self._tolerance:
                joined.late += len(cells.keys() & rows[-1][1].keys())
                rows[-1] = rows[-1][0], cells | rows[-1][1]
            else:
                rows.append((key, cells))
        return rows, newest
