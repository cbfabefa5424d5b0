"""Programs whose text is not quite a table. Each dialect rewrites it into one, line for line."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..instants import seconds_of, spelling_of
from .layout import find_separator, split_each
from .settings import Settings, amount, settings_in

Chunks = Iterator[list[str]]

STAMPED = re.compile(r"\[([^\]]{5,40})\] ?|(\d[\d:.,TZ /-]{4,40}) -?> ?")
"""What the Arduino IDE and terminal programs put before each line that they receive."""
RECEIVED = "received time"
PAUSE = re.compile(r"\(pause: (\d{1,4})\)")
"""Stands in place of so many samples."""


class Dialect:
    """An ordinary table."""

    ragged = False
    """Whether a row may end early."""
    added = 0
    """Columns put before the file's own."""
    first_channel = 1
    """The column that a setting's first value is for."""

    def __init__(self, separator: str) -> None:
        self.separator = separator
        self.settings: Settings = {}
        self.names: dict[int, str] = {}
        """Of columns that the text leaves without."""
        self.aliases: dict[int, str] = {}

    def rewrite(self, chunks: Iterable[list[str]]) -> Chunks:
        return iter(chunks)


class Terminal(Dialect):
    """The time at which each line came becomes a column."""

    added = 1

    def __init__(self, separator: str) -> None:
        super().__init__(separator)
        self.names = {0: RECEIVED}

    def rewrite(self, chunks: Iterable[list[str]]) -> Chunks:
        for lines in chunks:
            parts = map(without_stamp, lines)
            yield [f'"{stamp}"{self.separator}{rest}' if rest.strip() else "" for stamp, rest in parts]


class SideBySide(Dialect):
    """Tektronix, LeCroy and Siglent: settings in the first three columns, beside the first samples."""

    first_channel = 4

    def __init__(self, separator: str, rows: list[list[str]]) -> None:
        super().__init__(separator)
        starts = [at for at, cell in enumerate(rows[0]) if cell.strip() == "Record Length"]
        self._aside = {start + offset for start in starts for offset in range(3)}
        self.settings = settings_in(row[:3] for row in rows)
        for start in starts:
            source = settings_in(row[start : start + 2] for row in rows).get("source", [""])[0]
            self.names |= {start + 3: "time (s)", start + 4: source}

    def rewrite(self, chunks: Iterable[list[str]]) -> Chunks:
        for lines in chunks:
            yield [line if line.startswith(self.separator * 3) else self._cleared(line) for line in lines]

    def _cleared(self, line: str) -> str:
        cells = line.split(self.separator)
        return self.separator.join("" if at in self._aside else cell for at, cell in enumerate(cells))


class LabView(Dialect):
    """A measurement file. Each segment may have a header, and may or may not go on from the one before."""

    ragged = True

    def __init__(self, separator: str, head: list[str]) -> None:
        super().__init__(separator)
        header = head[: next((at for at, line in enumerate(head) if line.startswith("X_Value")), 0)]
        self.settings = settings_in(line.split(separator) for line in header)

    def rewrite(self, chunks: Iterable[list[str]]) -> Chunks:
        before: Settings | None = None
        header: Settings = {}
        count, special = 0, False
        for lines in chunks:
            for at, line in enumerate(lines):
                special = (special or line.startswith("***Start_Special")) and "***End_Special" not in line
                if not (special or line[:1].isalpha() or line[:1] == "*" or not line.strip(self.separator)):
                    count += 1
                elif not line.startswith("X_Value"):
                    name, *values = line.split(self.separator)
                    header[name], lines[at] = values, ""
                else:
                    if before is not None:
                        lost = _lost_between(before, header, count)
                        lines[at] = f"(pause: {lost})" if lost else ""
                    before, count = dict(header), 0
            yield lines


class Influx(Dialect):
    """Annotated CSV. Each table has its own header, and its columns are put in the order of the first."""

    def rewrite(self, chunks: Iterable[list[str]]) -> Chunks:
        first: list[str] = []
        own = first
        for lines in chunks:
            for at, line in enumerate(lines):
                if line.startswith("#"):
                    lines[at] = ""
                elif line.startswith(",result,table,"):
                    own = line.split(",")
                    lines[at], first = "" if first else line, first or own
                elif own != first and line:
                    with suppress(csv.Error):
                        cells = dict(zip(own, next(csv.reader([line])), strict=False))
                        csv.writer(text := io.StringIO()).writerow(cells.get(name, "") for name in first)
                        lines[at] = text.getvalue().rstrip()
            yield lines


class Labelled(Dialect):
    """Each line above the samples has a label, and a value for every channel."""

    ragged = True

    def __init__(self, separator: str, channels: dict[int, tuple[str, str, str]]) -> None:
        """`channels` has the name, the unit and another name of each column."""
        super().__init__(separator)
        self.names = {at: f"{name} [{unit}]" if unit else name for at, (name, unit, _) in channels.items()}
        self.aliases = {at: alias for at, (_, _, alias) in channels.items()}

    def rewrite(self, chunks: Iterable[list[str]]) -> Chunks:
        for lines in chunks:
            yield ["" if line.lstrip('"')[:1].isalpha() else line for line in lines]


