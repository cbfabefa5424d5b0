"""What every format is opened as: named columns, whose cells are read only when they are asked for."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .words import is_unit

Cells = NDArray[Any]
"""Part of a column as the file has it: numbers, `datetime64`, or objects that are all `str`."""
Ints = NDArray[np.int64]

PREVIEW = 1000
"""Rows from which a column's role is judged."""
BLOCK = 2**16
"""Rows that are worked on at a time."""
MAX_COLUMNS = 100_000
"""Columns in a file, or series in a long table."""


class RecordingError(ValueError):
    """A file cannot be read, or it is not clear which columns are meant."""


@dataclass(frozen=True)
class Sound:
    """How a sound file or a radio recording stores its samples, in libsndfile's words."""

    format: str
    """WAV, FLAC or RAW."""
    subtype: str
    """Such as PCM_16, FLOAT or ULAW. PCM_U8 has its silence at 128."""
    bits: int
    """Of the values as they are read. Companded samples are expanded to 16."""

    @property
    def floating(self) -> bool:
        return self.subtype in ("FLOAT", "DOUBLE")

    def __str__(self) -> str:
        return f"{self.bits}-bit {'floats' if self.floating else 'integers'}"


@dataclass(frozen=True)
class Field:
    """What a file says of one column."""

    name: str = ""
    unit: str = ""
    rate: float | None = None
    length: int | None = None
    """Its rows, in a format that states them."""
    alias: str = ""
    """Another name that it answers to."""
    zoned: bool = False
    """Whether its `datetime64` values are in UTC, and so free of daylight saving."""
    times: tuple[str, ...] = ()
    """Names that its own time column may have."""
    start: int | None = None
    """Of its first sample, in nanoseconds since 1970."""
    array: str = ""
    """What holds it, in a format whose arrays come in no order that means anything."""


class Block(NamedTuple):
    lines: Ints
    """Where each row is in the file, counted from 1."""
    cells: dict[int, Cells]
    """By column. One that has ended is shorter."""


class Table(ABC):
    place = "line"
    """What `Block.lines` counts."""
    sound: Sound | None = None
    added = 0
    """Leading columns that the reader has made, and that users do not count."""
    decimal_marks: frozenset[str] = frozenset()
    """Those that some cell of the file can only be read with."""

    def __init__(self, path: Path, fields: Sequence[Field], notices: Sequence[str] = ()) -> None:
        if len(fields) > MAX_COLUMNS:
            raise RecordingError(f"{path} has over {MAX_COLUMNS:,} columns")
        self.path, self.fields, self.remarks = path, tuple(fields), list(notices)
        self._skipped: dict[str, tuple[int, int]] = {}

    @abstractmethod
    def preview(self, column: int) -> Cells:
        """Its first `PREVIEW` cells."""

    @abstractmethod
    def _blocks(self, columns: Collection[int], numeric: Collection[int]) -> Iterator[Block]: ...

    def blocks(self, columns: Collection[int], numeric: Collection[int] = ()) -> Iterator[Block]:
        """One pass over the rows. Columns in `numeric` come as numbers wherever that is quick and beyond doubt."""
        self._skipped = {}
        return self._blocks(columns, numeric)

    def scattered(self, column: int) -> Sequence[str]:
        """Some cells of text from all over the file."""
        return ()

    def skip(self, line: int, why: str) -> None:
        """Note a line that is no sample. `why` goes on from "line 5"."""
        first, count = self._skipped.get(why, (line, 0))
        self._skipped[why] = min(first, line), count + 1

    @property
    def notices(self) -> list[str]:
        return self.remarks + [
            f"{self.path} line {first} {why}" + f"; likewise {count - 1:,} more" * (count > 1)
            for why, (first, count) in self._skipped.items()
        ]

    def label(self, column: int) -> str:
        name = self.fields[column].name
        return f'column "{name}"' if name else f"column {column + 1 - self.added}"


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def name_and_unit(name: str) -> tuple[str, str]:
    """ "Flow (l/min)", "Flow, l/min" or "Flow in l/min" in its two parts."""
    if len(name) > 300:
        return name, ""
    bracket = re.search(r"[(\[]((?:\D|1/).*)[)\]]$", name)
    stem, unit = (name[: bracket.start()].strip(), bracket[1].strip()) if bracket else (name, "")
    if is_unit(unit):
        return stem, unit
    if (after := re.fullmatch(r"(.*)(?:, |\bin )(\S+)", stem)) and is_unit(after[2]):
        return after[1].strip(), after[2]
    # A circuit simulator's V(out) is all name.
    return (name, "") if re.match(r"[VvIi]\(", name) else (stem, unit)


def bare(name: str) -> str:
    """A name without its unit, and without the structure, group or server that holds it."""
    stem = folded(name_and_unit(unicodedata.normalize("NFKC", name).strip())[0])
    return re.sub(r"^([a-z]\w*\.(?=[a-z])|\w+=(?=\w)|.*[/\\](?=[^/\\]))", "", stem)


def groups_of(name: str) -> list[str]:
    """The structures or groups that hold it, from the nearest to the whole file, which is ""."""
    path = name.partition(" [")[0]
    return [*(path[: mark.start()] for mark in reversed([*re.finditer(r"[./]", path)])), ""]


def plain(name: str) -> str:
    """A name as lower-case words, for telling what a column is for: "__TimeStamp" gives "time stamp"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zD]|[MUN]S$)", " ", name_and_unit(name[:300])[0])
    return " ".join(re.findall(r"[^\W_]+|#", folded(spaced)))
