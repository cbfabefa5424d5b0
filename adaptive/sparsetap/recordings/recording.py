"""What reading a file gives: its samples, whole or a block at a time, and what is known of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Values
from .spool import Spool
from .table import BLOCK, RecordingError, Sound

MAX_VALUES = 2**30
"""In a recording that is held in memory whole. A complex one counts twice."""


@dataclass(frozen=True)
class Recording:
    u: Values
    """Shape (samples, inputs). NaN is a missing value. If any signal is complex, all are."""
    y: Values
    rate: float | None
    """Samples a second, if the file says."""
    origin: str
    """Which columns were taken, in words."""
    notices: tuple[str, ...]
    """What was done or noticed that the user should be told."""
    names: tuple[str, ...] = ()
    """Of each input and then of the output, as a spec takes them. Empty if none has one."""
    units: tuple[str, ...] = ()
    """Likewise."""
    sound: Sound | None = None
    """How the output was stored, if it comes from a sound file or from raw samples."""

    def __len__(self) -> int:
        return len(self.y)

    @property
    def complex(self) -> bool:
        return self.y.dtype.kind == "c"


@dataclass(frozen=True)
class OpenRecording:
    """A recording that has been read and checked, and waits in a temporary file. Its fields are `Recording`'s."""

    _rows: Spool = field(repr=False)
    inputs: int
    rate: float | None
    origin: str
    notices: tuple[str, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]
    sound: Sound | None

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def complex(self) -> bool:
        return self._rows.rows(0, 0).dtype.kind == "c"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._rows.close()

    def read(self, start: int, stop: int) -> tuple[Values, Values]:
        """`u` and `y` of these samples."""
        rows = self._rows.rows(start, stop)
        return np.ascontiguousarray(rows[:, :-1]), np.ascontiguousarray(rows[:, -1])

    def blocks(self, size: int = BLOCK) -> Iterator[tuple[Values, Values]]:
        for start in range(0, len(self), size):
            yield self.read(start, start + size)

    def whole(self) -> Recording:
        if len(self) * (self.inputs + 1) * (1 + self.complex) > MAX_VALUES:
            raise RecordingError(
                f"{len(self):,} samples are over the limit of {MAX_VALUES:,} values in memory; split the file"
            )
        dtype = self._rows.rows(0, 0).dtype
        u, y = np.empty((len(self), self.inputs), dtype), np.empty(len(self), dtype)
        for start, rows in zip(range(0, len(self), BLOCK), self._rows.blocks(), strict=True):
            u[start : start + BLOCK], y[start : start + BLOCK] = rows[:, :-1], rows[:, -1]
        return Recording(u, y, self.rate, self.origin, self.notices, self.names, self.units, self.sound)


@dataclass(frozen=True)
class ColumnInfo:
    """A column, a pair of I and Q columns, or a series of a long table."""

    choice: str
    """What to give as `u`, `y` or `time` to choose it."""
    name: str
    unit: str
    role: str
    """signal, time, counter, id, remark, or part of a pair."""
