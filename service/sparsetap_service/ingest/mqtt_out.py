"""Models and errors to a broker, at a bounded rate. Only the newest of each is kept, and it always goes out."""

import asyncio
import time
from contextlib import suppress

import orjson

from ..errors import Conflict, NotFound, Unavailable
from ..streams.hub import Hub
from .mqtt_link import IN_FLIGHT, Link

MAX_COMPLAINTS = 1000
"""Topics with an error waiting. Anyone may publish to any number of streams that do not exist."""
REST = 3
"""After a round of models, rest at least this many times as long, so that samples keep most of the time."""


class Publisher:
    def __init__(
        self, link: Link, hub: Hub, prefix: str, interval: float, cursors: dict[str, tuple[int, int]]
    ) -> None:
        self._cursors = cursors
        """How far each stream's events have gone out. It outlives the connection."""
        self._link, self._hub, self._prefix, self._interval = link, hub, prefix, interval
        self._seen = 0  # A new connection publishes everything: the broker may have lost what it retained.
        self._round = asyncio.Lock()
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

    async def publish_models(self) -> None:
        while True:
            await self._hub.changes(self._seen)
            # The time on the processor, since waiting for a distant broker costs nobody anything.
            started = time.thread_time()
            await self.flush()
            await asyncio.sleep(max(self._interval, REST * (time.thread_time() - started)))

    async def flush(self) -> None:
        """Publish every model that has changed, and clear those of deleted streams."""
        async with self._round:
            version, streams = await self._hub.changes(self._seen, wait=False)
            for start in range(0, len(streams), IN_FLIGHT):
                some = streams[start : start + IN_FLIGHT]
                await asyncio.gather(*(self._publish(stream, version) for stream in some))
            self._seen = version

    async def _publish(self, stream: str, version: int) -> None:
        try:
            payload = orjson.dumps((await self._hub.next_model(stream))[1])
        except NotFound:
            payload = b""
        except Conflict as error:
            self.complain(stream, str(error))
            return
        await self._link.publish(f"{self._prefix}/{stream}/model", payload, retain=True)
        if payload:
            with suppress(NotFound):
                cursor, events = await self._hub.reports.news(
                    stream, self._cursors.get(stream, (0, self._hub.reports.first_event))
                )
                for event in events:
                    await self._link.publish(f"{self._prefix}/{stream}/events", orjson.dumps(event))
                self._cursors[stream] = cursor
        else:
            self._cursors.pop(stream, None)
            with suppress(Unavailable):  # It is then cleared once more on the next connection.
                await self._hub.forget_deleted(stream, version)
