"""Which streams each mapped topic feeds, kept up with every hub."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from ...errors import Unavailable
from ...mapping.sparkplug_topics import device_filter
from ...streams.hub import Hub

REST_SECONDS = 1.0
"""Between two readings of a hub's table. Whoever cannot wait that long calls `refresh`."""


class Routes:
    def __init__(self, hubs: Sequence[Hub], on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._tables: dict[Hub, tuple[int, Mapping[str, Sequence[str]]]] = dict.fromkeys(hubs, (0, {}))
        self._reading = {hub: asyncio.Lock() for hub in hubs}

    def topics(self) -> set[str]:
        return {topic for _, table in self._tables.values() for topic in table}

    def streams(self, topic: str) -> list[str]:
        filters = {topic, device_filter(topic) or topic}
        return [
            stream for _, table in self._tables.values() for one in filters for stream in table.get(one, ())
        ]

    def topics_of(self, stream: str, hub: Hub) -> set[str]:
        return {topic for topic, streams in self._tables[hub][1].items() if stream in streams}

    async def refresh(self, hub: Hub) -> None:
        async with self._reading[hub]:
            self._tables[hub] = await hub.reports.routes()
        self._on_change()

    async def follow(self, hub: Hub) -> None:
        while True:
            with suppress(Unavailable):
                await hub.reports.until_rerouted(self._tables[hub][0])
                await self.refresh(hub)
            await asyncio.sleep(REST_SECONDS)
