"""Tables in text, as people and their programs save them."""

import re
from pathlib import Path

import numpy as np

from . import layout
from .layout import Row
from .numbers import CellError, decimal_marks, is_number, read_column
from .table import RecordingError, Table, label

MAX_QUOTED = 40
"""Characters of a bad cell that an error repeats."""


def read_text(path: Path, data: bytes) -> Table:
    lines = layout.decode(path, data)
    if not any(map(str.strip, lines)):
        raise RecordingError(f"{path} is empty")
    separator, numeric, probed = layout.probe(path, lines)
    if not numeric:
        raise RecordingError(f"{path} holds no samples: no column of its later lines has numbers")
    notices: list[str] = []
    if separator == "," and _is_one_column_with_decimal_commas(path, lines, notices):
        separator, numeric, probed = ";", {0}, lines[-layout.PROBED :]
    rows = list(layout.split(path, lines, separator))
    names, start = layout.heading(rows, numeric)
    body = _body(path, rows[start:], numeric, notices)
    if not body:
        raise RecordingError(f"{path} holds no samples")
    width = _width(path, body, names)
    if separator == " " and len(names) > width:
        raise RecordingError(
            f"{path} has {len(names)} names over {width} columns; put names with spaces in quotes"
        )
    names, marks = (*names, *[""] * width)[:width] if names else (), decimal_marks(probed)
    values, faults, words = np.full((len(body), width), np.nan), {}, {}
    for index in range(width):
        cells = [row[index] if index < len(row) else "" for _, row in body]
        try:
            values[:, index] = read_column(cells, marks)
        except CellError as error:
            where = f"{path} line {body[error.row][0]}, {label(names, index)}"
            faults[index], words[index] = f'{where}: "{cells[error.row].strip()[:MAX_QUOTED]}" {error}', cells
    return Table(
        path, values, names, faults, notices=tuple(notices), words=words, lines=[line for line, _ in body]
    )


def _is_one_column_with_decimal_commas(path: Path, lines: list[str], notices: list[str]) -> bool:
    """Lines such as 12,5 are either one number or two."""
    filled = [line.strip() for line in lines if line.strip()]
    named = not filled[0][-1].isdigit() or filled[0][0].isalpha()
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in filled[named:]):
        return False
    if named:
        return "," not in filled[0]
    if any("," not in line or re.search(r",0\d|^-0,", line) for line in filled):
        return True
    notices.append(
        f"{path} is read as two columns of whole numbers; if the commas are decimal marks, add a name"
    )
    return False


def _body(path: Path, rows: list[Row], numeric: set[int], notices: list[str]) -> list[Row]:
    """The rows of samples, without comments, blank lines, and whatever follows the last number."""
    rows = [row for row in rows if not layout.is_comment(row[1])]
    while rows and not any(i < len(rows[-1][1]) and is_number(rows[-1][1][i]) for i in numeric):
        line, cells = rows[-1]
        filled = [cell for cell in cells if cell.strip()]
        if filled and len(cells) > max(numeric) and (len(filled) > 1 or len(cells) == 1):
            break
        if filled:
            notices.append(f"{path} line {line} has no numbers, and is left out")
        rows.pop()
    # In a file of one column, an empty line before the end is an empty cell.
    if numeric == {0} and all(len(cells) <= 1 for _, cells in rows):
        return [(line, cells or [""]) for line, cells in rows]
    return [row for row in rows if len(row[1]) > 1 or "".join(row[1]).strip()]


def _width(path: Path, body: list[Row], names: tuple[str, ...]) -> int:
    """The number of columns, without the empty one that a separator at the end of each line makes."""
    first = body[0][1]
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    width = min(named, len(first)) or len(first)
    width = (
        max(width, *(i + 1 for i, cell in enumerate(first) if cell.strip()))
        if not names and any(first)
        else width
    )
    if not names:
        while width > 1 and not any(cell.strip() for _, cells in body for cell in cells[width - 1 : width]):
            width -= 1
    for line, cells in body:
        if len(cells) < width or (len(cells) > width and any(map(str.strip, cells[width:]))):
            advice = "; with decimal commas, separate the columns by semicolons" * (len(cells) > width)
            raise RecordingError(
                f"{path} line {line} has {len(cells)} cells, but the first row has {width}{advice}"
            )
    return width
