"""A column's cells as numbers, however their decimals, thousands, units and missing values are written."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ..arrays import Floats, Values
from .complex_cells import complex_of
from .options import Options, missing_words
from .table import Cells, Ints, RecordingError, Table
from .words import PREFIXES, is_unit, readings, without_unit, word_value

MAX_QUOTED = 40
"""Characters of a bad cell that an error repeats."""
OVERLOAD = 9.9e37
"""What an instrument that follows SCPI writes for a reading out of range, and nearly what it writes for none."""


class _CellError(ValueError):
    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def is_number(cell: str) -> bool:
    """NaN counts: programs write it among numbers, and nobody names a column so."""
    return bool(readings(cell)) or complex_of(cell) is not None


def is_worded(cell: str) -> bool:
    """A state such as "on", or a number with a unit."""
    number, unit = without_unit(cell)
    return bool(unit and readings(number)) or cell.strip().lower() in ("on", "off", "true", "false")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of the cells can only be read with."""
    marked = (cell for cell in set(cells) if "." in cell or "," in cell)
    return {next(iter(found)) for cell in marked if len(found := readings(without_unit(cell)[0])) == 1}


def is_cut_short(cell: str, above: Iterable[str]) -> bool:
    """Whether a file's last cell stops in the middle, going by the cells above it."""
    above = list(above)
    if complex_of(cell) is not None:
        return False
    if cell.strip() and 2 * sum(complex_of(each) is not None for each in above) > len(above):
        return word_value(cell) is None or cell.strip() == "-"
    if re.fullmatch(r"\s*[-+]?([\d.,]+[eE][-+]?|[-+.])", cell):
        return True
    if not _has_digits(cell):
        return False
    cells = [cell, *filter(_has_digits, above)]
    unit, *units = (without_unit(each)[1] for each in cells)
    if len(units) >= 20 and all(each != unit and each.startswith(unit) for each in units):
        return True
    own, *others = (len(re.sub(r"^[^.,]*", "", each.strip())) for each in cells)
    # Where trailing zeros are left off, any one value may be the shortest of a few.
    enough = len(others) >= (20 if len(set(others)) == 1 else 100)
    return enough and own < min(others)


def _has_digits(cell: str) -> bool:
    return bool(re.match(r"\s*[-+.]*\d", cell))


def texts(cells: Cells) -> list[str]:
    """Cells as labels: the number 101 is "101"."""
    if cells.dtype.kind == "O":
        return [cell.strip(' "') for cell in cells.tolist()]
    return [str(cell).removesuffix(".0") for cell in cells.tolist()]


