"""A partition's journal: one JetStream stream, in which a message holds a commit of many streams' records.

Each message expects the one before it, so a writer that has been succeeded fails. A commit too large for a
message is cut into parts, and counts only if all are there. The log is trimmed from its start. So that a
quiet stream cannot hold up the trimming, its records are copied to the end when they have grown old.
"""

import asyncio
import struct
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass

import msgpack
from nats.js.api import Header

from ...errors import Unavailable
from .bus import Bus
from .claim import Claim
from .layout import Layout

FORMAT = 1
_PART = struct.Struct("<HII")  # format, the part's number, the count of parts
SPAN_RECORDS, SPAN_BYTES = 64, 2**16
"""The index has an entry for this much of a stream's records, not for each."""
SLACK_BYTES = 2**18
"""The log may hold three times what is needed, and about this much more."""
CARRY_BYTES = 2**22

Row = tuple[str, int, bytes]
"""The id of a stream's life, a position, and a record."""


@dataclass
class _Place:
    first: int
    last: int
    """Sequence numbers of messages."""
    offset: int
    """Bytes of log before it."""


@dataclass
class _Span:
    place: _Place
    start: int
    position: int
    """Of its first and its last record."""
    size: int
    room: int = SPAN_RECORDS - 1


class Log:
    def __init__(self, bus: Bus, layout: Layout, claim: Claim) -> None:
        self._bus, self._claim = bus, claim
        self._stream, self._subject = (
            layout.stream(f"journal-{claim.lease}"),
            f"{layout.name}.journal.{claim.lease}",
        )
        self._sequence = self._written = self._needed = self._freed = 0
        self._spans: dict[str, list[_Span]] = {}
        self._loaded: dict[str, dict[int, bytes]] = {}
        """What `load` read, until each stream's recovery has taken it."""
        self._appending, self._reading = asyncio.Lock(), asyncio.Lock()

    async def fence(self) -> None:
        """Shut out the writer before."""
        self._sequence = await self._bus.publish(self._subject, _PART.pack(FORMAT, 0, 1) + msgpack.packb([]))

    async def load(self, floors: Mapping[str, int]) -> None:
        """Read the records of these lives, each past its position."""
        places: dict[str, dict[int, _Place]] = defaultdict(dict)
        self._loaded = {life: {} for life in floors}
        async for first, last, rows in self._commits(1, self._sequence):
            place = _Place(first, last, self._written)
            for life, position, payload in rows:
                self._written += len(payload)
                if position > floors.get(life, position):
                    self._loaded[life][position], places[life][position] = payload, place
        for life, found in places.items():
            for position in sorted(found):
                self._index((life, position, self._loaded[life][position]), found[position])
        self._freed = self._written - self._needed

    async def append(self, rows: Sequence[Row]) -> None:
        async with self._appending:
            place = await self._write(rows)
            for row in rows:
                self._index(row, place)
                self._loaded.pop(row[0], None)

    async def read(self, life: str) -> dict[int, bytes]:
        """A life's records by position. Some from before its last trim may be among them."""
        if (found := self._loaded.pop(life, None)) is not None:
            return found
        async with self._reading:
            rows = self._rows(self._spans.get(life, []))
            return {position: payload async for owner, position, payload in rows if owner == life}

    async def trim(self, life: str, position: int | None = None) -> None:
        """A life's records up to `position`, or all, are needed no more."""
        self._loaded.pop(life, None)
        spans = self._spans.pop(life, [])
        if kept := [span for span in spans if position is not None and span.position > position]:
            self._spans[life] = kept
        freed = sum(span.size for span in spans) - sum(span.size for span in kept)
        self._needed, self._freed = self._needed - freed, self._freed + freed
        if self._freed >= max(SLACK_BYTES, self._needed // 8) and not self._reading.locked():
            async with self._reading:
                self._freed = 0
                await self._collect()

    async def _collect(self) -> None:
        oldest = min(
            (span.place.offset for spans in self._spans.values() for span in spans), default=self._written
        )
        if self._written - oldest > 3 * self._needed + SLACK_BYTES:
            await self._carry(self._written - 2 * self._needed)
        async with self._appending:
            # The last message stays in any case, since the next one expects it.
            start = min(
                (span.place.first for spans in self._spans.values() for span in spans), default=self._sequence
            )
        await self._bus.purge(self._stream, before=start)

    async def _carry(self, offset: int) -> None:
        """Copy to the end the spans that start before `offset`."""
        old = {
            life: [span for span in spans if span.place.offset < offset]
            for life, spans in self._spans.items()
        }
        spans = [span for found in old.values() for span in found]
        wanted = {life: (found[0].start, found[-1].position) for life, found in old.items() if found}
        for span in spans:
            span.room = 0  # So that no record joins it meanwhile.
        first, written, size = self._sequence + 1, self._written, 0
        rows: list[Row] = []
        async for row in self._rows(spans):
            if (bounds := wanted.get(row[0])) and bounds[0] <= row[1] <= bounds[1]:
                rows.append(row)
                if (size := size + len(row[2])) >= CARRY_BYTES:
                    async with self._appending:
                        await self._write(rows)
                    rows, size = [], 0
        async with self._appending:
            await self._write(rows)
        for span in spans:
            span.place = _Place(first, self._sequence, written)

    def _index(self, row: Row, place: _Place) -> None:
        life, position, payload = row
        spans = self._spans.setdefault(life, [])
        if spans and (span := spans[-1]).room and span.size < SPAN_BYTES:
            old = span.place
            span.place = _Place(
                min(old.first, place.first), max(old.last, place.last), min(old.offset, place.offset)
            )
            span.position, span.size, span.room = position, span.size + len(payload), span.room - 1
        else:
            spans.append(_Span(place, position, position, len(payload)))
        self._needed += len(payload)

    async def _write(self, rows: Sequence[Row]) -> _Place:
        data, size, first = msgpack.packb(rows), self._bus.largest, self._sequence + 1
        starts = range(0, len(data), size)
        for number, start in enumerate(starts):
            part = _PART.pack(FORMAT, number, len(starts)) + data[start : start + size]
            expected = {Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(self._sequence)}
            self._sequence = await self._claim.write(self._subject, part, expected)
        place = _Place(first, self._sequence, self._written)
        self._written += sum(len(payload) for *_, payload in rows)
        return place

    async def _rows(self, spans: Sequence[_Span]) -> AsyncIterator[Row]:
        if spans:
            first, last = min(span.place.first for span in spans), max(span.place.last for span in spans)
            async for *_, rows in self._commits(first, last):
                for row in rows:
                    yield row

    async def _commits(self, first: int, last: int) -> AsyncIterator[tuple[int, int, Sequence[Row]]]:
        """Each whole commit, after the sequence numbers of its first and last message."""
        parts: list[bytes] = []
        async for message in self._bus.scan(self._stream, self._subject, first, last):
            version, number, count = _PART.unpack_from(message.data)
            if version != FORMAT:
                raise Unavailable(f"{self._stream} has format {version}, and this release reads {FORMAT}")
            if number == 0:
                parts, first = [], message.sequence
            if number == len(parts):
                parts.append(message.data[_PART.size :])
                if len(parts) == count:
                    yield first, message.sequence, msgpack.unpackb(b"".join(parts), use_list=False)
