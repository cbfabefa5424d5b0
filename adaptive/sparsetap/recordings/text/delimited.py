"""A table of separated cells. Its layout is worked out on a sample, and NumPy's compiled parser reads the body.

Only a chunk that the parser refuses, and the file's last lines, are looked at row by row.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, pairwise, zip_longest

import numpy as np

from ..cells import decimal_marks, is_cut_short, is_number
from ..instants import spelling_of
from ..options import Options, missing_words
from ..table import PREVIEW, Block, Cells, Field, RecordingError, Table, name_and_unit
from .dialects import PAUSE, Dialect, find_dialect
from .heading import Heading, find_heading
from .layout import Layout, Row, has_decimal_commas, is_comment, split, split_each
from .lines import FOOTER, Lines
from .settings import described, settings_in

_SUMMARY = "holds limits or a summary, and is left out"


class DelimitedTable(Table):
    def __init__(self, lines: Lines, options: Options, separator: str | None = None) -> None:
        path, decimal, head = lines.source.path, options.get("decimal"), lines.head()
        later, notices = lines.later(head), list[str]()
        if not later:
            raise RecordingError(f"{path} holds no samples in its first {len(head):,} lines")
        dialect = find_dialect(path, head, later, separator)
        if dialect.separator == "," and has_decimal_commas(path, head + later, notices, decimal):
            dialect = Dialect(";")
        head, later = next(dialect.rewrite([head])), next(dialect.rewrite([later]))
        self._probed = split_each(path, later, dialect.separator)
        self._layout = layout = Layout.of(self._probed, missing_words(options), dialect.added)
        if not layout.numeric:
            raise RecordingError(f"{path} holds no samples: no column of its later lines has numbers")
        rows = list(split(path, head[: 20 * PREVIEW], dialect.separator))
        heading = find_heading(rows, layout, spaced=dialect.separator == " ")
        self.path, self._lines, self._dialect, self.added = path, lines, dialect, dialect.added
        self._start = rows[heading.start - 1][0] if heading.start else 0
        body = [row for row in rows[heading.start :] if not is_comment(row[1])]
        self._first = [
            cells
            for _, cells in body[:PREVIEW]
            if (layout.has_value(cells) or layout.has_stamp(cells)) and not layout.is_summary(cells)
        ]
        if not self._first:
            raise RecordingError(f"{path} holds no samples")
        above = [cells for _, cells in rows[: heading.start]]
        self._repeated = {line for line in head[: self._start] if re.search(r"[^\W\d]", line)}
        self._headings = [cells[self.added :] for cells in above if any(map(str.isalpha, "".join(cells)))]
        self._summaries = heading.summaries
        self.decimal_marks = frozenset(decimal or decimal_marks(cell for row in self._probed for cell in row))
        super().__init__(path, self._fields(heading, above), notices)

    def _fields(self, heading: Heading, above: list[list[str]]) -> list[Field]:
        names, units, layout, dialect = list(heading.names), heading.units, self._layout, self._dialect
        rows = self._first + [cells for cells in self._probed if layout.is_sample(cells)]
        settings = dialect.settings or settings_in(above)
        if names:
            # Rigol writes settings to the right of the names, and their values beside the units.
            pairs = list(zip_longest(names, units, fillvalue=""))[max(layout.numeric) + 1 :]
            settings = settings_in([name, unit] for name, unit in pairs if is_number(unit)) | settings
            while names and (not names[-1] or _is_setting(names, units, max(layout.numeric))):
                names.pop()
            width = len(names) if dialect.ragged else min(len(names), max(map(len, rows))) or len(rows[0])
            if dialect.separator == " " and len(names) > width:
                raise RecordingError(
                    f"{self.path} has {len(names)} names over {width} columns; put names with spaces in quotes"
                )
        else:
            usual = [cells for cells in rows if len(cells) <= len(rows[0])]
            width = max(at + 1 for cells in usual for at, cell in enumerate(cells) if cell.strip())
        given, aliases = dict(enumerate(names)), [*heading.aliases, *[""] * width]
        given |= {at: name for at, name in dialect.names.items() if not given.get(at) or at < dialect.added}
        for at, alias in dialect.aliases.items():
            aliases[at : at + 1] = [alias]
        # EnergyPlus says after the unit how often it reports.
        for at, name in given.items():
            if short := re.fullmatch(r"(.*\[.*\]) ?\([A-Za-z ]+\) *", name[:300]):
                given[at], aliases[at : at + 1] = short[1], [name]
        units = [unit.strip("[]() ") for unit in [*units, *[""] * width]]
        fields = [
            Field(given.get(at, ""), units[at] or name_and_unit(given.get(at, ""))[1], alias=aliases[at])
            for at in range(width)
        ]
        return described(fields, settings, dialect.first_channel)

    def preview(self, column: int) -> Cells:
        return np.array(_column(self._first, column), object)

    def scattered(self, column: int) -> Sequence[str]:
        return _column(self._probed, column)

    def _blocks(self, columns: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        for line in self._summaries:
            self.skip(line, _SUMMARY)
        # Where commas are decimal marks, 1.200 is not what the parser would make of it.
        numeric = () if "," in self.decimal_marks else numeric
        done = 0
        for lines, following in pairwise(_with_end(self._dialect.rewrite(self._lines.chunks()))):
            assert lines is not None
            skipped = min(len(lines), max(0, self._start - done))
            first, done, lines = done + skipped + 1, done + len(lines), lines[skipped:]
            kept = len(lines) if following is not None else _footer_start(lines)
            if kept:
                body = lines[:kept]
                yield self._parsed(body, first, columns, numeric) or self._block(
                    self._split(body, first), columns
                )
            if following is None:
                yield self._block(
                    self._without_footer(list(self._split(lines[kept:], first + kept))), columns
                )

    def _split(self, lines: list[str], first: int) -> Iterator[Row]:
        return (
            row for row in split(self.path, lines, self._dialect.separator, first) if not is_comment(row[1])
        )

    def _parsed(
        self, lines: list[str], first: int, columns: Collection[int], numeric: Collection[int]
    ) -> Block | None:
        """None unless every line is a row, and all have the same number of cells."""
        separator = self._dialect.separator
        count = len(next(split(self.path, lines[:1], separator, first))[1])
        if self.added or count < self._least or (0 not in numeric and _has_comment(lines)):
            return None
        for as_numbers in (numeric, ()) if numeric else ((),):
            if not as_numbers and not (self._repeated.isdisjoint(lines) and not _has_comment(lines)):
                return None
            kinds = ["f8" if at in as_numbers else "O" if at in columns else "U1" for at in range(count)]
            try:
                rows = np.loadtxt(
                    lines,
                    np.dtype([("", kind) for kind in kinds]),
                    delimiter=separator.strip(" ") or None,
                    comments=None,
                    quotechar='"',
                    ndmin=1,
                )
            except ValueError:
                continue
            if len(rows) != len(lines) or any(
                (rows[f"f{at}"] != "").any() for at in range(len(self.fields), count)
            ):
                return None
            cells = {at: rows[f"f{at}"] if at < count else np.full(len(rows), "", object) for at in columns}
            return Block(np.arange(first, first + len(rows)), cells)
        return None

    @property
    def _least(self) -> int:
        """The cells that a row must have. Remarks at its end may be left off."""
        return (
            1
            if self._dialect.ragged
            else min(len(self.fields), max(self._layout.numeric | self._layout.stamped) + 1)
        )

    def _block(self, rows: Iterable[Row], columns: Collection[int]) -> Block:
        width, least, layout = len(self.fields), self._least, self._layout
        lines: list[int] = []
        kept: list[list[str]] = []
        aside = False
        for line, cells in rows:
            text = "".join(cells[self.added :])
            # In a file of one column, an empty line before the end is an empty cell.
            if len(cells) <= 1 and not text.strip() and width > 1:
                continue
            if not text[:1].isdigit() or len(cells) < least:
                if layout.is_summary(cells) and (
                    not cells[0].strip() or 0 in layout.numeric | layout.stamped
                ):
                    self.skip(line, _SUMMARY)
                    continue
                if pause := PAUSE.fullmatch(text):
                    self.skip(line, "starts a segment after a pause, which counts as missing samples")
                    lines += [line] * int(pause[1])
                    kept += [[]] * int(pause[1])
                    continue
                if why := self._interruption(cells, text):
                    self.skip(line, f"{why}; without a time column it counts as a missing sample")
                    if not aside:
                        lines.append(line)
                        kept.append([])
                    aside = True
                    continue
            if (len(cells) < least and text.strip()) or (
                len(cells) > width and any(map(str.strip, cells[width:]))
            ):
                advice = "; with decimal commas, separate the columns by semicolons" * (len(cells) > width)
                raise RecordingError(
                    f"{self.path} line {line} has {len(cells)} cells, but the first row has {width}{advice}"
                )
            lines.append(line)
            kept.append(cells)
            aside = False
        return Block(np.array(lines, np.int64), {at: np.array(_column(kept, at), object) for at in columns})

    def _interruption(self, cells: list[str], text: str) -> str | None:
        """What a line among the samples is, if it is none."""
        if cells[self.added :] in self._headings:
            return "repeats the heading"
        is_message = (
            len(cells) < self._least and text.strip()[:1].isalpha() and not self._layout.has_value(cells)
        )
        return "is a message" if is_message else None

    def _without_footer(self, rows: list[Row]) -> list[Row]:
        layout = self._layout
        if len(rows) > 1 and not self._lines.finished and self._is_cut(rows):
            self.skip(rows.pop()[0], "is cut short, and is left out")
        while rows:
            line, cells = rows[-1]
            filled = [cell for cell in cells[self.added :] if cell.strip()]
            if layout.is_summary(cells):
                self.skip(line, _SUMMARY)
            elif layout.has_value(cells) or (
                filled and layout.is_whole(cells) and (len(filled) > 1 or len(cells) == 1)
            ):
                break
            elif filled:
                self.skip(line, "has no numbers, and is left out")
            rows.pop()
        return rows

    def _is_cut(self, rows: list[Row]) -> bool:
        """Whether the last line, which has no line end, stops in the middle."""
        cells = rows[-1][1]
        if len(cells) < max(self._least, 1):
            return bool(cells)
        last = len(cells) - 1
        if last in self._layout.stamped:
            return not spelling_of(cells[last].strip())
        above = _column([own for _, own in rows[:-1]], last)
        return last in self._layout.numeric and is_cut_short(cells[last], above)


def _with_end(chunks: Iterator[list[str]]) -> Iterator[list[str] | None]:
    yield from chunks
    yield None


def _footer_start(lines: list[str]) -> int:
    """Where the last lines begin. They never begin inside quotation marks."""
    start = max(0, len(lines) - FOOTER)
    return 0 if sum(line.count('"') for line in islice(lines, start, None)) % 2 else start


def _has_comment(lines: list[str]) -> bool:
    text = "\n" + "\n".join(lines)
    return any(mark in text for mark in "#%/") and bool(re.search(r"\n[ \t]*(#|%|//)", text))


def _is_setting(names: list[str], units: list[str], last_numeric: int) -> bool:
    """Whether the last of the names stands over no column."""
    at = len(names) - 1
    return at > last_numeric and ("=" in names[at] or any(map(is_number, units[at : at + 1])))


def _column(rows: Sequence[list[str]], column: int) -> list[str]:
    return [cells[column] if column < len(cells) else "" for cells in rows]
