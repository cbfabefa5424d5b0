"""The separator of a text table, and what its columns hold."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..cells import is_number, is_worded
from ..instants import spelling_of
from ..table import RecordingError
from ..words import readings, word_value

SEPARATORS = ("\t", ";", "|", ",", " ")
_SUMMARY = re.compile(
    r"\W*((grand |sub)?totals?|sum(me|mary)?|(min|max)(imum)?|mean|median|average|avg|mittelwert|rms|range|count"
    r"|std?\.? ?(dev)?|standard deviation|variance|[ul][sc]l|((upper|lower|high|low|hi|lo|alarm|spec)[ _]?)*limits?"
    r"|(high|low|hi|lo)( alarm)?|span|nominal|tolerance)([ _](value|limit))?\W*",
    re.IGNORECASE,
)

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""


def split(path: Path, lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Row]:
    spaced = (line.replace("\t", " ").strip() for line in lines) if separator == " " else lines
    reader = csv.reader(spaced, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield first - 1 + reader.line_num, cells
    except csv.Error as error:
        raise RecordingError(
            f"{path} line {first - 1 + reader.line_num}: {error}; is a quotation mark left open?"
        ) from None


def split_each(path: Path, lines: Iterable[str], separator: str) -> list[list[str]]:
    """For lines that are not neighbours."""
    return [cells for line in lines for _, cells in split(path, [line], separator)]


def find_separator(path: Path, first: str, later: Sequence[str]) -> str:
    """The one that makes most sense of the later lines."""

    def score(separator: str) -> tuple[float, ...]:
        try:
            rows = split_each(path, later, separator)
        except RecordingError:  # A wide table's whole line is too long for one cell.
            return ()
        cells = Counter(cell for row in rows for cell in row if cell.strip())
        understood = sum(
            count * len(cell)
            for cell, count in cells.items()
            if is_number(cell) or is_worded(cell) or spelling_of(cell.strip())
        )
        parted = sum(len(row) > 1 for row in rows) > len(rows) / 2
        # A tab, semicolon or bar on most lines is a separator. A comma may be a decimal mark, and a space padding.
        return (
            any(is_number(cell) or is_worded(cell) for cell in cells),
            parted and separator in "\t;|",
            round(understood / max(sum(map(len, cells.elements())), 1), 2),
            parted,
            separator in first.strip(),
        )

    present = "".join([first, *later])
    return max((mark for mark in SEPARATORS if mark in present or mark == "\t"), key=score)


def has_decimal_commas(path: Path, lines: Sequence[str], notices: list[str], decimal: str | None) -> bool:
    """Lines such as 12,5 are either one number or two."""
    filled = [line.strip() for line in lines if line.strip()]
    named = not filled[0][-1].isdigit() or filled[0][0].isalpha()
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in filled[named:]):
        return False
    if named:
        return "," not in filled[0]
    if decimal or any("," not in line or re.search(r",0\d|^-0,", line) for line in filled):
        return decimal != "."
    notices.append(
        f"{path} is read as two columns of whole numbers; if the commas are decimal marks, say --decimal ,"
    )
    return False


def is_comment(cells: list[str]) -> bool:
    """Spreadsheets' errors, such as #DIV/0!, are cells."""
    return bool(cells and re.match(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A|NV\b|##+$))", cells[0]))


@dataclass(frozen=True)
class Layout:
    """Which columns hold what, and so which rows are samples."""

    numeric: frozenset[int]
    worded: frozenset[int]
    """Those of `numeric` that hold states, or numbers with units."""
    stamped: frozenset[int]
    missing: frozenset[str]
    """The user's own words for no value."""
    width: int
    """The cells that most rows have."""
    margin: bool
    """Whether the first column is empty beside the samples."""

    @classmethod
    def of(cls, rows: Sequence[list[str]], missing: frozenset[str], added: int) -> "Layout":
        """The first `added` columns are on every line, sample or not."""
        plain, worded, stamped = Counter[int](), Counter[int](), Counter[int]()
        for cells in rows:
            for index, cell in enumerate(cells[added:], added):
                if is_number(cell):
                    plain[index] += 1
                elif is_worded(cell):
                    worded[index] += 1
                elif spelling_of(cell.strip()):
                    stamped[index] += 1
        both = plain + worded
        most = max(both.values(), default=0)
        numeric = frozenset(index for index, count in both.items() if 4 * count >= most)
        return cls(
            numeric,
            frozenset(index for index in numeric if worded[index] > plain[index]),
            frozenset(index for index, count in stamped.items() if 2 * count > len(rows)),
            missing,
            Counter(map(len, rows)).most_common(1)[0][0] if rows else 0,
            not any(cells[0].strip() for cells in rows if cells),
        )

    def is_value(self, index: int, cell: str) -> bool:
        return is_number(cell) or (index in self.worded and is_worded(cell))

    def is_readable(self, index: int, cell: str) -> bool:
        """A value, or a word for none."""
        known = readings(cell) or word_value(cell) is not None or cell.strip().lower() in self.missing
        return bool(known) or self.is_value(index, cell)

    def is_whole(self, cells: list[str]) -> bool:
        return len(cells) > max(self.numeric)

    def has_value(self, cells: list[str]) -> bool:
        return any(self.is_value(index, cells[index]) for index in self.numeric if index < len(cells))

    def has_stamp(self, cells: list[str]) -> bool:
        return any(spelling_of(cells[index].strip()) for index in self.stamped if index < len(cells))

    def is_summary(self, cells: list[str]) -> bool:
        """Such as a row of limits or totals."""
        label = next((cell for cell in cells if cell.strip()), "")
        return (
            len(label) < 40
            and bool(_SUMMARY.fullmatch(label))
            and self.has_value(cells)
            and not self.has_stamp(cells)
        )

    def is_sample(self, cells: list[str]) -> bool:
        if not self.is_whole(cells) or is_comment(cells) or self.is_summary(cells):
            return False
        if self.stamped and not self.has_stamp(cells):
            return False
        return self.has_value(cells) and all(self.is_readable(index, cells[index]) for index in self.numeric)
