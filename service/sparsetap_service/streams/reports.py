"""Reading the streams' past, and their figures. Nothing here changes a stream."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from ..errors import Unavailable
from ..settings import Settings
from ..store.base import Store
from . import journal
from .catalog import Catalog
from .chronicle import EVENT, KEPT
from .pipeline import Pipeline
from .snapshots import Json, paged
from .stream import Stream


class Reports:
    def __init__(
        self,
        store: Store,
        settings: Settings,
        catalog: Catalog,
        pipeline: Pipeline,
        find: Callable[[str], Stream],
    ) -> None:
        self._store, self._settings, self._catalog = store, settings, catalog
        self._pipeline, self._find = pipeline, find
        self.first_event = 0
        """Events with a higher id were stored since the service started."""

    async def timeline(self, name: str, kind: str, after: int, limit: int) -> Json:
        """A page of events or past models, which covers every acknowledged sample."""
        await self._pipeline.catch_up(stream := self._find(name))
        with suppress(Unavailable):
            await self._pipeline.chronicle.flush(stream)
        found = await self._pipeline.chronicle.page(name, kind, after, limit + 1)
        return paged("events" if kind == EVENT else "history", found, limit)

    async def news(self, name: str, cursor: tuple[int, int] | None) -> tuple[tuple[int, int], list[Json]]:
        """The events stored since `cursor`, and the next cursor. Without one, it starts from now."""
        stream = self._find(name)
        if cursor is None:
            return (stream.events_stored, await self._store.last_mark()), []
        if (stored := stream.events_stored) == cursor[0]:
            return cursor, []
        found = await self._pipeline.chronicle.page(name, EVENT, cursor[1], 2 * KEPT[EVENT])
        return (stored, found[-1]["id"] if found else cursor[1]), found

    async def figures(self) -> Json:
        """What the metrics show: each stream's own figures up to the limit, and totals over all."""
        streams, shown = list(self._catalog.streams.values()), []
        for number, stream in enumerate(self._catalog.page("", self._settings.metrics_streams), 1):
            shown.append(stream.figures())
            if number % 200 == 0:
                await asyncio.sleep(0)  # Thousands of streams must not hold the event loop all at once.
        healths = Counter(stream.view.status.health for stream in streams)
        return {"streams": shown, "healths": healths, "store_ok": not self._pipeline.failing}

    async def recent(self, name: str, count: int) -> list[bytes]:
        """The last `count` rows that the journal still holds, cut wherever time is broken."""
        width = 8 * self._find(name).learner.columns
        return await asyncio.to_thread(journal.stretches, await self._store.journal(name, 0), count * width)
