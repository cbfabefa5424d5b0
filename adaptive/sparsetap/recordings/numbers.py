"""Cells of text as numbers, however their decimals and thousands are marked."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Floats

MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none"})
"""How spreadsheets, R and databases write a missing value. `float` itself reads nan and inf."""
_SPELLING = str.maketrans({"−": "-", "\u00a0": "", "\u202f": "", "'": "", "’": "", "d": "e", "D": "e"})
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (".,", ",.")
}


class CellError(ValueError):
    """The cell in row `row` of a column cannot be read."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def readings(cell: str) -> dict[str, float]:
    """What the cell means if its decimal mark is "." and if it is ",". Empty if it is no number."""
    if (text := cell.strip()).lower() in MISSING:
        return {".": math.nan, ",": math.nan}
    text, found = text.translate(_SPELLING), {}
    for decimal, grouping in (".,", ",."):
        plain = text.replace(grouping, "") if _GROUPED[grouping].fullmatch(text) else text
        # Python reads 2024_01 as a number; nobody's file means that.
        if grouping not in plain and "_" not in plain:
            try:
                found[decimal] = float(plain.replace(",", "."))
            except ValueError:
                continue
    return found


def is_number(cell: str) -> bool:
    return bool(readings(cell)) and cell.strip().lower() not in MISSING


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of the cells can only be read with."""
    return {next(iter(found)) for cell in cells if len(found := readings(cell)) == 1}


def read_column(cells: Sequence[str], file_marks: set[str]) -> Floats:
    """Raises `CellError` at the first cell that is no number, or could be two different ones."""
    joined = "\n".join(cells)
    if "_" not in joined and not ("," in joined and "." in joined) and len(file_marks) < 2:
        mark = next(iter(file_marks), ".")
        if {".": ",", ",": "."}[mark] not in joined:
            try:
                return np.array(
                    [cell or "nan" for cell in joined.replace(",", ".").split("\n")], float
                ).reshape(len(cells))
            except ValueError:
                pass
    marks, values = decimal_marks(cells), np.empty(len(cells))
    # Without evidence in the column, a point is a decimal point unless the file uses decimal commas.
    marks = marks or (
        set()
        if ("," in joined and file_marks != {","}) or ("." in joined and "," in file_marks)
        else file_marks or {"."}
    )
    for row, cell in enumerate(cells):
        found = readings(cell)
        if not found:
            raise CellError(row, "is not a number")
        if len(found) == 2 and abs(found["."] - found[","]) > 0 and len(marks) != 1:
            raise CellError(
                row, f"could be {found['.']:g} or {found[',']:g}; save it without thousands separators"
            )
        values[row] = next((found[mark] for mark in marks if mark in found), next(iter(found.values())))
    return values
