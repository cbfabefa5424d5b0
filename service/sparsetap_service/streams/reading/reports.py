"""Reading the streams: their present, their past and their figures. Nothing here changes a stream."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from ...errors import Unavailable
from ...store.base import Store
from .. import journal
from ..paging import Json, paged
from ..pipeline.group_commit import Pipeline
from ..pipeline.history import EVENT, KEPT
from ..state.catalog import Catalog
from ..state.stream import Stream
from .summaries import Summaries

Cursor = tuple[int, int]
"""A stream's `events_stored`, and the id of the last event that was read."""


class Reports:
    def __init__(
        self,
        store: Store,
        catalog: Catalog,
        pipeline: Pipeline,
        summaries: Summaries,
        find: Callable[[str], Awaitable[Stream]],
        load_all: Callable[[], Awaitable[None]],
    ) -> None:
        self._store, self._catalog, self._summaries = store, catalog, summaries
        self._pipeline, self._find, self._load_all = pipeline, find, load_all

    async def names(self, after: str, count: int) -> list[str]:
        await self._load_all()
        return [stream.id for stream in self._catalog.page(after, count)]

    async def statuses(self, names: Sequence[str]) -> list[Json]:
        return [stream.status() for name in names if (stream := self._catalog.streams.get(name))]

    async def next_model(self, name: str, seen: int = 0) -> tuple[int, Json]:
        """Wait for a version other than `seen`, and return it with the model as far as the filter has come."""
        stream = await self._find(name)
        while stream.version == seen:
            await stream.changed.wait()
            stream.check()
        read = self._pipeline.workers.ask(stream, lambda online: online.model().to_dict(), urgent=True)
        return stream.version, await read

    async def routes(self) -> tuple[int, dict[str, list[str]]]:
        """A version, and the streams whose mappings name each topic."""
        await self._load_all()
        return self._catalog.routes_version, dict(self._catalog.routes)

    async def until_rerouted(self, seen: int) -> None:
        while self._catalog.routes_version == seen:
            await self._catalog.rerouted.wait()

    async def timeline(self, name: str, kind: str, after: int, limit: int) -> Json:
        """A page of events or past models, which covers every acknowledged sample."""
        await self._pipeline.catch_up(stream := await self._find(name))
        with suppress(Unavailable):
            await self._pipeline.history.flush(stream)
        found = await self._pipeline.history.page(name, kind, after, limit + 1)
        return paged("events" if kind == EVENT else "history", found, limit)

    async def news(self, name: str, cursor: Cursor | None) -> tuple[Cursor, list[Json]]:
        """The events stored since `cursor`, and the next cursor. Without one, it starts from now."""
        stream = await self._find(name)
        if cursor is None:
            return (stream.events_stored, await self._store.last_history_id()), []
        if (stored := stream.events_stored) == cursor[0]:
            return cursor, []
        found = await self._pipeline.history.page(name, EVENT, cursor[1], 2 * KEPT[EVENT])
        return (stored, found[-1]["id"] if found else cursor[1]), found

    async def figures(self, most: int, seconds: float = 0.0) -> Json:
        """What the metrics show: the own figures of `most` streams, and totals over all.

        It waits up to `seconds` for summaries that are out of date, and otherwise gives the last ones.
        """
        await self._summaries.refresh(self._catalog.page("", most), seconds)
        streams, shown = list(self._catalog.streams.values()), []
        for number, stream in enumerate(self._catalog.page("", most), 1):
            shown.append(stream.figures() | {"summary": self._summaries.of(stream)})
            if number % 200 == 0:
                await asyncio.sleep(0)  # Thousands of streams must not hold the event loop all at once.
        healths = Counter(stream.view.status.health for stream in streams)
        replaying = sum(stream.replay_left > 0 for stream in streams)
        return {
            "streams": shown,
            "replaying": replaying,
            "stale": sum(stream.stale for stream in streams),
            "healths": healths,
            "store_ok": not self._pipeline.failing,
        }

    async def recent(self, name: str, count: int) -> list[bytes]:
        """The last `count` rows that the journal still holds, cut wherever time is broken."""
        width = (await self._find(name)).learner.row.itemsize
        return await asyncio.to_thread(journal.stretches, await self._store.journal(name, 0), count * width)
