"""What the broker has yet to be told. It is tracked here, so that it outlives any connection to it."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import orjson

from ...concurrency.tasks import unwatched
from ...errors import Conflict, NotFound, Unavailable
from ...store.base import Store
from ..state.catalog import Catalog
from .reports import Cursor, Reports

DELETED, UNPUBLISHED = "departed", "untold"  # Topics of notes in the store.
MOST_UNPUBLISHED = 5000
"""Streams, which keeps that note within a NATS message."""
READ_SECONDS = 0.5
"""How long the other streams' models wait for that of a filter that is within a slow sample."""


class Publication(NamedTuple):
    stream: str
    version: int
    model: bytes
    """Empty if the stream has been deleted, or has an error."""
    error: str | None = None
    events: Sequence[bytes] = ()
    cursor: Cursor = (0, 0)


class PendingPublications:
    def __init__(self, store: Store, catalog: Catalog, reports: Reports) -> None:
        self._store, self._catalog, self._reports = store, catalog, reports
        self._published: dict[str, int] = {}
        """The version of each stream that the broker has."""
        self._cursors: dict[str, Cursor] = {}
        self._first_event = 0
        self._deleted: set[str] = set()
        self._noting = asyncio.Lock()
        self._reading: dict[str, asyncio.Task[Publication]] = {}

    async def start(self) -> None:
        self._first_event = await self._store.last_history_id()
        self._deleted = set(await self._store.notes(DELETED))
        if unpublished := (await self._store.notes(UNPUBLISHED)).get("events"):
            self._cursors = {name: (-1, after) for name, after in orjson.loads(unpublished).items()}
            await self._store.set_note(UNPUBLISHED, "events", None)

    async def stop(self) -> None:
        """Leave word of the events that have not gone out, for whoever runs these streams next."""
        behind = (s.id for s in self._catalog.streams.values() if s.events_stored != self._cursor(s.id)[0])
        if unpublished := {name: self._cursor(name)[1] for name in islice(behind, MOST_UNPUBLISHED)}:
            with suppress(Unavailable):
                await self._store.set_note(UNPUBLISHED, "events", orjson.dumps(unpublished).decode())

    async def note_deletion(self, name: str) -> None:
        """Noted in the store, so that the retained model is cleared even if the broker is away until a restart."""
        async with self._noting:
            await self._store.set_note(DELETED, name, "")
            self._deleted.add(name)

    async def due(self, everything: bool = False, wait: bool = True) -> list[str]:
        """The streams with news. A new connection asks for `everything`: the broker may have lost what it retained."""
        if everything:
            self._published.clear()
        while True:
            streams = self._catalog.streams
            names = {
                name
                for name, stream in streams.items()
                if stream.version != self._published.get(name) and not stream.replay_left
            }
            if (names := names | (self._deleted - streams.keys())) or not wait:
                return sorted(names)
            await self._catalog.changed.wait()

    async def read(self, names: Sequence[str]) -> list[Publication]:
        """Those that are not ready are left out. They stay due, and a later call finds them."""
        unread = (name for name in names if name not in self._reading)
        begun = {name: unwatched(asyncio.create_task(self._read(name))) for name in unread}
        self._reading |= begun
        if begun:
            await asyncio.wait(begun.values(), timeout=READ_SECONDS)
        ready = [name for name in names if name in self._reading and self._reading[name].done()]
        return [task.result() for task in [self._reading.pop(name) for name in ready]]

    async def done(self, published: Sequence[tuple[str, int, Cursor]]) -> None:
        """The broker has these publications, each given by its stream, version and cursor."""
        for name, version, cursor in published:
            if version:
                self._published[name], self._cursors[name] = (
                    version,
                    max(cursor, self._cursor(name), key=_event),
                )
            else:
                # The caller may leave at any time, and a write that is cut short loses a partition's claim.
                await asyncio.shield(self._forget(name))

    async def _forget(self, name: str) -> None:
        async with self._noting:
            if name not in self._catalog.streams:
                await self._store.set_note(DELETED, name, None)
                self._deleted.discard(name)
                self._published.pop(name, None)
                self._cursors.pop(name, None)

    def _cursor(self, name: str) -> Cursor:
        return self._cursors.get(name, (0, self._first_event))

    async def _read(self, name: str) -> Publication:
        version = stream.version if (stream := self._catalog.streams.get(name)) else 0
        try:
            _, model = await self._reports.next_model(name)
            cursor, events = await self._reports.news(name, self._cursor(name))
        except NotFound:
            return Publication(name, 0, b"")
        except Conflict as error:
            return Publication(name, version, b"", str(error), (), self._cursor(name))
        return Publication(name, version, orjson.dumps(model), None, [*map(orjson.dumps, events)], cursor)


def _event(cursor: Cursor) -> int:
    return cursor[1]
