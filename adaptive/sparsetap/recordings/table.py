"""What every format is read into, and how its columns are chosen."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..arrays import Floats

Column = str | int
"""A column's name, or its number counted from 1."""

MAX_BYTES = 2**30
"""The largest file, also after unpacking. It is read whole."""
MAX_LISTED = 12
"""An error lists this many columns at most, to stay readable."""


class RecordingError(ValueError):
    """A file cannot be read, or it is not clear which columns are meant."""


@dataclass(frozen=True)
class Table:
    path: Path
    values: Floats
    """One row a sample."""
    names: tuple[str, ...] = ()
    """Empty if the file does not name its columns."""
    faults: Mapping[int, str] = field(default_factory=dict)
    """Why a column is not numeric. It matters only if that column is chosen: dates and remarks are common."""
    rate: float | None = None
    encoding: str | None = None
    """How a sound file stores its values, which decides their scale."""
    notices: tuple[str, ...] = ()
    words: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """The cells of the columns with faults."""
    lines: Sequence[int] = ()
    """Each row's line in a text file."""
    lengths: Sequence[int] = ()
    """Each column's own length, where they can differ."""

    def length(self, index: int) -> int:
        return self.lengths[index] if self.lengths else len(self.values)

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def label(self, index: int) -> str:
        return label(self.names, index)

    def listing(self) -> str:
        if not self.names:
            return f"{self.width} column{'s' * (self.width != 1)} without names"
        shown = ", ".join(f'{i + 1} "{name}"' for i, name in enumerate(self.names[:MAX_LISTED]))
        return f"the columns {shown}" + ", ..." * (self.width > MAX_LISTED)

    def named(self, name: str) -> list[int]:
        """The columns called `name`. Letter case and a unit in brackets count only where they tell columns apart."""
        for plain in (str, folded, bare):
            # A unit that the user names must be the column's own.
            if found := [
                i
                for i, own in enumerate(self.names)
                if plain(own) == (name if plain is str else folded(name))
            ]:
                return found
        return []

    def find(self, column: Column) -> int:
        """The index of a column. Text is tried as a name first, then as a number."""
        text = str(column).strip()
        found = self.named(text) if isinstance(column, str) else []
        if len(found) > 1:
            numbers = " and ".join(str(i + 1) for i in found)
            raise RecordingError(f'{self.path}: "{text}" names columns {numbers}; choose one by its number')
        if found:
            return found[0]
        if text.isdecimal() and 1 <= int(text) <= self.width:
            return int(text) - 1
        raise RecordingError(f'{self.path} has no column "{text}": it has {self.listing()}, counted from 1')

    def take(self, indices: list[int]) -> Floats:
        for index in indices:
            if index in self.faults:
                raise RecordingError(self.faults[index])
        return self.values[:, indices]


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def bare(name: str) -> str:
    """A name without its unit or, in a MATLAB file, its structure."""
    return re.sub(r"\s*[(\[]\D.*[)\]]$|^[a-z]\w*\.(?=[a-z])", "", folded(name))


def label(names: tuple[str, ...], index: int) -> str:
    return f'column "{names[index]}"' if names and names[index] else f"column {index + 1}"
