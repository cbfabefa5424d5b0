"""Excel workbooks. A sheet is turned into text, since it has the same titles, units and totals as a CSV file."""

import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from itertools import chain
from typing import Any

from ..options import Options
from ..source import CHUNK, Source, chunks_of
from ..table import RecordingError, Table, folded
from ..text.delimited import DelimitedTable
from ..text.lines import Lines

_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})(\d{1,10})["']""")


_EMPTY_CELL, _EMPTY_ROW = re.compile(rb"<c [^<>]*(/>|></c>)"), re.compile(rb"<row [^<>]*(/>|></row>)")
_LONGEST_ROW = 2**16
_DAY_0 = datetime(1899, 12, 31)
"""A spreadsheet's duration of a day or more comes as a date soon after this."""


def open_xlsx(source: Source, archive: zipfile.ZipFile, options: Options) -> Table:
    library = source.library("python_calamine", "an Excel workbook")
    source.check_unpacked(sum(entry.file_size for entry in archive.infolist()), in_memory=True)
    with source.guarded():
        # A sheet is loaded as a full rectangle, however few of its cells are filled.
        source.check_unpacked(8 * max(_area(archive, name) for name in archive.namelist()), in_memory=True)
        book = library.CalamineWorkbook.from_filelike(source.rewound())
        names, wanted = book.sheet_names, options.get("sheet")
        listed = ", ".join(f'"{name}"' for name in names[:12])
        if wanted is not None and folded(wanted) in map(folded, names):
            name = next(name for name in names if folded(name) == folded(wanted))
        elif wanted is not None and len(names) > 1:
            raise RecordingError(f'{source.path} has no sheet "{wanted}": it has {listed}')
        else:
            heights = {name: book.get_sheet_by_name(name).height for name in names} if len(names) > 1 else {}
            name = max(names, key=lambda name: heights.get(name, 0))
        text = source.rewritten(_lines(book.get_sheet_by_name(name)))
    table = DelimitedTable(Lines(text), options | {"decimal": None}, "\t")
    if wanted is None and sum(map(bool, heights.values())) > 1:
        table.remarks.append(
            f'{source.path} has the sheets {listed}; read "{name}", and --sheet chooses another'
        )
    return table


def _area(archive: zipfile.ZipFile, name: str) -> int:
    """The cells from the corner of a sheet to its furthest row and column that hold a value."""
    rows, letters, tail = 0, {b"A"}, b""
    with archive.open(name) as file:
        for chunk in chain(chunks_of(file), [b""]):
            data = tail + chunk
            # The last row may be cut, and then look filled.
            cut = data.rfind(b"<row ", -_LONGEST_ROW) if len(chunk) == CHUNK else len(data)
            data, tail = (data[:cut], data[cut:]) if cut >= 0 else (data, data[-32:])
            found = _REFERENCE.findall(_EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", data)))
            rows = max([rows, *(int(row) for _, row in found)])
            letters.update(column for column, _ in found)
    last = max((column.upper() for column in letters), key=lambda column: (len(column), column))
    return rows * sum((letter - 64) * int(26**place) for place, letter in enumerate(reversed(last)))


def _lines(sheet: Any) -> Iterator[bytes]:
    for row in sheet.to_python(skip_empty_area=False):
        yield ("\t".join(map(_text, row)) + "\n").encode()


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return '"' + " ".join(cell.split()).replace('"', '""') + '"' if cell else ""
    if isinstance(cell, date) and cell.year <= 1900:
        cell = datetime.fromisoformat(cell.isoformat()) - _DAY_0
        # Spreadsheets count a 29th of February in 1900, which comes as the 28th again.
        cell += timedelta(cell.days >= 60)
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
