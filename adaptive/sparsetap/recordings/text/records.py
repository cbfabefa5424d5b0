"""Text that names each value as it goes: JSON, JSON Lines, and logs such as "valve:0.1, flow:2"."""

import json
import re
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from ..cells import is_cut_short
from ..instants import spelling_of
from ..table import BLOCK, PREVIEW, Block, Cells, Field, RecordingError, Table
from ..words import is_unit, word_value
from .dialects import RECEIVED, without_stamp
from .documents import Record, flattened, records_in
from .lines import FOOTER, Lines

Parser = Callable[[str], Record | None]

MAX_DEPTH = 8
"""Of objects within objects."""
_WORD = r"[^\W\d][^\s,;|:=]{0,60}"
# A label of several words must follow a separator, or its first could be the unit of the value before.
_LABEL = re.compile(
    rf"(?<![^\s,;|>])((?:(?:^|(?<=[,;|\t])|(?<=[,;|] ))(?:{_WORD} ){{1,3}})?{_WORD}"
    r"(?: \d| ?[(\[][^\s)\]]{1,12}[)\]])?) ?[:=] *"
)
_LOGGED = re.compile(r"(\d[\d:.,T/ +-]{4,32}\dZ?)\s[^\d,;]*")
"""A logger's time, and its level or name."""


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
        """The lines, less a last one that is cut."""
        recent, number = deque[str](maxlen=FOOTER), 0
        for number, line in enumerate(chain.from_iterable(self._lines.chunks()), 1):
            if recent:
                yield number - 1, recent[-1]
            recent.append(line)
        if self._lines.finished or not self._is_cut(recent):
            yield number, recent[-1]
        else:
            self.skip(number, "is cut short, and is left out")

    def _is_cut(self, lines: Iterable[str]) -> bool:
        """Whether the last has fewer names than the one before, or ends in the middle of a value."""
        *above, own = (self._parse(without_stamp(line.strip())[1]) or {} for line in lines)
        if above and len(own) < len(above[-1]):
            return True
        if not own or self._parse is _json_line:
            return False
        name, value = own.popitem()
        return is_cut_short(value, (record.get(name, "") for record in above))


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
    return DocumentTable(lines, records_in(document, MAX_DEPTH))


def _json_line(text: str) -> Record | None:
    """Anything before the object, such as an MQTT topic, is passed over."""
    start = 0 if text[:1] + text[-1:] == "[]" else text.find("{") if text.endswith("}") else -1
    if start >= 0 and not re.search(r"[,;\t|]", text[:start]):
        with suppress(ValueError, RecursionError):
            return dict(flattened(json.loads(text[start:]), "", MAX_DEPTH))
    return None


def _labelled(text: str) -> Record | None:
    lead, *parts = _LABEL.split(text[:10_000])
    logged = _LOGGED.fullmatch(lead)
    stamp = {RECEIVED: logged[1]} if logged and spelling_of(logged[1]) else {}
    if not parts or (lead.strip(" >") and not stamp) or len(set(parts[::2])) < len(parts) // 2:
        return None
    values = [value.strip(" \t,;|") for value in parts[1::2]]

    def is_one(value: str) -> bool:
        number, _, unit = value.partition(" ")
        return not re.search(r"[;\t|]|,.*,|\..*,|,.*\.", value) and (
            not unit or is_unit(unit) or word_value(value) is not None or ":" in unit or not number
        )

    return stamp | dict(zip(parts[::2], values, strict=True)) if all(map(is_one, values)) else None


def _cells(records: Iterable[Record], name: str, numeric: bool) -> Cells:
    values = [record.get(name) for record in records]
    if numeric and not any(isinstance(value, str) for value in values):
        with suppress(OverflowError):
            return np.array(values, float)
    return np.array(["" if value is None else str(value) for value in values], object)
