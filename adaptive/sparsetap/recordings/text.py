"""Comma-separated text, with or without a row of names."""

import codecs
import csv
import itertools
import math
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from .table import RecordingError, Table, label

MISSING = frozenset({"", "na", "n/a", "#n/a", "null"})
"""How spreadsheets, R and databases write a missing value. `float` itself reads nan and inf."""
MAX_QUOTED = 40
"""Characters of a bad cell that an error repeats."""

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""


def read_text(path: Path, head: bytes) -> Table:
    wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"\0" in head and not wide:
        raise RecordingError(f"{path} is neither a WAV file nor comma-separated text")
    # Numbers are ASCII in every other encoding, so a wrong guess can only misspell a name.
    with path.open(encoding="utf-16" if wide else "utf-8-sig", errors="replace", newline="") as file:
        return _parse(path, _rows(path, file))


def _rows(path: Path, file: TextIO) -> Iterator[Row]:
    reader = csv.reader(file, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise RecordingError(f"{path} line {reader.line_num}: {error}") from None


def _number(cell: str) -> float | None:
    try:
        # Python reads 2024_01 as a number; nobody's file means that.
        return None if "_" in cell else float(cell)
    except ValueError:
        return math.nan if cell.strip().lower() in MISSING else None


def _blank(cells: list[str]) -> bool:
    return len(cells) <= 1 and not "".join(cells).strip()


def _are_names(first: list[str], second: list[str]) -> bool:
    """Whether the first row has a word where the second has a number, or nothing but words."""
    return all(_number(cell) is None for cell in first if cell.strip()) or any(
        _number(above) is None and _number(below) is not None
        for above, below in zip(first, second, strict=False)
    )


def _parse(path: Path, rows: Iterator[Row]) -> Table:
    rows = itertools.dropwhile(lambda row: _blank(row[1]), rows)
    opening = list(itertools.islice(rows, 2))
    if not opening:
        raise RecordingError(f"{path} is empty")
    line, first = opening[0]
    if any(mark in cell.strip() for cell in first for mark in ";\t"):
        raise RecordingError(
            f"{path} line {line} has semicolons or tabs; save it with commas and decimal points"
        )
    named = any(map(str.strip, first)) and _are_names(first, opening[-1][1])
    names = tuple(cell.strip() for cell in first) if named else ()
    values, faults = _read_values(path, itertools.chain(opening[named:], rows), names, len(first))
    table = np.frombuffer(values).reshape(-1, len(first))
    # A comma at the end of every line makes a last column with no name and nothing in it.
    width = len(first)
    while width > 1 and not first[width - 1].strip() and width - 1 not in faults:
        if not np.isnan(table[:, width - 1]).all():
            break
        width -= 1
    return Table(path, table[:, :width], names[:width], faults)


def _read_values(
    path: Path, rows: Iterator[Row], names: tuple[str, ...], width: int
) -> tuple["array[float]", dict[int, str]]:
    values, blanks = array("d"), 0
    faults: dict[int, str] = {}
    needed = max((i + 1 for i, name in enumerate(names) if name), default=width)
    for line, cells in rows:
        if _blank(cells):
            blanks += 1
            continue
        if width == 1:
            # In a file of one column, an empty line before the end is an empty cell.
            values.extend([math.nan] * blanks)
        blanks = 0
        if len(cells) < needed or any(map(str.strip, cells[width:])):
            raise RecordingError(f"{path} line {line} has {len(cells)} cells, but the first row has {needed}")
        for index, cell in enumerate(cells[:width]):
            number = _number(cell)
            if number is None and index not in faults:
                where = f"{path} line {line}, {label(names, index)}"
                faults[index] = f'{where}: "{cell.strip()[:MAX_QUOTED]}" is not a number'
            values.append(math.nan if number is None else number)
        values.extend([math.nan] * (width - len(cells)))
    return values, faults
