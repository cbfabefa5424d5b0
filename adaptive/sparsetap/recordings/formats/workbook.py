"""Excel workbooks. A sheet is turned into text, since it has the same titles, units and totals as a CSV file."""

import re
import zipfile
from collections.abc import Iterator
from typing import Any

from ..options import Options
from ..source import Source, chunks_of
from ..table import RecordingError, Table, folded
from ..text.delimited import DelimitedTable
from ..text.lines import Lines

_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})(\d{1,10})["']""")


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
    """The cells from the corner of a sheet to its furthest row and column."""
    rows, letters, tail = 0, {b"A"}, b""
    with archive.open(name) as file:
        for chunk in chunks_of(file):
            found = _REFERENCE.findall(tail + chunk)
            rows, tail = max([rows, *(int(row) for _, row in found)]), chunk[-32:]
            letters.update(column for column, _ in found)
    last = max((column.upper() for column in letters), key=lambda column: (len(column), column))
    return rows * sum((letter - 64) * int(26**place) for place, letter in enumerate(reversed(last)))


def _lines(sheet: Any) -> Iterator[bytes]:
    for row in sheet.to_python(skip_empty_area=False):
        yield ("\t".join(map(_text, row)) + "\n").encode()


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return '"' + " ".join(cell.split()).replace('"', '""') + '"' if cell else ""
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
