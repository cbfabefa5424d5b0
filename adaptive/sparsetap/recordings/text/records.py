"""Text that names each value as it goes: JSON, JSON Lines, and logs such as "valve:0.1, flow:2"."""

import json
import re
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from ..table import BLOCK, PREVIEW, Block, Cells, Field, RecordingError, Table
from ..words import is_unit, word_value
from .dialects import without_stamp
from .lines import Lines

Record = dict[str, Any]
Parser = Callable[[str], Record | None]

RECEIVED = "received time"
MAX_DEPTH = 8
"""Of objects within objects."""
_WORD = r"[^\W\d][^\s,;|:=]{0,60}"
# A label of several words must follow a separator, or its first could be the unit of the value before.
_LABEL = re.compile(
    rf"(?<![^\s,;|>])((?:(?:^|(?<=[,;|\t])|(?<=[,;|] ))(?:{_WORD} ){{1,3}})?{_WORD}"
    r"(?: \d| ?[(\[][^\s)\]]{1,12}[)\]])?) ?[:=] *"
)


class RecordTable(Table):
    decimal_marks = frozenset(".")

    def __init__(self, lines: Lines, later: Iterable[Record]) -> None:
        """The columns are the names in the first records and in `later`."""
        self.path, self._lines, self._skipped = lines.source.path, lines, {}
        self._first = [record for _, record in islice(self._records(), PREVIEW) if record]
        self._names = list(dict.fromkeys(name for record in chain(self._first, later) for name in record))
        if not self._first:
            raise RecordingError(f"{self.path} holds no samples")
        self.added = int(self._names[0] == RECEIVED)
        super().__init__(self.path, [Field(name) for name in self._names])

    @abstractmethod
    def _records(self) -> Iterator[tuple[int, Record]]:
        """Each with its place in the file."""

    def preview(self, column: int) -> Cells:
        return _cells(self._first, self._names[column], False)

    def _blocks(self, columns: Collection[int], numeric: Collection[int]) -> Iterator[Block]:
        numbered = self._records()
        while batch := list(islice(numbered, BLOCK // 8)):
            lines, records = zip(*batch, strict=True)
            yield Block(
                np.array(lines), {at: _cells(records, self._names[at], at in numeric) for at in columns}
            )


class LogTable(RecordTable):
    """A record a line. Neighbouring lines with no name in common make one."""

    def __init__(
        self, lines: Lines, parse: Parser, later: list[Record], usual: Collection[str] | None
    ) -> None:
        """If `usual` is given, other labels belong to messages, such as "Version: 2"."""
        self._parse, self._usual = parse, usual
        super().__init__(lines, ({k: v for k, v in r.items() if usual is None or k in usual} for r in later))

    def _records(self) -> Iterator[tuple[int, Record]]:
        held: Record = {}
        first, stamp, unread = 0, "", 0
        for number, line in self._numbered():
            received, text = without_stamp(line.strip())
            record = self._parse(text) if text.strip() else {}
            if record and self._usual is not None:
                record = {name: value for name, value in record.items() if name in self._usual} or None
            if record is None and held:
                self.skip(number, "is no record; without a time column it counts as a missing sample")
                unread = number
            if not record:
                continue
            if held and not held.keys().isdisjoint(record):
                yield first, {RECEIVED: stamp} | held if stamp else held
                held = {}
                if unread:
                    yield unread, {}
            if not held:
                first, stamp, unread = number, received, 0
            held |= record
        if held:
            yield first, {RECEIVED: stamp} | held if stamp else held

    def _numbered(self) -> Iterator[tuple[int, str]]:
        """The lines, less a last one that has no line end and fewer names than the one before."""
        before, last = "", None
        for numbered in enumerate(chain.from_iterable(self._lines.chunks()), 1):
            if last:
                yield last
                before = last[1]
            last = numbered
        if last:
            whole, own = (
                len(self._parse(without_stamp(line.strip())[1]) or ()) for line in (before, last[1])
            )
            if self._lines.finished or own >= whole:
                yield last
            else:
                self.skip(last[0], "is cut short, and is left out")


class DocumentTable(RecordTable):
    """One JSON document, held in memory."""

    place = "record"

    def __init__(self, lines: Lines, records: list[Record]) -> None:
        self._all = records
        super().__init__(lines, records)

    def _records(self) -> Iterator[tuple[int, Record]]:
        return enumerate(self._all, 1)


def open_records(lines: Lines) -> Table | None:
    """None if the text is not of this kind."""
    source = lines.source
    opening = source.read(lines.start, 4096).lstrip()
    is_json = bool(re.match(rb'\{\s*"|\[\s*[\[{]', opening))
    if not is_json or b"\n" in opening.rstrip():
        later = [without_stamp(line.strip())[1] for line in lines.later(lines.head())]
        for parse in (_json_line, _labelled):
            records = [record for record in map(parse, later) if record]
            if 2 * len(records) > len(later) and not (is_json and opening.startswith(b"[")):
                names = [name for record in records for name in record]
                usual = {name for name in set(names) if names.count(name) > len(records) // 50}
                return LogTable(lines, parse, records, usual if parse is _labelled else None)
    if not is_json:
        return None
    source.check_unpacked(source.size, in_memory=True)
    try:
        document = json.loads(source.read(lines.start, lines.end - lines.start))
    except (ValueError, RecursionError) as error:
        if records := [record for record in map(_json_line, lines.head()[:2]) if record]:
            return LogTable(lines, _json_line, records, None)
        raise RecordingError(f"{source.path} is not valid JSON: {error}") from None
    return DocumentTable(lines, _records_in(document, MAX_DEPTH))


def _json_line(text: str) -> Record | None:
    """Anything before the object, such as an MQTT topic, is passed over."""
    if text.endswith("}") and (start := text.find("{")) >= 0 and not re.search(r"[,;\t|]", text[:start]):
        with suppress(ValueError, RecursionError):
            return dict(_flattened(json.loads(text[start:]), "", MAX_DEPTH))
    return None


def _labelled(text: str) -> Record | None:
    lead, *parts = _LABEL.split(text[:10_000])
    if not parts or lead.strip(" >") or len(set(parts[::2])) < len(parts) // 2:
        return None
    values = [value.strip(" \t,;|") for value in parts[1::2]]

    def is_one(value: str) -> bool:
        number, _, unit = value.partition(" ")
        return not re.search(r"[;\t|]|,.*,|\..*,|,.*\.", value) and (
            not unit or is_unit(unit) or word_value(value) is not None or ":" in unit or not number
        )

    return dict(zip(parts[::2], values, strict=True)) if all(map(is_one, values)) else None


def _flattened(value: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield name, value
    elif depth and isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(inner, f"{name}.{key}" if name else key, depth - 1)
    elif depth:
        for number, inner in enumerate(value[:64], 1):
            yield from _flattened(inner, f"{name}({number})", depth - 1)


def _records_in(value: Any, depth: int) -> list[Record]:
    """The longest table in a document: a list of objects or rows, lists of those, or an object of columns."""
    if not depth or not isinstance(value, dict | list):
        return []
    if isinstance(value, list):
        if all(isinstance(inner, list) and inner and isinstance(inner[0], dict) for inner in value):
            value = list(chain.from_iterable(value))
        return [dict(_flattened(inner, "", depth)) for inner in value if isinstance(inner, dict | list)]
    columns = {
        name: inner
        for name, inner in value.items()
        if isinstance(inner, list) and not any(isinstance(cell, dict | list) for cell in inner)
    }
    length = max(map(len, columns.values()), default=0)
    columns = {name: inner for name, inner in columns.items() if len(inner) == length}
    own = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return max([own, *(_records_in(inner, depth - 1) for inner in value.values())], key=len)


def _cells(records: Iterable[Record], name: str, numeric: bool) -> Cells:
    values = [record.get(name) for record in records]
    if numeric and not any(isinstance(value, str) for value in values):
        with suppress(OverflowError):
            return np.array(values, float)
    return np.array(["" if value is None else str(value) for value in values], object)
