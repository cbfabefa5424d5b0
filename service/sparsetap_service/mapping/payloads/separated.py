"""Values with separators between: a sample a line, perhaps under a header or each with a label such as `u=1.5`."""

import csv
import re

from sparsetap.recordings.words import readings, without_unit, word_value

from ..spec import Source
from .readings import (
    LONGEST_WORD,
    Absent,
    Numbers,
    PayloadError,
    Reading,
    check_count,
    only,
    seconds_in,
    seq_in,
)

SEPARATORS = "\t;|, "
"""The first that occurs is taken, so a comma is a decimal mark wherever one of those before it is used."""
_LABELLED = re.compile(r"([^\W\d][\w .-]{0,63}?) ?[=:] ?(.*)")

Row = dict[str, str]
"""Each cell by its index from 0, and by its name if it has one."""


def rows_in(text: str) -> list[Row]:
    separator = next((mark for mark in SEPARATORS if mark in text), ",")
    check_count(text.count("\n") + text.count("\r") + text.count(separator), "lines and cells")
    try:
        lines = csv.reader(filter(str.strip, text.splitlines()), delimiter=separator, skipinitialspace=True)
        table = [[cell.strip() for cell in line] for line in lines]
    except csv.Error as error:
        raise PayloadError(f"the payload is not separated values: {error}") from None
    header = (
        table.pop(0)
        if len(table) > 1 and all(map(_is_name, table[0])) and not all(map(_is_name, table[1]))
        else []
    )
    rows = []
    for cells in table:
        row: Row = {}
        for index, cell in enumerate(cells):
            name = header[index] if index < len(header) else None
            if labelled := _LABELLED.fullmatch(cell):
                name, cell = labelled.groups()
            row[str(index)] = cell
            if name:
                row[name] = cell
        rows.append(row)
    return rows


def read(rows: list[Row], source: Source, numbers: Numbers) -> list[Reading]:
    if not rows:
        raise Absent("the payload has no values")
    for row in rows:
        for path in (source.path or "0", source.time, source.seq):
            if path and path not in row:
                raise Absent(f'there is no "{path}" here, {only(row)}')
        if not source.path and "1" in row:
            raise PayloadError(
                "the payload has several columns; give one's index from 0, or its name, as the path"
            )
    values = [numbers.of(row[source.path or "0"]) for row in rows]
    seq = seq_in(rows[0][source.seq], source, len(rows)) if source.seq else None
    if not source.time:
        return [Reading(values, None, seq)]
    return [
        Reading([value], seconds_in(row[source.time], source.time_unit), None if seq is None else seq + at)
        for at, (value, row) in enumerate(zip(values, rows, strict=True))
    ]


def _is_name(cell: str) -> bool:
    if len(cell) > LONGEST_WORD or _LABELLED.fullmatch(cell) or cell[:1].isdigit():
        return False
    # "t" is a state as well, but more often the time's name.
    return cell in ("t", "T", "f", "F") or (word_value(cell) is None and not readings(without_unit(cell)[0]))