class RowNames(Dialect):
    """R gives its column of row names no heading."""

    def __init__(self, separator: str, heading: str) -> None:
        super().__init__(separator)
        self._heading = heading

    def rewrite(self, chunks: Iterable[list[str]]) -> Chunks:
        for lines in chunks:
            yield [f"row{self.separator}{line}" if line == self._heading else line for line in lines]


def _labelled(path: Path, head: list[str], separator: str) -> Labelled | None:
    """TwinCAT has a column of times before each channel's, and repeats the label there. Yokogawa has one for all."""
    lines = [line for line in head[:200] if line.lstrip('"')[:1].isalpha()]
    rows = {cells[0]: [cell.strip() for cell in cells] for cells in split_each(path, lines, separator)}
    channels: dict[int, tuple[str, str, str]] = {}

    def cell(label: str, at: int) -> str:
        return "".join(rows.get(label, [])[at : at + 1]).replace("(None)", "")

    if "SampleTime[ms]" in rows and "Name" in rows:
        for at in range(1, len(rows["Name"]), 2):
            channels[at - 1] = "time", "ms", ""
            channels[at] = cell("Name", at), cell("Unit", at), cell("SymbolName", at)
    elif "YREC" in rows and "Ch" in rows:
        channels[0] = "time", "", ""
        for at, number in enumerate(rows["Ch"][1:], 1):
            channels[at] = cell("Tag", at) or number, cell("Unit", at), number
    return Labelled(separator, channels) if channels else None


def _has_row_names(path: Path, head: list[str], separator: str) -> bool:
    """Whether the rows have one cell more than the heading, and that cell is quoted or counts from 1."""
    names, *rows = split_each(path, head[:4], separator)
    are_named = [row[:1] for row in rows] == [["1"], ["2"], ["3"]] or all(
        line[:1] == '"' for line in head[:4]
    )
    is_heading = names and all(name[:1].isalpha() for name in names)
    return bool(rows and is_heading and are_named and all(len(row) == len(names) + 1 for row in rows))


def without_stamp(line: str) -> tuple[str, str]:
    match = STAMPED.match(line)
    if match and spelling_of(stamp := match[1] or match[2]):
        return stamp, line[match.end() :]
    return "", line


def find_dialect(path: Path, head: list[str], later: list[str], separator: str | None) -> Dialect:
    first = next((line for line in head if line.strip(" \t,;|")), "")
    if first.startswith("LabVIEW Measurement"):
        return LabView("," if any(line.startswith("Separator,") for line in head[:20]) else "\t", head)
    if any(line.startswith(",result,table,") for line in head[:5]):
        return Influx(",")
    parts = [without_stamp(line) for line in later]
    if separator is None and 2 * sum(bool(stamp) for stamp, _ in parts) > len(parts):
        separator = find_separator(path, without_stamp(first)[1], [rest for _, rest in parts])
        # Among spaces, the stamp and its arrow are columns already.
        if separator != " " or ">" not in later[0]:
            return Terminal(separator)
    separator = separator or find_separator(path, first, later)
    if first.lstrip('"').startswith("Record Length"):
        rows = split_each(path, head[:40], separator)
        if len(rows[0]) > 4 and all(
            len(row) > 4 and not row[0].strip() for row in split_each(path, later[-1:], separator)
        ):
            return SideBySide(separator, rows)
    if first.lstrip('"').startswith(("Name", "YREC")) and (labelled := _labelled(path, head, separator)):
        return labelled
    return RowNames(separator, head[0]) if _has_row_names(path, head, separator) else Dialect(separator)


def _lost_between(before: Settings, after: Settings, count: int) -> int:
    """The samples between two LabVIEW segments, of which the first has `count`. If the headers do not say, 1."""

    def number(header: Settings, name: str) -> float:
        return amount((header.get(name) or [""])[0]) or 0.0

    def moment(header: Settings) -> float:
        try:
            return seconds_of(f"{header['Date'][0]} {header['Time'][0]}")
        except (LookupError, ValueError):
            return 0.0

    period = number(before, "Delta_X")
    # Delta_X is written with six decimals.
    slack = period / 2 + count * 5e-7 * bool(round(period * 1e6) % 10)
    moved = number(after, "X0") - number(before, "X0"), moment(after) - moment(before)
    if any(abs(by - count * period) <= slack for by in moved):
        return 0
    lost = next((by / period - count for by in moved if by > count * period > 0), 1)
    # Like any long gap it is shortened, so that a small file cannot stand for a huge recording.
    return max(1, round(min(lost, 4 * count, 9999)))