class Numbers:
    """Reads one column or series, block by block. What earlier blocks showed of its marks and unit is kept."""

    def __init__(
        self, table: Table, column: int, options: Options, *, strict: bool = True, dtype: type = float
    ) -> None:
        """Unless `strict`, a cell that cannot be read is a missing value."""
        self._table, self._column, self._strict, self._dtype = table, column, strict, dtype
        self._given = options.get("decimal") if options.get("decimal") in table.decimal_marks else None
        self._marks = decimal_marks(table.scattered(column))
        self._missing = missing_words(options)
        found = (readings(word) for word in self._missing)
        self._codes = [each.get(self._given or ".", *list(each.values())[:1]) for each in found if each]
        self.unit = ""
        """The one written after the numbers, to which others that differ by a prefix are scaled."""

    def read(self, cells: Cells, lines: Ints | None = None) -> Values:
        where = self._table.label(self._column)
        if cells.dtype.kind == "M" or (cells.dtype.kind == "c" and self._dtype is float):
            what = "is complex, where real signals are wanted" if cells.dtype.kind == "c" else "holds dates"
            raise RecordingError(f"{self._table.path}: {where} {what}")
        parse = self._from_text if self._dtype is float else self._from_complex_text
        try:
            values = parse(cells.tolist()) if cells.dtype.kind == "O" else cells.astype(self._dtype)
        except _CellError as error:
            line = error.row + 1 if lines is None else lines[error.row]
            quoted = cells[error.row].strip()[:MAX_QUOTED]
            raise RecordingError(
                f'{self._table.path} {self._table.place} {line}, {where}: "{quoted}" {error}'
            ) from None
        if len(huge := np.flatnonzero(np.abs(values) > 0.999 * OVERLOAD)):
            values[huge[np.abs(values[huge]) < 1.002 * OVERLOAD]] = np.nan
        for code in self._codes:
            values[values == (cells.dtype.type(code) if cells.dtype.kind == "f" else code)] = np.nan
        return values

    def _from_complex_text(self, cells: list[str]) -> Values:
        joined = "\n".join(cells)
        if "_" not in joined and "," not in self._table.decimal_marks and self._missing.isdisjoint("ij"):
            with suppress(ValueError):
                return np.array([*map(complex, joined.replace("i", "j").split("\n"))]).reshape(len(cells))
        found = [complex_of(cell) for cell in cells]
        others = [cell if value is None else "" for cell, value in zip(cells, found, strict=True)]
        reals = self._from_text(others).tolist()
        return np.array([real if z is None else z for real, z in zip(reals, found, strict=True)], complex)

    def _from_text(self, cells: list[str]) -> Floats:
        if (values := self._plain(cells)) is not None:
            return values
        bare, units = list(cells), {}
        words: dict[str, float | None] = {}
        for row, cell in enumerate(cells):
            if cell[-1:].isdigit() and cell[:1] in "+-0123456789" and cell[-2:-1] in ".,0123456789":
                continue
            if (parts := without_unit(cell))[1] and cell.strip().lower() not in self._missing:
                bare[row], units[row] = parts
                continue
            if cell not in words:
                words[cell] = (
                    math.nan if cell.strip().lower() in self._missing else word_value(cell.strip(' "'))
                )
            if words[cell] is not None:
                bare[row] = f"{words[cell]:g}"
        values = self._plain(bare)
        values = self._one_by_one(bare) if values is None else values
        return self._in_one_unit(values, units) if units else values

    def _plain(self, cells: list[str]) -> Floats | None:
        """None unless all are bare numbers with the file's one decimal mark."""
        joined, marks = "\n".join(cells), self._table.decimal_marks
        if "_" in joined or len(marks) > 1 or ("." if "," in marks else ",") in joined:
            return None
        try:
            return np.array([cell or "nan" for cell in joined.replace(",", ".").split("\n")], float).reshape(
                len(cells)
            )
        except ValueError:
            return None

    def _one_by_one(self, cells: Sequence[str]) -> Floats:
        meanings = {cell: readings(cell) for cell in set(cells)}
        self._marks |= {next(iter(found)) for found in meanings.values() if len(found) == 1}
        joined, file_marks = "".join(cells), self._table.decimal_marks
        # Without evidence in the column, a point is a decimal point unless the file uses decimal commas.
        doubtful = ("," in joined and file_marks != {","}) or ("." in joined and "," in file_marks)
        marks = {self._given} if self._given else self._marks or (set() if doubtful else file_marks or {"."})
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            found = meanings[cell]
            if not found or (self._given and self._given not in found):
                reason = "is not a number; if it stands for no value, name it with --missing"
                reason = f'has not the decimal mark "{self._given}"' if found else reason
                if complex_of(cell) is not None:
                    reason = "is complex, and the column is read as real; give --complex"
                if cell.strip().lower() in self._missing:
                    continue
            elif len(found) == 2 and abs(found["."] - found[","]) > 0 and len(marks) != 1:
                reason = f"could be {found['.']:g} or {found[',']:g}; give the decimal mark with --decimal"
            else:
                values[row] = next(
                    (found[mark] for mark in marks if mark in found), next(iter(found.values()))
                )
                continue
            if self._strict:
                raise _CellError(row, reason)
        return values

    def _in_one_unit(self, values: Floats, units: dict[int, str]) -> Floats:
        """Dashboards write 900 mV in one row and 1.2 V in the next."""
        seen = list(dict.fromkeys(units.values()))
        if not self.unit:
            others = {without_unit(cell)[1] for cell in self._table.scattered(self._column)}
            base = _prefixed(seen[0])[1]
            self.unit = (
                base
                if any(unit != seen[0] and _prefixed(unit)[1] == base for unit in {*seen, *others})
                else seen[0]
            )
        if self._strict and (self.unit in ("K", *PREFIXES) or not is_unit(self.unit)):
            # It may be a multiplier, as in 900 and 1.2 K, or a slip.
            unmarked = np.nan_to_num(values) != 0
            unmarked[list(units)] = False
            if unmarked.any():
                raise _CellError(min(units), "is not a number, or has a unit that other cells lack")
        size, base = _prefixed(self.unit)
        for unit in seen:
            if unit != self.unit:
                rows = [row for row, own in units.items() if own == unit]
                if _prefixed(unit)[1] != base and self._strict:
                    raise _CellError(rows[0], f"is in {unit}, and earlier cells are in {self.unit}")
                values[rows] *= _prefixed(unit)[0] / size if _prefixed(unit)[1] == base else np.nan
        return values


def _prefixed(unit: str) -> tuple[float, str]:
    """The factor of a unit's prefix, and the rest of it. A power would apply to the prefix too."""
    if unit[:1] in PREFIXES and is_unit(unit[1:]) and not any(map(str.isdigit, unit.partition("/")[0])):
        return PREFIXES[unit[0]], unit[1:]
    return 1.0, unit
