"""A track is the signals that share their times, on their way to becoming samples."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..spool import Rows, Spool
from ..table import Ints


@dataclass(frozen=True)
class Clock:
    columns: tuple[int, ...]
    """With none, it counts the rows."""
    scale: Literal["date", "day", "elapsed", "counter"]
    """What it counts from: 1970, midnight, or some start. Only clocks of one scale can be compared."""
    unit: float = 1.0
    """Seconds in one of its numbers."""
    form: Literal["number", "stamps", "calendar"] = "number"
    digits: int = 0
    """Of a time of day beside the date that has no colons: 4 in 0830, and 6 in 083000."""
    epoch: float = 0.0
    """Its number at the start of 1970."""
    parts: tuple[tuple[int, float], ...] = ()
    """Columns that add hours, milliseconds or the like, each with the seconds in one of its numbers."""
    known: bool = True
    """Whether `unit` is true, so that the steps give a rate."""
    assumed: bool = False
    """Whether seconds were taken for want of a unit."""
    restarts: bool = False
    """Whether it begins again when its device does."""
    on_change: bool = False
    """Whether it says when a value last changed."""

    @property
    def all_columns(self) -> tuple[int, ...]:
        return *self.columns, *(at for at, _ in self.parts)


@dataclass(eq=False)
class Track:
    path: Path
    label: str
    """For messages: the file, and the time column or the series."""
    places: list[int]
    """Of its signals among the inputs and the output."""
    rows: Spool
    """`timed_rows` if it has a clock, and else only the values."""
    clock: Clock | None
    rate: float | None
    """As the file states it."""
    place: str = "line"
    zoned: bool = False
    dates: set[int] = field(default_factory=set)
    """Those whose day and month are yet to be told apart."""
    counts: dict[str, tuple[int, int]] = field(default_factory=dict)
    """How often each thing was done, and the first line."""
    remarks: list[str] = field(default_factory=list)

    def count(self, what: str, lines: Ints, total: int | None = None) -> None:
        """Note what was done at these lines. `what` goes on from a number: `total`, or else that of the lines."""
        if len(lines):
            before, first = self.counts.get(what, (0, int(lines.min())))
            self.counts[what] = (
                before + (len(lines) if total is None else total),
                min(first, int(lines.min())),
            )

    @property
    def notices(self) -> list[str]:
        counted = [
            f"{count:,} {what}, first at {self.place} {line}" for what, (count, line) in self.counts.items()
        ]
        return [f"{self.label}: {text}" for text in (*self.remarks, *counted)]

    def forget_time(self) -> None:
        self.rows, self.clock = Spool(block["values"] for block in self.rows.blocks()), None


def timed_rows(values: Rows) -> Rows:
    fields = [
        ("line", np.int64),
        ("date", np.int64),
        ("time", float),
        ("values", values.dtype, values.shape[1:]),
    ]
    rows = np.empty(len(values), fields)
    rows["values"] = values
    return rows


def with_values(rows: Rows, values: Rows) -> Rows:
    """The same lines and times with other values."""
    other = timed_rows(values)
    for name in ("line", "date", "time"):
        other[name] = rows[name]
    return other


def differing(rows: Rows) -> NDArray[np.bool_]:
    """For each row after the first, whether it contradicts the one before. A missing value contradicts nothing."""
    values = rows["values"]
    return np.asarray((np.abs(values[1:] - values[:-1]) > 0).any(axis=1))


class Steps(NamedTuple):
    """How a track's time moves from row to row."""

    usual: float
    """The median size of the first steps that are not zero."""
    forward: int
    backward: int
    clashes: int
    """Rows with the time of the row before, and other values."""

    @classmethod
    def of(cls, spool: Spool) -> "Steps":
        usual, forward, backward, clashes = 0.0, 0, 0, 0
        for rows in spool.blocks(overlap=1):
            steps = np.diff(rows["time"])
            if not usual and steps.any():
                usual = float(np.median(np.abs(steps[steps != 0])))
            forward, backward = forward + int(np.sum(steps > 0)), backward + int(np.sum(steps < 0))
            if not steps.all():
                clashes += int(np.sum((steps == 0) & differing(rows)))
        return cls(usual, forward, backward, clashes)

    @property
    def in_order(self) -> bool:
        """Whether the order of the rows means something, though time may go back here and there."""
        return self.backward <= max(1, self.forward // 10)


class Samples(NamedTuple):
    rows: Spool
    """The inputs, and then the output."""
    rate: float | None
    notices: list[str]


def span_of(rows: Spool) -> tuple[float, float]:
    """The times of the first row and the last."""
    return float(rows.row(0)["time"]), float(rows.row(-1)["time"])
