"""Finding the table in a text file: its encoding, its separator, its names and its first row of samples."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from .numbers import is_number, readings
from .table import RecordingError

SEPARATORS = ("\t", ";", "|", ",", " ")
PROBED = 200
"""Lines from which the separator and the numeric columns are judged."""
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_UNIT = re.compile(
    r"|[\[(].*[\])]|.*[°%/µμ²³Ω].*|[kmMunh]?(V|A|W|s|Hz|Pa|m|g|N|K|l|L|bar|Nm|Wh)"
    r"|deg\w*|sec\w*|min|rpm|psi|pH|ppm|[-CF]"
)

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""


def decode(path: Path, data: bytes) -> list[str]:
    """The file's lines."""
    head = data[:512]
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in head:
        if all(head[half::2].count(0) < 0.4 * len(head) for half in (0, 1)):
            raise RecordingError(f"{path} is not text, WAV, NPY, NPZ or MAT")
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise RecordingError(
                f"{path} starts as {encoding.upper()} text, but is cut short or damaged"
            ) from None
        # Numbers are ASCII in every code page, so a wrong guess can only misspell a name.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return re.split(r"\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a\0"))


def split(path: Path, lines: Sequence[str], separator: str) -> Iterator[Row]:
    spaced = (line.replace("\t", " ").strip() for line in lines) if separator == " " else lines
    reader = csv.reader(spaced, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise RecordingError(
            f"{path} line {reader.line_num}: {error}; is a quotation mark left open?"
        ) from None


def probe(path: Path, lines: Sequence[str]) -> tuple[str, set[int], list[str]]:
    """The separator that makes most sense of the later lines, the numeric columns, and those lines' cells."""
    filled = [line for line in lines if line.strip(" \t,;|")]
    later = filled[len(filled) // 2 :]
    later, best = later[:: len(later) // PROBED + 1], None
    for separator in SEPARATORS:
        rows = [cells for line in later for _, cells in split(path, [line], separator)]
        numeric = Counter(index for cells in rows for index, cell in enumerate(cells) if is_number(cell))
        cells = [cell for row in rows for cell in row if cell.strip()]
        parted = sum(len(row) > 1 for row in rows) > len(rows) / 2
        # A tab, semicolon or bar on most lines is a separator. A comma may be a decimal mark, and a space padding.
        score = (
            bool(numeric),
            parted and separator in "\t;|",
            round(numeric.total() / max(len(cells), 1), 2),
            parted,
            separator in filled[0].strip(),
        )
        if best is None or score > best[0]:
            best = (
                score,
                separator,
                {index for index, count in numeric.items() if 4 * count >= max(numeric.values())},
                cells,
            )
    assert best is not None
    return best[1:]


def is_comment(cells: list[str]) -> bool:
    """Spreadsheets' errors, such as #DIV/0!, are cells."""
    return bool(cells and re.match(r"\s*(%|//|#(?![A-Z/0]+[!?]|N/A|##+$))", cells[0]))


def heading(rows: list[Row], numeric: set[int]) -> tuple[tuple[str, ...], int]:
    """The columns' names, and how many rows come before the samples."""

    def numbers(cells: list[str]) -> list[bool]:
        return [is_number(cells[i]) for i in numeric if i < len(cells) and cells[i].strip()]

    def is_sample(cells: list[str]) -> bool:
        return len(cells) > max(numeric) and any(numbers(cells)) and all(readings(cells[i]) for i in numeric)

    start = next(
        (at for at, (_, cells) in enumerate(rows) if is_sample(cells) and not is_comment(cells)), len(rows)
    )
    wordy: list[tuple[int, list[str]]] = []
    for at, (_, cells) in enumerate(rows[:start]):
        if is_comment(cells):
            first = cells[0].strip().lstrip("#%/ ")
            cells = [first, *cells[1:]] if first else cells[1:]
        found = numbers(cells)
        covers = 2 * len(found) > len(numeric) and len(cells) > max(numeric)
        # Too few names just above the samples mean that the samples were split wrongly, which must not pass.
        may_name = covers or (at == start - 1 and len(found) > 1 and not wordy)
        if may_name and not any(found) and not all(readings(cell) for cell in cells):
            wordy.append((at, [cell.strip() for cell in cells]))
    if not wordy:
        return (), _first_like_a_sample(rows, 0, start, numeric)
    last, names = wordy[-1]
    if (
        len(wordy) > 1
        and wordy[-2][0] == last - 1
        and 2 * sum(bool(_UNIT.fullmatch(n)) for n in names) >= len(names)
    ):
        names = wordy[-2][1]
    return tuple(names), _first_like_a_sample(rows, last + 1, start, numeric)


def _first_like_a_sample(rows: list[Row], after: int, start: int, numeric: set[int]) -> int:
    """Step back over rows with a typing mistake or only missing values, which must not pass for titles."""
    while start > after:
        cells = rows[start - 1][1]
        if len(cells) <= max(numeric) or is_comment(cells) or not "".join(cells).strip():
            break
        if not any(readings(cells[i]) for i in numeric if cells[i].strip()):
            break
        if (
            not after
            and not re.match(r"\s*[-+.\d]|\s*$", cells[min(numeric)])
            and not readings(cells[min(numeric)])
        ):
            break  # A setting, such as "Rate,1000".
        start -= 1
    return start
