"""Models, events and errors to a broker, at a bounded rate. The newest model always goes out."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

import orjson

from ..errors import Unavailable
from ..streams.hub import Hub
from ..streams.reading.publications import Bulletin
from .mqtt_link import IN_FLIGHT, Link

MAX_COMPLAINTS = 1000
"""Topics with an error waiting. Anyone may publish to any number of streams that do not exist."""
REST = 3
"""After a round of models, rest at least this many times as long, so that samples keep most of the time."""
MODEL_SECONDS = 0.002
"""The most that a model counts for. A round that had to wait has been charged with others' work."""


class Publisher:
    def __init__(self, link: Link, hubs: Sequence[Hub], prefix: str, interval: float) -> None:
        self._link, self._prefix, self._interval = link, prefix, interval
        self._rounds = {hub: asyncio.Lock() for hub in hubs}
        self._sending = asyncio.Lock()
        self._complaints: dict[str, str] = {}
        self._complained = asyncio.Event()

    def complain(self, stream: str, error: str) -> None:
        if stream in self._complaints or len(self._complaints) < MAX_COMPLAINTS:
            self._complaints[stream] = error
            self._complained.set()

    async def publish_errors(self) -> None:
        while await self._complained.wait():
            self._complained.clear()
            complaints, self._complaints = self._complaints, {}
            for stream, error in complaints.items():
                await self._link.publish(f"{self._prefix}/{stream}/errors", orjson.dumps({"error": error}))
            await asyncio.sleep(self._interval)

    async def publish_models(self, hub: Hub) -> None:
        everything = True
        while True:
            spent = 0.0
            with suppress(Unavailable):  # What was not confirmed is still due at the next round.
                await hub.bulletins.due(everything)
                # The time on the processor, since waiting for a distant broker costs nobody anything.
                everything, started = False, time.thread_time()
                count = await self.flush(hub)
                spent = min(time.thread_time() - started, count * MODEL_SECONDS)
            await asyncio.sleep(max(self._interval, REST * spent))

    async def flush(self, hub: Hub) -> int:
        """Publish every model that has changed, and clear those of deleted streams. Returns how many."""
        async with self._rounds[hub]:
            streams = await hub.bulletins.due(False, False)
            for start in range(0, len(streams), IN_FLIGHT):
                bulletins = [
                    *map(Bulletin._make, await hub.bulletins.read(streams[start : start + IN_FLIGHT]))
                ]
                async with self._sending:
                    await asyncio.gather(*map(self._publish, bulletins))
                await hub.bulletins.done([(told.stream, told.version, told.cursor) for told in bulletins])
        return len(streams)

    async def _publish(self, bulletin: Bulletin) -> None:
        if bulletin.error:
            self.complain(bulletin.stream, bulletin.error)
            return
        await self._link.publish(f"{self._prefix}/{bulletin.stream}/model", bulletin.model, retain=True)
        for event in bulletin.events:
            await self._link.publish(f"{self._prefix}/{bulletin.stream}/events", event)
